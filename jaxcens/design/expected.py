"""What any plan is expected to give: integrated where that is possible, and otherwise simulated.

Under `jit` a plan's settings are not known until it runs. The choice is then made as it runs too.
"""

import functools
import operator
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcens.backend.arrays import floating, is_traced
from jaxcens.backend.random_keys import seeded_key
from jaxcens.censoring.plan import count_slots, inspection_times
from jaxcens.censoring.plans import AnyPlan, as_plans
from jaxcens.censoring.protocol import Run
from jaxcens.censoring.removals import AtTimes, Scheme
from jaxcens.design.any_scheme import scheme_duration, scheme_information
from jaxcens.design.failures import Integral, LikeUnits
from jaxcens.design.no_derivative import as_simulated, but_for_counts
from jaxcens.design.progressive import (
    LARGEST_EXACT_N,
    is_fixed_progressive,
    order_statistics,
    scheme_expectations,
)
from jaxcens.design.simulated import Expected, simulated
from jaxcens.design.type_one import Cohort, type_one_duration, type_one_information
from jaxcens.errors import InputError
from jaxcens.families.family import Family
from jaxcens.families.parameters import check_shapes, ends_of
from jaxcens.inference.space import checked_known, free_names
from jaxcens.lifetimes.identity import is_built_in, refresh
from jaxcens.lifetimes.model import as_model, is_model

TESTS = 20_000

# True or False, or an array if that is known only as the program runs.
Condition = Any
# An integral, and the condition under which it holds.
Option = tuple[Condition, Callable[[], Integral]]


def _settled(condition: Condition) -> Condition:
    try:
        return bool(condition)
    except jax.errors.ConcretizationTypeError:
        return condition


def _all(*conditions: Condition) -> Condition:
    open_ones = [each for each in map(_settled, conditions) if each is not True]
    return not any(each is False for each in open_ones) and functools.reduce(operator.and_, open_ones, True)


def _any(*conditions: Condition) -> Condition:
    open_ones = [each for each in map(_settled, conditions) if each is not False]
    return any(each is True for each in open_ones) or functools.reduce(operator.or_, open_ones, False)


def _either(condition: Condition, if_so: Callable[[], Any], if_not: Callable[[], Any]) -> Any:
    if isinstance(condition := _settled(condition), bool):
        return if_so() if condition else if_not()
    return lax.cond(condition, if_so, if_not)


def _first_of(one: Option, other: Option) -> Option:
    if _settled(other[0]) is False:
        return one
    return _any(one[0], other[0]), lambda: _either(one[0], one[1], other[1])


def _is_a_scheme_alone(run: Run) -> Condition:
    """Like units at a constant stress, with no limit on the time."""
    plan = run.plan
    if run.size or len(run.batches[0].steps) > 1 or not isinstance(plan.removals, Scheme):
        return False
    m, is_untimed = (
        len(plan.removals.counts),
        _all(plan.adapt_at == np.inf, plan.stop_at == np.inf, plan.run_until == 0),
    )
    return _all(m <= LARGEST_EXACT_N, plan.m == m, plan.min_failures <= m, is_untimed)


def _ends_by_the_clock(run: Run, has_causes: bool) -> Condition:
    plan = run.plan
    if plan.censor is not None or (has_causes and inspection_times(plan) is not None):
        return False
    if isinstance(plan.removals, AtTimes):
        return _all(
            not run.size, count_slots(plan) - len(plan.removals.times) <= LARGEST_EXACT_N, plan.m == plan.n
        )
    # The derivative in a scheme that removes nobody is that of one which removes a few.
    may_remove = is_traced(plan.removals) and isinstance(plan.removals, Scheme) and not is_traced(plan.m)
    return _all(not may_remove, plan.m == plan.n, plan.min_failures == 0)


class _Expectations:
    """Of one lifetime under one plan."""

    def __init__(
        self, lifetime: Family, plan: AnyPlan, free: tuple[str, ...], key: Array | None, tests: int
    ) -> None:
        refresh(type(lifetime))
        check_shapes(lifetime)
        self._lifetime, self._plans, self._free = lifetime, as_plans(plan).prepared_for(type(lifetime)), free
        self._life, self._key, self._tests = jax.tree.map(floating, as_model(lifetime)), key, tests

    def _cohorts(self, run: Run) -> list[Cohort]:
        masked, cohorts = getattr(self._plans, "masked", None), []
        for batch in run.batches:
            cohorts.append(
                Cohort(LikeUnits(self._life, batch, masked, self._free), run.plan, batch.size or run.plan.n)
            )
        return jax.tree.map(floating, cohorts)

    def _of_a_scheme(self, name: str, run: Run) -> Integral:
        plan, (cohort,) = run.plan, self._cohorts(run)
        if name == "failures":
            return Integral(floating(plan.m), jnp.bool_(True))
        if is_model(type(self._lifetime)) or not is_fixed_progressive(plan):
            return (scheme_information if name == "information" else scheme_duration)(
                cohort.units, cohort.plan
            )
        # The search's table is far quicker for a long scheme, and refines itself at a change point.
        table = order_statistics(self._lifetime, self._free, plan.n, plan.group_size)
        information, duration = scheme_expectations(table, cohort.plan.removals.counts[None], plan.m)  # type: ignore[union-attr]
        return Integral((information if name == "information" else duration)[0], jnp.bool_(True))

    def _by_the_clock(self, name: str, run: Run) -> Integral:
        informations, failures = zip(*map(type_one_information, self._cohorts(run)), strict=True)
        return (
            _sum(informations)
            if name == "information"
            else Integral(sum(failures, floating(0)), jnp.bool_(True))
        )

    def _integral(self, name: str) -> Option:
        """Information and failures add up over the runs. The duration is that of the longest."""
        runs, has_causes = self._plans.runs, len(self._life.structure.causes) > 1
        schemes = [(_is_a_scheme_alone(run), functools.partial(self._of_a_scheme, name, run)) for run in runs]
        if name == "duration":
            are_alike = not any(map(jnp.ndim, jax.tree.leaves(self._plans.batches)))
            is_timed = _all(bool(runs), are_alike, *(_ends_by_the_clock(run, False) for run in runs))
            timed = is_timed, lambda: type_one_duration([x for run in runs for x in self._cohorts(run)])
            return _first_of(schemes[0], timed) if len(runs) == 1 else timed
        options = [
            _first_of(
                scheme,
                (_ends_by_the_clock(run, has_causes), functools.partial(self._by_the_clock, name, run)),
            )
            for scheme, run in zip(schemes, runs, strict=True)
        ]
        return _all(bool(runs), *(holds for holds, _ in options)), lambda: _sum(
            [each() for _, each in options]
        )

    def _simulated(self, name: str) -> Expected:
        key = seeded_key(0) if self._key is None else self._key
        found = simulated(name, self._free, self._tests, key, self._lifetime, self._plans)
        return found._replace(value=as_simulated(found.value, self._life, self._plans, self._free))

    def _of(self, name: str) -> Expected:
        holds, integrate = self._integral(name)
        nothing = floating(jnp.zeros((len(self._free),) * 2 if name == "information" else ()))
        value, is_resolved = _either(holds, integrate, lambda: Integral(nothing, jnp.bool_(False)))
        if holds is True and is_traced(_settled(is_resolved)) and is_built_in(type(self._lifetime)):
            # These are smooth, so a simulation would be compiled in vain.
            return Expected(value * jnp.where(is_resolved, 1, jnp.nan), nothing)
        return _either(
            _all(holds, is_resolved), lambda: Expected(value, nothing), lambda: self._simulated(name)
        )

    def __call__(self, name: str) -> Expected:
        found = self._of(name)
        return found._replace(value=but_for_counts(found.value, self._plans))


def _sum(parts: Iterable[Integral]) -> Integral:
    values, are_resolved = zip(*parts, strict=True)
    return Integral(sum(values, floating(0)), jnp.all(jnp.stack(are_resolved)))


def estimated_in(lifetime: Family, known: Iterable[str]) -> tuple[str, ...]:
    """The free parameters, if they have an information."""
    free = free_names(type(lifetime), checked_known(type(lifetime), dict.fromkeys(known, floating(1))))
    for name, end in ends_of(type(lifetime)).items():
        if name in free:
            raise InputError(f"{name} is the {end.noun}, whose information is often infinite. Hold it known.")
    return free


def expectations(lifetime: Family, plan: AnyPlan, free: tuple[str, ...]) -> Callable[[str], Expected]:
    """The function that gives the "information", the "duration" or the "failures"."""
    return _Expectations(lifetime, plan, free, None, TESTS)


def expected_information(
    lifetime: Family,
    plan: AnyPlan,
    known: Iterable[str] = (),
    *,
    key: Array | None = None,
    tests: int = TESTS,
) -> Expected:
    """The Fisher information E[Σᵢ ∇log h(Xᵢ)·∇log h(Xᵢ)ᵀ] over the failures seen, of shape (k, k).

    Its rows follow the family's parameters, without those named in `known`. A fixed scheme and
    a plan that ends by the clock are integrated, and have an `mcse` of 0. Any other plan is simulated `tests`
    times. The value is differentiable without bias in the parameters, the plan's times, the levels of stress,
    a removal law and a fractional scheme.

    >>> import jaxcens as jc
    >>> print(f"{jc.expected_information(jc.Exponential(rate=2.0), jc.Plan(n=9, m=4)).value[0, 0]:.3f}")
    1.000
    """
    return _Expectations(lifetime, plan, estimated_in(lifetime, known), key, tests)("information")


def expected_duration(
    lifetime: Family, plan: AnyPlan, *, key: Array | None = None, tests: int = TESTS
) -> Expected:
    """The mean time at which the test ends, a scalar: E[Xₘ] for a progressive scheme, which may be inf.

    It is integrated or simulated, and differentiable, as `expected_information` is.

    >>> import jaxcens as jc
    >>> print(f"{jc.expected_duration(jc.Exponential(rate=1.0), jc.Plan(n=4, m=2)).value:.3f}")
    0.583
    """
    return _Expectations(lifetime, plan, tuple(lifetime.domains)[:1], key, tests)("duration")
