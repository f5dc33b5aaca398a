"""The mean and the standard deviation on the whole line, from the distances on either side of the median.

Each distance is a positive lifetime, so it has the usual integrals and their verdict on a heavy tail.
"""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import floating, in_front, static
from jaxcens.families.mean import numerical_deviation, numerical_log_mean
from jaxcens.numerics.logs import log1mexp

_LOG_TWO = math.log(2)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Distance:
    """|T − median|, given that T lies on one `side` of it: 1 or −1."""

    life: Any
    median: Array
    side: Array
    rounds: bool = static()

    def _mirrored(self, hazard: Array) -> Array:
        """−log of the tail on this side, from H; and H from that."""
        is_above = self.side > 0
        return jnp.where(is_above, hazard, -log1mexp(jnp.where(is_above, 1, hazard)))

    def cumulative_hazard(self, t: Array) -> Array:
        return self._mirrored(self.life.hazard_reached_by(self.median + self.side * t)) - _LOG_TWO

    def hazard_reached_by(self, t: Array) -> Array:
        return jnp.maximum(self.cumulative_hazard(t), 0)

    def inverse_cumulative_hazard(self, z: Array) -> Array:
        time = self.life.inverse_cumulative_hazard(self._mirrored(z + _LOG_TWO))
        return jnp.maximum(self.side * (time - self.median), jnp.finfo(time.dtype).tiny ** 0.5)

    def _rounds(self) -> bool:
        return self.rounds


def _distances(life: Any) -> _Distance:
    """Both, down a new first axis."""
    median = life.inverse_cumulative_hazard(floating(_LOG_TWO))
    return _Distance(life, median, in_front(floating([1, -1]), median.ndim), life._rounds())


def two_sided_mean(life: Any) -> Array:
    """It is NaN if both tails are too heavy."""
    distances = _distances(life)
    above, below = jnp.exp(numerical_log_mean(distances))
    return distances.median + (above - below) / 2


def two_sided_deviation(life: Any) -> Array:
    distances = _distances(life)
    means, deviations = jnp.exp(numerical_log_mean(distances)), numerical_deviation(distances)
    is_infinite = lax.stop_gradient(jnp.isinf(deviations).any(axis=0))
    return jnp.where(is_infinite, jnp.inf, jnp.sqrt(jnp.mean(deviations**2, 0) + jnp.mean(means, 0) ** 2))
