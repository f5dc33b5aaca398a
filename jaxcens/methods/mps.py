"""Maximum product of spacings."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import epsilon
from jaxcens.backend.reductions import sum_down
from jaxcens.censoring.sample import Sample, rising_order
from jaxcens.censoring.samples import in_one_order, unusual_terms
from jaxcens.errors import InputError
from jaxcens.families.ends import at_inner_times
from jaxcens.families.family import Family, Known
from jaxcens.inference.criterion import Criterion
from jaxcens.inference.mle import maximum
from jaxcens.inference.results import Fit
from jaxcens.inference.space import checked_known
from jaxcens.methods.mle import Maximiser
from jaxcens.models.catalogue import model_of
from jaxcens.models.lifetime import Lifetime
from jaxcens.models.model import Model
from jaxcens.models.terms import Observed
from jaxcens.numerics.logs import log1mexp


@at_inner_times()
def _log_spacings(_: Model, lifetime: Family, data: Observed) -> Array:
    reached = lax.cummax(jnp.where(data.failed > 0, data.time, 0), axis=0)
    previous = jnp.concatenate([jnp.zeros_like(reached[:1]), reached[:-1]])
    # Jitted, the two calls share one trace.
    hazard_at = jax.jit(lambda t: lifetime.cumulative_hazard(t))
    hazard = hazard_at(data.time)
    before = jnp.where(previous > 0, hazard_at(jnp.where(previous > 0, previous, data.time)), 0)
    spaced = (data.failed > 0) & (data.time > previous * (1 + epsilon() ** 0.5))
    spacing = jnp.where(spaced, log1mexp(jnp.where(spaced, hazard - before, 1)) - before, 0)
    ties = data.failed - spaced
    tied = jnp.where(ties > 0, ties * lifetime.log_density(data.time), 0)
    final = lifetime.cumulative_hazard(reached[-1])
    return sum_down(spacing + tied - (data.leaving - data.failed) * hazard) - final


SPACINGS = Criterion("mps", _log_spacings, covers=Lifetime)


class ProductOfSpacings(Maximiser):
    criterion = SPACINGS


def mps(family: type[Family], sample: Sample, known: Known | None = None) -> Fit:
    """The parameters that maximise Σ log(F(Xᵢ) − F(Xᵢ₋₁)) + Σ censoredᵢ·log S(tᵢ).

    The spacings run from F = 0 to F = 1, and a tied failure contributes its density. The slots may
    come in any order. `covariance`, of shape (k, k), inverts this criterion's curvature.

    >>> import jaxcens as jc
    >>> fit = jc.mps(jc.Exponential, jc.Sample(time=[1.0], failed=[1], censored=[0]))
    >>> print(f"{fit.lifetime.cdf(1.0):.2f}")
    0.50
    """
    for words in unusual_terms(sample):
        raise InputError(f"mps needs exact failures from time zero, and these data have {words}. Use mle.")
    sample = in_one_order(sample, "mps")
    order = rising_order(sample)
    rising = Sample(sample.time[order], sample.failed[order], sample.censored[order])
    return maximum(model_of(family), rising, checked_known(family, known), criterion=SPACINGS)
