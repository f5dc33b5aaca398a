"""Built-in families on the whole line: T = mu + sigma·Z."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcens.backend.arrays import floating
from jaxcens.families.family import Family, Known
from jaxcens.families.log_scale import normal_hazards, normal_score
from jaxcens.families.parameters import Positive, Real
from jaxcens.families.summary_statistics import SummaryStatistics
from jaxcens.numerics.logs import log1pexp, log_expm1


class _LocationScale(Family):
    mu: Real
    sigma: Positive
    support = "real"

    def _standard(self, t: Array) -> Array:
        return (t - self.mu) / self.sigma

    @classmethod
    def starting_values(cls, summary: SummaryStatistics, known: Known) -> Known:
        return {"mu": summary.centre, "sigma": summary.deviation}


class Normal(_LocationScale):
    """F = Φ((t − mu)/sigma).

    >>> import jaxcens as jc
    >>> print(f"{jc.Normal(mu=-1.0, sigma=2.0).quantile(0.975):.2f}")
    2.92
    """

    one_peak = True

    def cumulative_hazard(self, t: Array) -> Array:
        return normal_hazards(self._standard(t))[0]

    def log_hazard(self, t: Array) -> Array:
        return normal_hazards(self._standard(t))[1] - jnp.log(self.sigma)

    def inverse_cumulative_hazard(self, z: Array) -> Array:
        return self.mu + self.sigma * normal_score(z)

    def mean(self) -> Array:
        return floating(self.mu) + jnp.zeros_like(self.sigma)

    def standard_deviation(self) -> Array:
        return floating(self.sigma) + jnp.zeros_like(self.mu)


class Logistic(_LocationScale):
    """S = 1/(1 + exp((t − mu)/sigma)).

    >>> import jaxcens as jc
    >>> print(f"{jc.Logistic(mu=-1.0, sigma=2.0).cdf(-1.0):.1f}")
    0.5
    """

    one_peak = True

    def cumulative_hazard(self, t: Array) -> Array:
        return log1pexp(self._standard(t))

    def log_hazard(self, t: Array) -> Array:
        return -log1pexp(-self._standard(t)) - jnp.log(self.sigma)

    def inverse_cumulative_hazard(self, z: Array) -> Array:
        return self.mu + self.sigma * log_expm1(z)

    def mean(self) -> Array:
        return floating(self.mu) + jnp.zeros_like(self.sigma)

    def standard_deviation(self) -> Array:
        return self.sigma * math.pi / math.sqrt(3) + jnp.zeros_like(self.mu)


class SmallestExtreme(_LocationScale):
    """H = exp((t − mu)/sigma), as for the logarithm of a Weibull life.

    >>> import jaxcens as jc
    >>> print(f"{jc.SmallestExtreme(mu=0.0, sigma=1.0).mean():.4f}")
    -0.5772
    """

    one_peak = True

    def cumulative_hazard(self, t: Array) -> Array:
        return jnp.exp(self._standard(t))

    def log_hazard(self, t: Array) -> Array:
        return self._standard(t) - jnp.log(self.sigma)

    def inverse_cumulative_hazard(self, z: Array) -> Array:
        return self.mu + self.sigma * jnp.log(z)

    def mean(self) -> Array:
        return floating(self.mu - np.euler_gamma * self.sigma)

    def standard_deviation(self) -> Array:
        return self.sigma * math.pi / math.sqrt(6) + jnp.zeros_like(self.mu)

    @classmethod
    def starting_values(cls, summary: SummaryStatistics, known: Known) -> Known:
        # With this location no term of H exceeds 1, however small the scale.
        return {"mu": summary.last, "sigma": summary.deviation}
