"""Maximum product of spacings."""

import itertools
from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import PyTree, epsilon
from jaxcens.backend.reductions import sum_down
from jaxcens.censoring.samples import AnySample, as_arrays, terms_in
from jaxcens.censoring.sequences import in_sequences
from jaxcens.errors import InputError
from jaxcens.families.family import Family, Known
from jaxcens.inference.criterion import Criterion
from jaxcens.inference.mle import Life, maximum
from jaxcens.inference.results import Fit
from jaxcens.inference.space import checked_known
from jaxcens.lifetimes.model import is_model
from jaxcens.lifetimes.unit import Cause
from jaxcens.methods.mle import Maximiser
from jaxcens.models.catalogue import model_of
from jaxcens.models.model import ModelOfTimes
from jaxcens.models.terms import Observed, reached_by
from jaxcens.numerics.logs import log1mexp


def _of_one_sequence(lifetime: Cause, data: Observed) -> Array:
    origin = lifetime._origin
    reached = lax.cummax(jnp.where(data.failed > 0, data.time, origin), axis=0)
    previous = jnp.concatenate([jnp.full_like(reached[:1], origin), reached[:-1]])
    # Jitted, the two calls share one trace.
    hazard_at = jax.jit(lambda t: lifetime.cumulative_hazard(t))
    hazard = hazard_at(data.time)
    before = jnp.where(previous > origin, hazard_at(jnp.where(previous > origin, previous, data.time)), 0)
    spaced = (data.failed > 0) & (data.time > previous * (1 + jnp.sign(previous) * epsilon() ** 0.5))
    spacing = jnp.where(spaced, log1mexp(jnp.where(spaced, hazard - before, 1)) - before, 0)
    ties = data.failed - spaced
    tied = jnp.where(ties > 0, ties * lifetime.log_density(data.time), 0)
    final = reached_by(lifetime, reached[-1:], data.time[-1:])[-1]
    return sum_down(spacing + tied - (data.leaving - data.failed) * hazard) - final


def _log_spacings(model: ModelOfTimes, at: Family, data: PyTree) -> Array:
    return reduce(jnp.add, itertools.starmap(_of_one_sequence, model.sequences(at, data)))


SPACINGS = Criterion("mps", _log_spacings, covers=ModelOfTimes, serves_bayes=True)


class ProductOfSpacings(Maximiser):
    criterion = SPACINGS


def mps(family: type[Life], sample: AnySample, known: Known | None = None) -> Fit[Life]:
    """The parameters that maximise Σ log(F(Xᵢ) − F(Xᵢ₋₁)) + Σ censoredᵢ·log S(tᵢ).

    The spacings run from F = 0 to F = 1, and a tied failure contributes its density. The slots may
    come in any order. A `model` has spacings for each cause, sample and level of stress.
    `covariance`, of shape (k, k), inverts this criterion's Hessian.

    >>> import jaxcens as jc
    >>> fit = jc.mps(jc.Exponential, jc.Sample(time=[1.0], failed=[1], censored=[0]))
    >>> print(f"{fit.lifetime.cdf(1.0):.2f}")
    0.50
    """
    samples = as_arrays(sample)
    for words in sorted(terms_in(samples)):
        raise InputError(f"mps needs exact failures from time zero, and these data have {words}. Use mle.")
    if not is_model(family):
        if len(samples.labels) > 1 or samples.stress:
            raise InputError("mps of a plain family takes one sample without stress. Use a jc.model.")
        samples = in_sequences(samples)[0]
    return maximum(model_of(family), samples, checked_known(family, known), criterion=SPACINGS)
