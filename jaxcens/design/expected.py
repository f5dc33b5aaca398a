"""What any plan is expected to give."""

from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import floating, is_concrete
from jaxcens.backend.random_keys import fold_in, seeded_key
from jaxcens.censoring.plan import Plan, ends_at_a_failure_count, inspection_times
from jaxcens.censoring.plans import AnyPlan, as_plans
from jaxcens.censoring.protocol import CensoringPlan
from jaxcens.censoring.removals import Scheme
from jaxcens.censoring.samples import INTERVALS, Samples, unusual_terms
from jaxcens.censoring.simulate import samples_at_once
from jaxcens.design.inspection import inspection_expectations
from jaxcens.design.no_derivative import with_true_derivatives
from jaxcens.design.progressive import order_statistics, scheme_expectations
from jaxcens.errors import InputError
from jaxcens.families.family import Family
from jaxcens.families.parameters import thresholds_of
from jaxcens.inference.likelihood import log_likelihood
from jaxcens.inference.space import checked_known, free_names, in_free
from jaxcens.lifetimes.identity import refresh
from jaxcens.lifetimes.model import as_model, is_model
from jaxcens.models.residuals import failure_log_hazards
from jaxcens.numerics.derivatives import expand, partials

LARGEST_EXACT_N, TESTS = 2_000, 20_000


class Expected(NamedTuple):
    """An expectation, and its Monte Carlo standard error, which is 0 where nothing was simulated."""

    value: Array
    mcse: Array


def is_fixed_progressive(plan: Plan) -> bool:
    plain = all(is_concrete(x) for x in (plan.n, plan.adapt_at, plan.stop_at, plan.run_until))
    fixed = plain and isinstance(plan.removals, Scheme) and plan.adapt_at == jnp.inf
    return fixed and ends_at_a_failure_count(plan) and plan.n <= LARGEST_EXACT_N


def _failure_gradients(lifetime: Family, free: tuple[str, ...], sample: Samples) -> Array:
    """∂ log h/∂ parameter at each slot, with the parameters last. h is that of the failure's own cause."""
    # Other slots take a failure's time, so that no infinity reaches a gradient.
    latest = lax.stop_gradient(jnp.max(jnp.where(sample.failed > 0, sample.time, 0)))
    time = jnp.where(sample.failed > 0, sample.time, jnp.where(latest > 0, latest, 0.5))
    sample = sample.with_sample(sample.columns.sample._replace(time=time))
    log_hazards = partial(failure_log_hazards, samples=sample)
    return jnp.stack(partials(*in_free(log_hazards, as_model(lifetime), free)), axis=-1)


def _information(lifetime: Family, free: tuple[str, ...], sample: Samples) -> Array:
    """An unbiased estimate from one test. With intervals it is the observed information."""
    if INTERVALS not in unusual_terms(sample):
        gradients = jnp.where(sample.failed[:, None] > 0, _failure_gradients(lifetime, free, sample), 0)
        return jnp.sum(gradients[:, :, None] * gradients[:, None, :], axis=0)
    return -jnp.array(expand(*in_free(partial(log_likelihood, sample=sample), lifetime, free)).hessian)


@partial(jax.jit, static_argnums=(3, 4))
def simulated(
    key: Array, lifetime: Family, plan: CensoringPlan, free: tuple[str, ...], tests: int
) -> tuple[Expected, Expected, Expected]:
    """Information, duration and failures. The same key gives every plan the same random numbers."""

    def one_test(index: Array) -> tuple[Array, Array, Array]:
        sample = plan.generate(fold_in(key, index), lifetime)
        return _information(lifetime, free, sample), sample.duration, sample.failures

    results = lax.map(one_test, jnp.arange(tests), batch_size=min(samples_at_once(plan), tests))
    information, duration, failures = (Expected(x.mean(0), x.std(0, ddof=1) / tests**0.5) for x in results)
    return information, duration, failures


def _with_a_formula(lifetime: Family, whole: CensoringPlan) -> Plan | None:
    """The one `Plan` of a test whose expectations need no simulation."""
    if (plan := whole.only_plan) is None or is_model(type(lifetime)):
        return None
    is_inspected = inspection_times(plan) is not None and is_concrete(plan.n) and plan.n <= LARGEST_EXACT_N
    return plan if is_inspected or is_fixed_progressive(plan) else None


def _exactly(lifetime: Family, plan: Any, free: tuple[str, ...]) -> tuple[Array, ...]:
    if not is_fixed_progressive(plan):
        return inspection_expectations(lifetime, free, plan.n, plan.group_size, plan.removals)
    table = order_statistics(lifetime, free, plan.n, plan.group_size)
    information, duration = scheme_expectations(table, jnp.asarray(plan.removals.counts)[None], plan.m)
    return information[0], duration[0], floating(plan.m)


def estimated_in(lifetime: Family, known: Iterable[str]) -> tuple[str, ...]:
    """The free parameters, if they have an information."""
    free = free_names(type(lifetime), checked_known(type(lifetime), dict.fromkeys(known, floating(1))))
    for name in thresholds_of(type(lifetime)):
        if name in free:
            raise InputError(f"{name} is a threshold, whose information is often infinite. Hold it known.")
    return free


def expectations(
    lifetime: Family, plan: AnyPlan, free: tuple[str, ...], key: Array | None = None, tests: int = TESTS
) -> tuple[Expected, ...]:
    """Information, duration and failures."""
    refresh(type(lifetime))
    plan = as_plans(plan).prepared_for(type(lifetime))
    if only := _with_a_formula(lifetime, plan):
        return tuple(Expected(x, jnp.zeros_like(x)) for x in _exactly(lifetime, only, free))
    return simulated(seeded_key(0) if key is None else key, lifetime, plan, free, tests)


def _differentiable(name: str, found: Expected, lifetime: Family, plan: AnyPlan) -> Expected:
    if _with_a_formula(lifetime, as_plans(plan)):
        return found
    return found._replace(value=with_true_derivatives(name, found.value, lifetime, plan))


def expected_information(
    lifetime: Family,
    plan: AnyPlan,
    known: Iterable[str] = (),
    *,
    key: Array | None = None,
    tests: int = TESTS,
) -> Expected:
    """The Fisher information E[Σᵢ ∇log h(Xᵢ)·∇log h(Xᵢ)ᵀ] over the failures seen, of shape (k, k).

    Its rows follow the family's parameters, without those named in `known`. A fixed progressive
    scheme or a plan of inspections is exact. Any other plan, and any `model`, is simulated `tests` times.
    A derivative that simulation would get wrong, such as any under a time limit, raises `InputError`.

    >>> import jaxcens as jc
    >>> print(f"{jc.expected_information(jc.Exponential(rate=2.0), jc.Plan(n=9, m=4)).value[0, 0]:.3f}")
    1.000
    """
    found = expectations(lifetime, plan, estimated_in(lifetime, known), key, tests)[0]
    return _differentiable("expected_information", found, lifetime, plan)


def expected_duration(
    lifetime: Family, plan: AnyPlan, *, key: Array | None = None, tests: int = TESTS
) -> Expected:
    """The mean time at which the test ends, a scalar: E[Xₘ] for a progressive scheme, which may be inf.

    A fixed scheme or a plan of inspections is exact. Any other, and any `model`, is simulated `tests` times.

    >>> import jaxcens as jc
    >>> print(f"{jc.expected_duration(jc.Exponential(rate=1.0), jc.Plan(n=4, m=2)).value:.3f}")
    0.583
    """
    found = expectations(lifetime, plan, tuple(lifetime.domains)[:1], key, tests)[1]
    return _differentiable("expected_duration", found, lifetime, plan)
