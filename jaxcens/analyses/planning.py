"""Choosing the plan for a test."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxcens.analyses.descent import Vary
from jaxcens.analyses.judge import INFEASIBLE, Aims, Design, Measures, Precision
from jaxcens.analyses.plan_lists import rank_plans, space_inspections
from jaxcens.backend.interpreter.entry import interpret
from jaxcens.censoring.plan import Plan
from jaxcens.censoring.plans import AnyPlan, plan_from
from jaxcens.censoring.schemes import named_scheme, spell_scheme
from jaxcens.design.expected import estimated_in
from jaxcens.design.progressive import LARGEST_EXACT_N, OrderStatistics, order_statistics, scheme_expectations
from jaxcens.design.search import ENUMERATE_UP_TO, count_schemes, rank_schemes
from jaxcens.errors import InputError, check_limit
from jaxcens.families.ends import never_fails
from jaxcens.families.family import Family
from jaxcens.inference.target_words import TargetLike
from jaxcens.lifetimes.model import is_model
from jaxcens.requests.family_check import check_if_custom
from jaxcens.requests.names import by_parameter, listed


class _Size(NamedTuple):
    n: int
    m: int
    group_size: int


class _Judge:
    """Variance, duration and cost of batches of schemes."""

    def __init__(self, precision: Precision, aims: Aims, slots: int) -> None:
        self._precision, self._aims, self._slots = precision, aims, slots
        self._tables: dict[tuple[int, int], OrderStatistics] = {}

    def __call__(self, size: _Size, schemes: np.ndarray) -> Measures:
        (n, m, group_size), precision = size, self._precision
        if (n, group_size) not in self._tables:
            self._tables[n, group_size] = order_statistics(
                precision.lifetime, precision.free, n, float(group_size)
            )
        # A few batch shapes serve the whole search, so little is compiled.
        batch = np.zeros((128 if len(schemes) <= 128 else 1024, self._slots))
        batch[: len(schemes), :m] = schemes
        information, duration = (
            np.asarray(x)[: len(schemes)] for x in scheme_expectations(self._tables[n, group_size], batch, m)
        )
        if np.isinf(variance := precision.variance(information)).any():
            raise InputError(
                f"At n = {n}, m = {m} the parameters cannot be told apart. "
                "Hold one known, or change the truth."
            )
        return {
            "variance": variance,
            "duration": duration,
            "cost": self._aims.cost(n * group_size, m, duration),
        }


def _sizes(n: Any, m: Any, group_size: Any) -> list[_Size]:
    options = [listed(n), listed(m), listed(group_size)]
    check_limit("cells", math.prod(map(len, options)))
    sizes = [_Size(*size) for size in itertools.product(*options) if size[1] <= size[0]]
    for size in sizes or [_Size(*(values[0] if values else 0 for values in options))]:
        Plan(size.n, size.m, group_size=size.group_size)
        if size.n > LARGEST_EXACT_N:
            raise InputError(
                f"The search covers n up to {LARGEST_EXACT_N:,}, not {size.n:,}. Use fewer groups."
            )
    return sizes


def _best_schemes(sizes: list[_Size], precision: Precision, aims: Aims) -> Design:
    lifetime = precision.lifetime
    if interpret(never_fails, lifetime):
        raise InputError(
            "Under this truth some units never fail, so a test that waits for m failures may never end."
        )
    judge, tried, rankings = _Judge(precision, aims, max(size.m for size in sizes)), [], []
    found: list[tuple[float, _Size, np.ndarray]] = []

    def score(size: _Size, schemes: np.ndarray) -> np.ndarray:
        seen = judge(size, schemes)
        tried.append(np.column_stack([seen["duration"], seen["variance"]])[:: 1 + len(schemes) // 64])
        return aims.score(seen)

    for size in sizes:
        rankings.append(
            rank_schemes(partial(score, size), size.n, size.m, aims.top, ENUMERATE_UP_TO // len(sizes))
        )
        found.extend((value, size, scheme) for scheme, value in zip(*rankings[-1][:2], strict=True))
    ordered = sorted(found, key=lambda item: round(item[0], 11))[: aims.top]
    best, points = (
        [(size, scheme) for value, size, scheme in ordered if value < INFEASIBLE],
        np.concatenate(tried),
    )
    if not best:
        raise aims.nothing_fits(points[:, 0].min())
    evaluated, possible = sum(r.evaluated for r in rankings), sum(count_schemes(s.n, s.m) for s in sizes)
    method = (
        f"Enumerated all {evaluated:,} schemes."
        if all(r.enumerated for r in rankings)
        else f"Searched locally: {evaluated:,} tries among about 10^{math.log10(possible):.0f} schemes, "
        "so the best is not proven."
    )
    return Design(
        pd.DataFrame([_row(judge, *each) for each in best]).drop(columns=[] if aims.has_costs else ["cost"]),
        [Plan(removals=scheme, group_size=size.group_size) for size, scheme in best],
        precision.name,
        method,
        pd.DataFrame(points[:: 1 + len(points) // 5000], columns=["duration", "variance"]),
    )


def _check_question(given: Mapping[str, Any], lifetime: Family) -> None:
    asked = {name for name, value in given.items() if value is not None}
    if asked not in ({"n", "m"}, {"n", "inspections"}, {"n", "inspections", "removals"}, {"plans"}):
        raise InputError(
            "Give n and m to search the removal schemes, n and inspections (with any removals) to space "
            "the inspections, or plans alone to rank them."
        )
    if is_model(type(lifetime)) and "plans" not in asked:
        raise InputError("A search takes a plain family. For a model, give the plans to rank.")


def best_plans(
    lifetime: Family,
    n: int | Sequence[int] | None = None,
    m: int | Sequence[int] | None = None,
    *,
    group_size: int | Sequence[int] = 1,
    known: Iterable[str] = (),
    criterion: TargetLike = "D",
    max_duration: float | None = None,
    costs: Mapping[str, float] | None = None,
    budget: float | None = None,
    top: int = 5,
    inspections: int | Sequence[int] | None = None,
    removals: Any = None,
    plans: Sequence[AnyPlan | Mapping[str, Any]] | None = None,
    uneven: bool = False,
    vary: str | Sequence[str] | Vary | None = None,
) -> Design:
    """The plans of least asymptotic variance, if the lifetime is as given.

    With V the inverse of the expected information, "D" minimises det(V)^(1/k), "A" its trace, and a
    target g its variance ∇gᵀV∇g. `costs` has the keys unit, failure and time. With a `budget` the
    expected cost is capped; without one, variance × cost is minimised. Lists for n, m and
    `group_size` are searched too. `.summary` has `top` rows.

    With n and m it searches the progressive schemes. With n and `inspections` it finds their best even
    spacing, under `removals` such as "10%", or with `uneven` their best times. With `plans` it ranks those,
    for a `model` too. `vary` first moves some of their settings downhill: "steps", "stop_at", "remove_at",
    or a level of stress within a range, as {"volts[low]": (20, 50), "stop_at": None}.

    >>> import jaxcens as jc
    >>> jc.best_plans(jc.Weibull(2.0, 1.0), n=10, m=4, criterion="quantile(0.05)").plans[0]
    Plan(n=10, m=4, removals='0, 0, 6, 0')
    """
    _check_question(
        {"n": n, "m": m, "inspections": inspections, "removals": removals, "plans": plans}, lifetime
    )
    if (uneven and inspections is None) or (vary is not None and plans is None):
        raise InputError("uneven goes with inspections, and vary with the plans to start from.")
    vary = vary if vary is None or isinstance(vary, Mapping) else dict.fromkeys(listed(vary))
    sizes, aims = [] if m is None else _sizes(n, m, group_size), Aims(costs, max_duration, budget, top)
    check_if_custom(lifetime)
    with jax.enable_x64(True):
        held = by_parameter(dict.fromkeys(listed(known)), lifetime.domains, "known parameter")
        precision = Precision(lifetime, estimated_in(lifetime, held), criterion)
        if plans is not None:
            given = [plans] if isinstance(plans, Mapping | AnyPlan) else listed(plans)
            if not given:
                raise InputError("The list of plans is empty. Give one or more.")
            return rank_plans(
                [plan_from(x).as_given() if isinstance(x, Mapping) else x for x in given],
                vary,
                precision,
                aims,
            )
        if inspections is None:
            return _best_schemes(sizes, precision, aims)
        units = [{"n": each, "group_size": size} for each in listed(n) for size in listed(group_size)]
        check_limit("cells", len(units) * len(listed(inspections)))
        return space_inspections(
            units, listed(inspections), "last" if removals is None else removals, uneven, precision, aims
        )


def _row(judge: _Judge, size: _Size, scheme: np.ndarray) -> dict[str, Any]:
    seen = judge(
        size, np.stack([scheme, named_scheme("last", size.n, size.m), named_scheme("first", size.n, size.m)])
    )
    own, last, first = seen["variance"]
    measures = {name: values[0] for name, values in seen.items()}
    return {
        **size._asdict(),
        "removals": spell_scheme(scheme),
        **measures,
        "vs_type_ii": last / own,
        "vs_first": first / own,
    }
