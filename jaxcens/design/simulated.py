"""A plan's expectations from simulated tests, with derivatives that have no bias."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import floating
from jaxcens.backend.random_keys import fold_in
from jaxcens.censoring.plans import Plans
from jaxcens.censoring.protocol import CensoringPlan
from jaxcens.censoring.samples import INTERVALS, Samples, unusual_terms
from jaxcens.censoring.simulate import samples_at_once
from jaxcens.design.moved_tests import moved_test
from jaxcens.families.family import Family
from jaxcens.inference.likelihood import log_likelihood
from jaxcens.inference.space import in_free
from jaxcens.lifetimes.model import as_model
from jaxcens.models.residuals import failure_log_hazards
from jaxcens.numerics.derivatives import expand, partials
from jaxcens.numerics.own_derivatives import moving_as


class Expected(NamedTuple):
    """An expectation, and its Monte Carlo standard error, which is 0 where nothing was simulated."""

    value: Array
    mcse: Array


def _failure_gradients(lifetime: Family, free: tuple[str, ...], sample: Samples) -> Array:
    """∂ log h/∂ parameter at each slot, with the parameters last. h is that of the failure's own cause."""
    # Other slots take a failure's time, so that no infinity reaches a gradient.
    latest = lax.stop_gradient(jnp.max(jnp.where(sample.failed > 0, sample.time, lifetime._origin)))
    time = jnp.where(sample.failed > 0, sample.time, jnp.where(latest > lifetime._origin, latest, 0.5))
    sample = sample.with_sample(sample.columns.sample._replace(time=time))
    log_hazards = partial(failure_log_hazards, samples=sample)
    return jnp.stack(partials(*in_free(log_hazards, as_model(lifetime), free)), axis=-1)


def _information(lifetime: Family, free: tuple[str, ...], sample: Samples) -> Array:
    """An unbiased estimate from one test. With intervals it is the observed information."""
    if INTERVALS not in unusual_terms(sample):
        gradients = jnp.where(sample.failed[:, None] > 0, _failure_gradients(lifetime, free, sample), 0)
        return jnp.sum(gradients[:, :, None] * gradients[:, None, :], axis=0)
    return -jnp.array(expand(*in_free(partial(log_likelihood, sample=sample), lifetime, free)).hessian)


def _outcome(name: str, lifetime: Family, free: tuple[str, ...], sample: Samples) -> Array:
    return _information(lifetime, free, sample) if name == "information" else getattr(sample, name)


def _weighted_mean(
    name: str, free: tuple[str, ...], tests: int, key: Array, lifetime: Family, plan: Plans
) -> Array:
    """Each test's weight is 1, and its derivative is the score. The mean of the other tests is taken from the
    outcome that it multiplies, which removes most of its noise and adds no bias."""

    @jax.checkpoint
    def one_test(index: Array) -> tuple[Array, Array]:
        sample, log_weight = moved_test(fold_in(key, index), as_model(lifetime), plan)
        return _outcome(name, lifetime, free, sample), log_weight

    outcomes, log_weights = lax.map(one_test, jnp.arange(tests), batch_size=min(samples_at_once(plan), tests))
    others = lax.stop_gradient(outcomes.sum(axis=0) - outcomes) / (tests - 1)
    excess = jnp.expm1(log_weights - lax.stop_gradient(log_weights))
    return jnp.mean(outcomes + jnp.expand_dims(excess, range(1, outcomes.ndim)) * (outcomes - others), axis=0)


@partial(jax.jit, static_argnums=(0, 1, 2))
def simulated(
    name: str, free: tuple[str, ...], tests: int, key: Array, lifetime: Family, plan: CensoringPlan
) -> Expected:
    """The mean "information", "duration" or "failures". A key gives every plan the same random numbers."""
    lifetime, plan = jax.tree.map(floating, (lifetime, plan))
    fixed_lifetime, fixed_plan = lax.stop_gradient((lifetime, plan))

    def one_test(index: Array) -> Array:
        return _outcome(name, fixed_lifetime, free, fixed_plan.generate(fold_in(key, index), fixed_lifetime))

    outcomes = lax.map(one_test, jnp.arange(tests), batch_size=min(samples_at_once(plan), tests))
    mean = outcomes.mean(0)
    if isinstance(plan, Plans):
        mean = moving_as(mean, partial(_weighted_mean, name, free, tests), key, lifetime, plan)
    return Expected(mean, outcomes.std(0, ddof=1) / tests**0.5)
