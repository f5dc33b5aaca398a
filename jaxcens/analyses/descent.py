"""Moving a plan's levels of stress and its times downhill, by the gradient of the criterion."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import optimize

from jaxcens.analyses.judge import Aims, Precision
from jaxcens.censoring.plan import inspection_times
from jaxcens.censoring.plans import AnyPlan, as_plans
from jaxcens.censoring.protocol import CensoringPlan
from jaxcens.censoring.removals import AtTimes
from jaxcens.design.expected import expectations
from jaxcens.errors import InputError, unknown
from jaxcens.labels import split_labels
from jaxcens.lifetimes.model import structure_of
from jaxcens.words import plain

TIMES = ("steps", "remove_at", "stop_at")
# A gap between two times may grow or shrink by this many factors of e.
_REACH = 8.0
# The result is rounded, so the caps are kept with room for that.
_DIGITS, _ROOM = 4, 1e-3
_MOST_STEPS, _TOLERANCE, _UNUSABLE = 100, 1e-10, 1e3

Vary = Mapping[str, tuple[float, float] | None]


@dataclasses.dataclass(frozen=True)
class _Setting:
    """Coordinates of the search, within `bounds`. `values` gives the plan's leaves that they set."""

    start: np.ndarray
    bounds: tuple[float, float]
    values: Callable[[Array], dict[int, Array]]


def _rising(times: Any, values: Callable[[Array], dict[int, Array]]) -> _Setting:
    gaps = np.diff(times, prepend=0)
    return _Setting(np.zeros(len(gaps)), (-_REACH, _REACH), lambda x: values(jnp.cumsum(gaps * jnp.exp(x))))


def _times(name: str, leaves: list[Any], places: CensoringPlan) -> Iterator[_Setting]:
    """`places` is the plan with the index of each leaf in its place."""
    for run in places.runs:
        table, end = run.plan.removals, run.plan.stop_at
        if name == "steps":
            for starts in filter(None, ([step.start for step in batch.steps[1:]] for batch in run.batches)):
                yield _rising([leaves[x] for x in starts], lambda t, at=starts: dict(zip(at, t, strict=True)))  # type: ignore[misc]
        elif isinstance(table, AtTimes):
            if name == "remove_at" and np.isfinite(leaves[end]):
                yield _rising(leaves[table.times], lambda t, at=table.times, end=end: {at: t, end: t[-1]})  # type: ignore[misc]
        elif name == "stop_at" and np.isfinite(leaves[end]):
            yield _rising([leaves[end]], lambda t, end=end: {end: t[0]})  # type: ignore[misc]


def _levels(
    given: str, ends: Any, leaves: list[Any], places: CensoringPlan, precision: Precision
) -> Iterator[_Setting]:
    """Each sample's first level of a stress, or that of the one sample that is named."""
    name, labels = split_labels(given)
    stresses = {stress.name: stress for stress in structure_of(type(precision.lifetime)).stresses}
    if name not in stresses:
        raise unknown("setting to vary", name, [*TIMES, *stresses])
    for label in set(labels) - set(places.labels):
        raise unknown("sample", label, places.labels)
    if np.shape(ends) != (2,) or not (np.isfinite(ends).all() and ends[0] < ends[1]):
        raise InputError(f"Give the lowest and the highest level that {given} may take, such as 20 and 50.")
    low, high = ends
    stresses[name].check(low)
    for batch in (batch for batch in places.batches if batch.label in labels or not labels):
        first, *later = (step.levels[name] for step in batch.steps)
        if name in batch.steps[0].rates:
            raise InputError(
                f"{name} is on a ramp, whose level cannot be varied. Compare a few plans instead."
            )
        if np.ndim(leaves[first]):
            raise InputError(f"Each unit has its own level of {name}, so that cannot be varied. Use samples.")
        # The level holds until this stress changes, though another may change sooner.
        same = [first, *itertools.takewhile(lambda x, first=first: leaves[x] == leaves[first], later)]  # type: ignore[misc]
        start = np.clip([(leaves[first] - low) / (high - low)], 0, 1)
        yield _Setting(start, (0, 1), lambda x, at=same: dict.fromkeys(at, low + (high - low) * x[0]))  # type: ignore[misc]


def _settings(plan: CensoringPlan, vary: Vary, precision: Precision, aims: Aims) -> list[_Setting]:
    leaves, structure = jax.tree.flatten(plan)
    places, settings = jax.tree.unflatten(structure, range(len(leaves))), list[_Setting]()
    for given, ends in vary.items():
        if (name := plain(given).replace("-", "_")) not in TIMES:
            settings += _levels(given, ends, leaves, places, precision)
            continue
        if ends is not None:
            raise InputError(f"{name} takes no range. Cap the expected duration instead.")
        if not (own := list(_times(name, leaves, places))):
            raise InputError(f"The plan has no finite {name} to vary. Give it one to start from.")
        is_inspected = all(inspection_times(run.plan) is not None for run in plan.runs)
        if name != "steps" and not is_inspected and not aims.limits_the_time:
            raise InputError(
                f"A later {name} is always more precise. Give a max_duration, or the cost of time."
            )
        settings += own
    if not settings:
        raise InputError(f"Name what to vary: a stress with its range, or any of {', '.join(TIMES)}.")
    return settings


def _rounded(value: Any) -> Any:
    return (
        np.vectorize(lambda x: float(f"{x:.{_DIGITS}g}"))(value)
        if np.ndim(value)
        else float(f"{value:.{_DIGITS}g}")
    )


def descended(given: AnyPlan, vary: Vary, precision: Precision, aims: Aims) -> AnyPlan:
    """The plan at a local minimum of the criterion, within the caps, by sequential quadratic programming."""
    plan = as_plans(given).prepared_for(type(precision.lifetime))
    settings, (leaves, structure) = _settings(plan, vary, precision, aims), jax.tree.flatten(plan)
    cuts = np.cumsum([len(setting.start) for setting in settings])[:-1]
    units = sum(run.plan.n * run.plan.group_size for run in plan.runs)

    def plan_at(x: Any, convert: Callable[[Any], Any] = lambda value: value) -> CensoringPlan:
        pairs = zip(settings, jnp.split(x, cuts), strict=True)
        new = {
            index: convert(value) for setting, own in pairs for index, value in setting.values(own).items()
        }
        return jax.tree.unflatten(structure, [new.get(index, leaf) for index, leaf in enumerate(leaves)])

    def criterion_and_overruns(x: Array) -> tuple[Array, Array]:
        expected = expectations(precision.lifetime, plan_at(x), precision.free)
        duration = expected("duration").value if aims.limits_the_time else 0.0
        failures = expected("failures").value if aims.costs.get("failure") else 0.0
        seen = {"duration": duration, "cost": aims.cost(units, failures, duration)}
        worth = precision.log_variance(expected("information").value)
        found = jnp.stack(
            [
                worth + (jnp.log(seen["cost"]) if aims.weighs_the_cost else 0),
                *map(jnp.log, aims.overruns(seen)),
            ]
        )
        return found, found

    compiled = jax.jit(jax.jacrev(criterion_and_overruns, has_aux=True))

    @functools.lru_cache(maxsize=2)
    def at(point: tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
        gradients, values = map(np.asarray, compiled(np.array(point)))
        return np.where(np.isfinite(values), values, _UNUSABLE), np.nan_to_num(gradients, posinf=0, neginf=0)

    start = np.concatenate([setting.start for setting in settings])
    if not np.isfinite(compiled(start)[0]).all():
        raise InputError(
            f"The criterion has no gradient at this plan: {plan.describe()}. Start from one that tells the "
            "parameters apart, and in which no two times are equal."
        )
    caps = {
        "type": "ineq",
        "fun": lambda x: -at(tuple(x))[0][1:] - _ROOM,
        "jac": lambda x: -at(tuple(x))[1][1:],
    }
    found = optimize.minimize(
        lambda x: (at(tuple(x))[0][0], at(tuple(x))[1][0].copy()),
        start,
        jac=True,
        method="SLSQP",
        bounds=[setting.bounds for setting in settings for _ in setting.start],
        constraints=[caps] if len(at(tuple(start))[0]) > 1 else [],
        options={"maxiter": _MOST_STEPS, "ftol": _TOLERANCE},
    )
    return plan_at(found.x, _rounded).as_given()
