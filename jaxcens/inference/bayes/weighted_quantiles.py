"""Quantiles and shortest intervals of weighted points."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcens.backend.arrays import Number, floating
from jaxcens.inference.shortest import end_shares
from jaxcens.numerics.sorting import sort_with

# The logits of the share of 1 − level that lies below an interval, at which its length is tried.
_STEP = 0.5
_LOGITS = np.arange(-8, 8 + _STEP, _STEP)
# The shortest of many noisy lengths is too short on average. So they are smoothed first, over this width
# for so many points.
_WIDTH, _POINTS = 0.6, 1024


def _smoothing(points: int) -> np.ndarray:
    """More points have less noise, so they take a narrower kernel, which moves the interval less."""
    width = _WIDTH * (_POINTS / points) ** 0.25
    kernel = np.exp(-(((_LOGITS[:, None] - _LOGITS) / width) ** 2) / 2)
    return kernel / kernel.sum(axis=1, keepdims=True)


class Ordered(NamedTuple):
    """Rising values, and the share of the weight below the middle of each. Both have shape (points,)."""

    values: Array
    below: Array

    @classmethod
    def of(cls, values: Array, log_weight: Array) -> "Ordered":
        """A point with no value or no weight is left out."""
        weights = jnp.where(jnp.isnan(values), 0, jnp.exp(log_weight))
        values, weights = sort_with(jnp.where(weights > 0, values, jnp.nan), weights)
        passed = jnp.cumsum(weights)
        return cls(values, jnp.where(jnp.isnan(values), jnp.inf, (passed - weights / 2) / passed[-1]))

    def quantile(self, q: Array) -> Array:
        last = jnp.sum(self.below < jnp.inf) - 1
        above = jnp.searchsorted(self.below, q, method="scan_unrolled")
        sides = jnp.clip(jnp.stack([above - 1, above]), 0, last)
        (low, high), (start, end) = self.values[sides], self.below[sides]
        return jnp.where(high == low, low, low + (q - start) / (end - start) * (high - low))

    def shortest(self, level: Number) -> Array:
        """The two ends."""
        lower, upper = self.quantile(end_shares(floating(_LOGITS), level))
        tiny, huge = jnp.finfo(lower.dtype).tiny, jnp.finfo(lower.dtype).max
        log_lengths = jnp.log(jnp.clip(jnp.nan_to_num(upper - lower, nan=huge), tiny, huge))
        smooth = jnp.sum(floating(_smoothing(len(self.values))) * log_lengths, axis=1)
        best = jnp.argmin(smooth)
        # The lowest point of the parabola through the best and its neighbours.
        before, at, after = smooth[jnp.clip(best + np.array([-1, 0, 1]), 0, len(_LOGITS) - 1)]
        bend = before - 2 * at + after
        shift = jnp.where(bend > 0, (before - after) / (2 * bend), 0)
        return self.quantile(end_shares(floating(_LOGITS[0]) + _STEP * (best + shift), level))
