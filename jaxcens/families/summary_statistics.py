"""Rough summaries of a sample, from which a family takes its starting values."""

from functools import cached_property

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from jaxcens.backend.arrays import epsilon
from jaxcens.backend.reductions import max_down, min_down, sum_down
from jaxcens.numerics.logs import power


class SummaryStatistics:
    """Arrays have the slots on their first axis. A summary is computed only if it is used."""

    def __init__(self, time: Array, failed: Array, leaving: Array) -> None:
        self._time, self._failed, self._leaving = time, failed, leaving

    @cached_property
    def failures(self) -> Array:
        return sum_down(self._failed)

    @cached_property
    def last(self) -> Array:
        """The last time at which any unit was seen."""
        return max_down(self._time)

    @cached_property
    def first(self) -> Array:
        """The time of the first failure."""
        return min_down(jnp.where(self._failed > 0, self._time, jnp.inf))

    @cached_property
    def centre(self) -> Array:
        """The mean of the failure times, which may be negative, or the last time if there is no failure."""
        mean = sum_down(self._failed * self._time) / jnp.where(self.failures > 0, self.failures, 1)
        return jnp.where(self.failures > 0, mean, self.last)

    @cached_property
    def deviation(self) -> Array:
        """The root mean square distance of all the units from the `centre`, or 1 if there is none."""
        variance = sum_down(self._leaving * (self._time - self.centre) ** 2) / sum_down(self._leaving)
        return jnp.where(variance > (epsilon() * self.centre) ** 2, jnp.sqrt(variance), 1)

    @cached_property
    def _log_times(self) -> tuple[Array, Array]:
        positive = self._time > 0
        return jnp.log(jnp.where(positive, self._time, 1)), jnp.where(positive, self._failed, 0)

    def _mean_over_failures(self, values: Array) -> Array:
        weights = self._log_times[1]
        return sum_down(weights * values) / jnp.where(sum_down(weights) > 0, sum_down(weights), 1)

    @cached_property
    def typical(self) -> Array:
        """The geometric mean of the failure times, or the last time if there is no failure."""
        return jnp.where(self.failures > 0, jnp.exp(self._mean_over_failures(self._log_times[0])), self.last)

    @cached_property
    def slope(self) -> Array:
        """A guess at d log H/d log t: the Weibull shape, from the spread of the log failure times."""
        centre = jnp.log(self.typical)
        variance = self._mean_over_failures((self._log_times[0] - centre) ** 2)
        # Tied failures have no spread, and survivors far beyond the failures show that there is more.
        variance += (jnp.log(self.last) - centre) ** 2 / (4 * self.failures + 1)
        return jnp.where(variance > 1e-24, 1.25 / jnp.sqrt(variance), 1)

    @cached_property
    def hazard(self) -> Array:
        """A guess at H(typical), from the Weibull with that slope."""
        exposure = sum_down(self._leaving * power(self._time / self.typical, self.slope))
        return jnp.clip(jnp.maximum(self.failures, 0.5) / exposure, 1e-12, 3)

    @cached_property
    def share(self) -> Array:
        """The same guess as F(typical)."""
        return -jnp.expm1(-self.hazard)

    @cached_property
    def normal_score(self) -> Array:
        return ndtri(self.share)

    @cached_property
    def log_spread(self) -> Array:
        """The sigma of the lognormal that has this hazard and slope at the typical time."""
        log_hazard = self.hazard - self.normal_score**2 / 2 - jnp.log(2 * jnp.pi) / 2
        return jnp.exp(log_hazard) / (self.hazard * self.slope)
