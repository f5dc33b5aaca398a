"""The log-likelihoods of a sample."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxcens.backend.arrays import is_traced
from jaxcens.censoring.removals import Removals
from jaxcens.censoring.sample import Sample
from jaxcens.censoring.samples import AnySample, Samples, as_arrays
from jaxcens.families.family import Family
from jaxcens.families.parameters import check_shapes
from jaxcens.families.statements import DENSITIES, primary
from jaxcens.inference.zero_counts import likelihood_in_the_counts
from jaxcens.lifetimes.model import families_in, structure_of
from jaxcens.models.catalogue import model_of
from jaxcens.models.model import Model
from jaxcens.models.removal import recorded_draws


def log_likelihood(lifetime: Family, sample: AnySample, *, pointwise: bool = False) -> Array:
    """Σ failedᵢ·log f(tᵢ) + Σ censoredᵢ·log S(tᵢ), a scalar, with no constant and no removal factor.

    A parameter may have the sample's shape (slots,), which is how a regression is written. With
    `pointwise` it gives each slot's term, in that shape.

    >>> import jax, jaxcens as jc
    >>> sample = jc.Sample(time=[1.0, 3.0], failed=[1, 1], censored=[0, 1])
    >>> print(jax.grad(jc.log_likelihood)(jc.Exponential(rate=1.0), sample).rate)
    -5.0
    """
    model, arrays = model_of(type(lifetime)), as_arrays(sample)
    check_shapes(lifetime, len(arrays.time), "slots")
    if pointwise:
        return _terms(model, lifetime, arrays)
    if not is_traced((sample.failed, sample.censored)):
        return model.log_likelihood(lifetime, model.observe(arrays))
    return likelihood_in_the_counts(model, lifetime, arrays)


@partial(jax.jit, static_argnums=0)
def _terms(model: Model, lifetime: Family, samples: Samples) -> Array:
    """The likelihood is linear in the counts, so a slot's term is its slope in a weight on that slot's."""

    def total(weights: Array) -> Array:
        return likelihood_in_the_counts(model, lifetime, _weighted(samples, weights))

    return jax.grad(total)(jnp.ones_like(samples.time))


def _weighted(samples: Samples, weights: Array) -> Samples:
    failed, censored = (weights * x for x in (samples.failed, samples.censored))
    return samples.with_sample(samples.columns.sample._replace(failed=failed, censored=censored))


def has_quadrature(kind: Any, has_intervals: bool, has_ramps: bool) -> bool:
    """Whether the likelihood may hold an integral: H from a density, the causes' shares of an interval,
    or the ageing on a ramp."""
    if has_ramps or (has_intervals and len(structure_of(kind).causes) > 1):
        return True
    return any(each._has_own_formula and primary(each) in DENSITIES for each in families_in(kind))


def removal_log_likelihood(removals: Removals, sample: Sample) -> Array:
    """Σ log P(Rᵢ = removedᵢ | removableᵢ) over the draws that took place: a scalar, constants included.

    >>> import jaxcens as jc
    >>> sample = jc.Sample([1.0, 2.0], [1, 1], [1, 1], removed=[1, 0], removable=[2, 0])
    >>> print(f"{jc.removal_log_likelihood(jc.Binomial(0.5), sample):.4f}")
    -0.6931
    """
    return removals.log_probability(*recorded_draws(as_arrays(sample)))
