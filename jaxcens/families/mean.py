"""The mean of any lifetime: E[T] = ∫ H⁻¹(z)·exp(−z) dz.

H is inverted as deep as it can be trusted. Beyond that, log H⁻¹ is continued in a straight line, which
is exact for a tail that falls as a power of t. Only such tails leave much of the mean out there.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import logsumexp

from jaxcens.families.support import ROUNDING_HAZARD
from jaxcens.numerics.arrays import epsilon, floating, largest_log

_STEP = 0.125
_STEPS = np.arange(-3.0, 11.0, _STEP)
_HAZARDS = np.exp(_STEPS - np.exp(-_STEPS))
_LOG_WEIGHTS = np.log(_STEP * _HAZARDS * (1 + np.exp(-_STEPS))) - _HAZARDS
# Below this H, a formula's rounding moves the mean by nothing.
_CHECKED_FROM = 0.5
_INFINITE_SLOPE, _SETTLED = 0.999, 0.99


def _at(values: Array, index: Array) -> Array:
    return jnp.take_along_axis(jnp.broadcast_to(values, (*index.shape[:-1], values.shape[-1])), index, -1)


def _continued(log_times: Array, last: Array) -> tuple[Array, Array]:
    """The log of the mean with the line drawn on from node `last`, and the line's slope."""
    hazards = floating(_HAZARDS)
    end, reached = _at(log_times, last), _at(hazards, last)
    slope = (end - _at(log_times, last - 1)) / (reached - _at(hazards, last - 1))
    known = jnp.pad(log_times, [(0, 0)] * (log_times.ndim - 1) + [(0, len(hazards) - log_times.shape[-1])])
    whole = jnp.where(hazards <= reached, known, end + jnp.minimum(slope, 1) * (hazards - reached))
    return logsumexp(whole + floating(_LOG_WEIGHTS), axis=-1), slope[..., 0]


def numerical_log_mean(life: Any, rounds: bool) -> Array:
    """log E[T]. It is inf if the integrand does not decay, and NaN if too much of it lies where the
    formula has lost its digits. `rounds` says that it loses them once its CDF rounds to 1."""
    depth = ROUNDING_HAZARD if rounds else 0.4 * largest_log()
    hazards = floating(_HAZARDS[depth >= _HAZARDS])
    life = jax.tree.map(lambda value: floating(value)[..., None], life)
    fixed = lax.stop_gradient(life)
    # Far out, a formula may overflow. Such nodes are found first, so no derivative passes through them.
    times = fixed.inverse_cumulative_hazard(hazards)
    reached, slopes = jax.jvp(fixed.cumulative_hazard, (times,), (jnp.ones_like(times),))
    usable = jnp.isfinite(jnp.log(times) + jnp.log(slopes))
    refined = life.inverse_cumulative_hazard(jnp.where(usable, hazards, 1))
    log_times = jnp.log(jnp.where(usable, refined, times))

    # Where rounding has made H a staircase, a root misses its hazard.
    trusted = (hazards < _CHECKED_FROM) | (usable & (jnp.abs(reached - hazards) < epsilon() ** 0.5 * hazards))
    count = jnp.sum(jnp.cumprod(trusted, axis=-1, dtype=int), axis=-1, keepdims=True)
    value, slope = _continued(log_times, count - 1)
    earlier, earlier_slope = _continued(lax.stop_gradient(log_times), count - 2)
    value = jnp.where(jnp.abs(value - earlier) < epsilon() ** 0.25, value, jnp.nan)
    # A slope that is still falling where the digits end may yet fall below 1.
    unsettled = rounds and slope < _SETTLED * earlier_slope
    value = jnp.where(slope >= _INFINITE_SLOPE, jnp.where(unsettled, jnp.nan, jnp.inf), value)
    never_fails = _at(times, jnp.minimum(count, len(hazards) - 1))[..., 0] == jnp.inf
    return jnp.where(never_fails, jnp.inf, value)


class _Squared(NamedTuple):
    """T², with the two methods that a mean needs."""

    life: Any

    def cumulative_hazard(self, t: Array) -> Array:
        return self.life.cumulative_hazard(jnp.sqrt(t))

    def inverse_cumulative_hazard(self, z: Array) -> Array:
        return self.life.inverse_cumulative_hazard(z) ** 2


def numerical_deviation(life: Any, rounds: bool) -> Array:
    """Both moments come from one rule, so that much of its error cancels in their difference."""
    log_mean, log_square = (numerical_log_mean(each, rounds) for each in (life, _Squared(life)))
    deviation = jnp.exp(log_mean) * jnp.sqrt(jnp.expm1(log_square - 2 * log_mean))
    return jnp.where(log_square == jnp.inf, jnp.inf, deviation)
