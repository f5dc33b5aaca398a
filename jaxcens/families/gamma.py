"""The gamma family."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln, ndtri

from jaxcens.backend.arrays import Number
from jaxcens.families.family import Family, Known
from jaxcens.families.parameters import Positive
from jaxcens.families.summary_statistics import SummaryStatistics
from jaxcens.numerics.incomplete_gamma import log_upper_tail


def _rough_quantile(shape: Number, share: Array) -> Array:
    """Wilson and Hilferty's cube, or the first term of the series where that is larger."""
    cube = shape * (1 - 1 / (9 * shape) + ndtri(share) / (3 * jnp.sqrt(shape))) ** 3
    return jnp.maximum(cube, jnp.exp((jnp.log(share) + gammaln(shape + 1)) / shape))


class Gamma(Family):
    """f = rate^shape·t^(shape − 1)·exp(−rate·t)/Γ(shape).

    >>> import jaxcens as jc
    >>> print(f"{jc.Gamma(shape=3.0, rate=2.0).mean():.1f}")
    1.5
    """

    shape: Positive
    rate: Positive
    one_peak = True

    def cumulative_hazard(self, t: Array) -> Array:
        return -log_upper_tail(self.shape, self.rate * t)[0]

    def log_hazard(self, t: Array) -> Array:
        return log_upper_tail(self.shape, self.rate * t)[1] - jnp.log(t)

    def _rough_inverse(self, z: Array) -> Array:
        return _rough_quantile(self.shape, jnp.clip(-jnp.expm1(-z), 1e-30, 0.999999)) / self.rate

    def log_mean(self) -> Array:
        return jnp.log(self.shape / self.rate)

    @classmethod
    def starting_values(cls, summary: SummaryStatistics, known: Known) -> Known:
        shape = known.get("shape", jnp.maximum(summary.slope, summary.log_spread**-2))
        return {"shape": shape, "rate": _rough_quantile(shape, summary.share) / summary.typical}
