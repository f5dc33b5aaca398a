"""One likelihood for every plan."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcens.censoring.removals import Removals
from jaxcens.censoring.sample import Sample
from jaxcens.errors import InputError
from jaxcens.families.family import Family
from jaxcens.families.sketch import Sketch
from jaxcens.numerics.arrays import floating
from jaxcens.numerics.reductions import max_down, min_down, sum_down


class Observed(NamedTuple):
    """A sample made ready for sums over its first axis. `leaving` counts failed and censored units."""

    time: Array
    failed: Array
    leaving: Array

    @property
    def sketch(self) -> Sketch:
        return Sketch(*self)


def as_arrays(sample: Sample) -> Sample:
    """The sample with lists turned into arrays, which `jit` would otherwise trace number by number."""
    arrays = Sample(*(None if field is None else floating(field) for field in sample))
    for field in arrays:
        if field is not None and field.ndim > 1:
            raise InputError(
                f"This takes one sample, whose fields have shape (slots,), not {field.shape}. "
                "For a batch, put the call inside jax.vmap."
            )
    return arrays


def observe(time: Array, failed: Array, censored: Array) -> Observed:
    """Slots that add nothing take the last time, where every term and its gradient is finite."""
    counts = (failed > 0) | ((censored > 0) & (time > 0))
    last = max_down(jnp.where(counts, time, 0))
    spare_time = lax.stop_gradient(jnp.where(last > 0, last, 0.5))
    return Observed(jnp.where(counts, time, spare_time), failed, jnp.where(counts, failed + censored, 0))


def observed(sample: Sample) -> Observed:
    return observe(*as_arrays(sample)[:3])


def _terms(lifetime: Family, data: Observed) -> tuple[Array, Array]:
    t = data.time
    hazard = lifetime.cumulative_hazard(t)
    log_hazard = lifetime.log_density(t) + hazard if lifetime._by_density() else lifetime.log_hazard(t)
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


def log_likelihood(lifetime: Family, sample: Sample) -> Array:
    """Σ failedᵢ·log f(tᵢ) + Σ censoredᵢ·log S(tᵢ), a scalar, with no constant and no removal factor.

    A parameter may have the sample's shape (slots,), which is how a regression is written.

    >>> import jax, jaxcens as jc
    >>> sample = jc.Sample(time=[1.0, 3.0], failed=[1, 1], censored=[0, 1])
    >>> print(jax.grad(jc.log_likelihood)(jc.Exponential(rate=1.0), sample).rate)
    -5.0
    """
    return total(lifetime, observed(sample))


def removal_draws(sample: Sample) -> tuple[Array, Array]:
    if sample.removed is None or sample.removable is None:
        raise InputError(
            "This sample does not record its random removals. Give it `removed` and `removable`."
        )
    arrays = as_arrays(sample)
    return floating(arrays.removed), floating(arrays.removable)


def removal_counts(sample: Sample) -> tuple[Array, Array]:
    """Groups removed and groups spared, over the draws that really took place."""
    removed, removable = removal_draws(sample)
    return removed.sum(), (removable - removed).sum()


def removal_log_likelihood(removals: Removals, sample: Sample) -> Array:
    """Σ log P(Rᵢ = removedᵢ | removableᵢ) over the draws that took place: a scalar, constants included.

    >>> import jaxcens as jc
    >>> sample = jc.Sample([1.0, 2.0], [1, 1], [1, 1], removed=[1, 0], removable=[2, 0])
    >>> print(f"{jc.removal_log_likelihood(jc.Binomial(0.5), sample):.4f}")
    -0.6931
    """
    return removals.log_probability(*removal_draws(sample))
