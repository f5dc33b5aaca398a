"""Distributions that the built-in families tend to at their edges. Only their likelihoods are needed."""

import jax.numpy as jnp
from jax import Array

from jaxcens.families.family import Family, Known
from jaxcens.families.parameters import Positive
from jaxcens.families.summary_statistics import SummaryStatistics
from jaxcens.numerics.logs import log1mexp, power


class Frechet(Family):
    """F = exp(−(scale/t)^shape)."""

    shape: Positive
    scale: Positive

    def cumulative_hazard(self, t: Array) -> Array:
        return -log1mexp(power(self.scale / t, self.shape))

    def log_hazard(self, t: Array) -> Array:
        log_x = self.shape * jnp.log(self.scale / t)
        return jnp.log(self.shape / t) + log_x - jnp.exp(log_x) + self.cumulative_hazard(t)

    @classmethod
    def starting_values(cls, summary: SummaryStatistics, known: Known) -> Known:
        shape = summary.slope / 2
        return {"shape": shape, "scale": summary.typical * power(-jnp.log(summary.share), 1 / shape)}


class PowerFunction(Family):
    """F = (t/end)^shape, where end = last·(1 + gap) keeps every observation inside the support."""

    shape: Positive
    gap: Positive
    last: Positive

    def _minus_log_cdf(self, t: Array) -> Array:
        return self.shape * (jnp.log1p((self.last - t) / t) + jnp.log1p(self.gap))

    def cumulative_hazard(self, t: Array) -> Array:
        return -log1mexp(self._minus_log_cdf(t))

    def log_hazard(self, t: Array) -> Array:
        return jnp.log(self.shape / t) - self._minus_log_cdf(t) + self.cumulative_hazard(t)

    @classmethod
    def starting_values(cls, summary: SummaryStatistics, known: Known) -> Known:
        return {"shape": summary.slope, "gap": 0.3 / summary.slope}
