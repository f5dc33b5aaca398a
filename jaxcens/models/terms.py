"""The terms of one likelihood for every plan: failures, and units last seen alive."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcens.censoring.sample import Sample
from jaxcens.families.family import Family
from jaxcens.families.sketch import Sketch
from jaxcens.numerics.reductions import max_down, min_down, sum_down


class Observed(NamedTuple):
    """A sample made ready for sums over its first axis. `leaving` counts failed and censored units."""

    time: Array
    failed: Array
    leaving: Array

    @property
    def sketch(self) -> Sketch:
        return Sketch(*self)


def observe(sample: Sample) -> Observed:
    """Slots that add nothing take the last time, where every term and its gradient is finite."""
    time, failed, censored = sample.time, sample.failed, sample.censored
    counts = (failed > 0) | ((censored > 0) & (time > 0))
    last = max_down(jnp.where(counts, time, 0))
    spare_time = lax.stop_gradient(jnp.where(last > 0, last, 0.5))
    return Observed(jnp.where(counts, time, spare_time), failed, jnp.where(counts, failed + censored, 0))


def _terms(lifetime: Family, data: Observed) -> tuple[Array, Array]:
    hazard, log_hazard = lifetime._hazard_terms(data.time)
    return jnp.where(data.failed > 0, data.failed * log_hazard, 0), data.leaving * hazard


def hazard_sums(lifetime: Family, data: Observed) -> tuple[Array, Array]:
    """Σ failed·log h and Σ leaving·H. The log-likelihood is their difference."""
    log_hazards, exposures = _terms(lifetime, data)
    return sum_down(log_hazards), sum_down(exposures)


def total(lifetime: Family, data: Observed) -> Array:
    if not lifetime._by_density():
        return sum_down(jnp.subtract(*_terms(lifetime, data)))
    # A failure does not need H, which may have rounded to inf, so there H is taken at an early time.
    censored = data.leaving - data.failed
    early = lax.stop_gradient(min_down(jnp.where(data.time > 0, data.time, jnp.inf)))
    exposures = censored * lifetime.cumulative_hazard(jnp.where(censored > 0, data.time, early))
    log_densities = jnp.where(data.failed > 0, data.failed * lifetime.log_density(data.time), 0)
    return sum_down(log_densities - jnp.where(censored > 0, exposures, 0))
