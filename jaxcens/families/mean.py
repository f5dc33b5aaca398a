"""The mean and the standard deviation of any lifetime: E[g(T)] = ∫ g(H⁻¹(z))·exp(−z) dz.

H is inverted as deep as it can be trusted. Beyond that, log H⁻¹ is continued in a straight line, which
is exact for a tail that falls as a power of t. Only such tails leave much of a moment out there.

A change point puts a kink in H⁻¹, and a gap between two modes a jump. Where the sum shows that, the moment
is integrated again by parts, over time, where S is smooth across a gap and the panels adapt to a kink.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import logsumexp

from jaxcens.backend.arrays import epsilon, floating, largest_log
from jaxcens.families.ends import at_inner_times
from jaxcens.families.support import ROUNDING_HAZARD
from jaxcens.numerics.adaptive import integrate_across_lanes, is_rough

_STEP = 0.125
_STEPS = np.arange(-3.0, 11.0, _STEP)
_HAZARDS = np.exp(_STEPS - np.exp(-_STEPS))
_LOG_WEIGHTS = np.log(_STEP * _HAZARDS * (1 + np.exp(-_STEPS))) - _HAZARDS
_LOG_WEIGHTS -= np.logaddexp.reduce(_LOG_WEIGHTS)
# Below this H, a formula's rounding moves the mean by nothing.
_CHECKED_FROM = 0.5
_INFINITE_SLOPE, _SETTLED = 0.999, 0.99


def _at(values: Array, index: Array) -> Array:
    return jnp.take_along_axis(jnp.broadcast_to(values, (*index.shape[:-1], values.shape[-1])), index, -1)


class _Line(NamedTuple):
    """log H⁻¹ at every node, drawn on with this `slope` from its value `end` at the hazard `reached`."""

    log_times: Array
    end: Array
    reached: Array
    slope: Array

    @classmethod
    def drawn_from(cls, log_times: Array, last: Array, order: int) -> "_Line":
        hazards = floating(_HAZARDS)
        end, reached = _at(log_times, last), _at(hazards, last)
        slope = (end - _at(log_times, last - 1)) / (reached - _at(hazards, last - 1))
        missing = [(0, 0)] * (log_times.ndim - 1) + [(0, len(hazards) - log_times.shape[-1])]
        beyond = end + jnp.minimum(slope, 1 / order) * (hazards - reached)
        whole = jnp.where(hazards <= reached, jnp.pad(log_times, missing), beyond)
        return cls(whole, end[..., 0], reached[..., 0], slope[..., 0])

    def log_moment(self, order: int) -> Array:
        return logsumexp(order * self.log_times + floating(_LOG_WEIGHTS), axis=-1)

    def tail(self, order: int, log_unit: Array) -> Array:
        """∫ S(t) d(t/unit)^order from the end on."""
        growth = jnp.minimum(order * self.slope, _INFINITE_SLOPE)
        return jnp.exp(order * (self.end - log_unit) - self.reached) * growth / (1 - growth)


@at_inner_times()
def _inverted(life: Any, rounds: bool) -> tuple[Array, Array, Array]:
    """log H⁻¹ at the nodes, how many of them can be trusted, and whether some units never fail."""
    depth = ROUNDING_HAZARD if rounds else 0.4 * largest_log()
    hazards = floating(_HAZARDS[depth >= _HAZARDS])
    life = jax.tree.map(lambda value: floating(value)[..., None], life)
    fixed = lax.stop_gradient(life)
    # Far out, a formula may overflow. Such nodes are found first, so no derivative passes through them.
    times = fixed.inverse_cumulative_hazard(hazards)
    reached, slopes = jax.jvp(fixed.cumulative_hazard, (times,), (jnp.ones_like(times),))
    usable = jnp.isfinite(jnp.log(times) + jnp.log(slopes))
    refined = life.inverse_cumulative_hazard(jnp.where(usable, hazards, 1))
    # Where rounding has made H a staircase, a root misses its hazard.
    trusted = (hazards < _CHECKED_FROM) | (usable & (jnp.abs(reached - hazards) < epsilon() ** 0.5 * hazards))
    count = jnp.sum(jnp.cumprod(trusted, axis=-1, dtype=int), axis=-1, keepdims=True)
    never_fails = _at(times, jnp.minimum(count, len(hazards) - 1))[..., 0] == jnp.inf
    return jnp.log(jnp.where(usable, refined, times)), count, never_fails


def _judged(life: Any, order: int, compute: Callable[[_Line, Array], Array]) -> Array:
    """`compute(line, exists)` if the moment of this order exists. It is inf if the integrand does not decay,
    and NaN if too much of it lies where the formula has lost its digits."""
    rounds = life._rounds()
    log_times, count, never_fails = _inverted(life, rounds)
    line = _Line.drawn_from(log_times, count - 1, order)
    earlier = _Line.drawn_from(lax.stop_gradient(log_times), count - 2, order)
    is_sure = jnp.abs(line.log_moment(order) - earlier.log_moment(order)) < epsilon() ** 0.25
    diverges = order * line.slope >= _INFINITE_SLOPE
    # A slope that is still falling where the digits end may yet fall far enough.
    unsettled = rounds and line.slope < _SETTLED * earlier.slope
    is_infinite, exists = never_fails | (diverges & ~jnp.bool_(unsettled)), is_sure & ~diverges & ~never_fails
    return jnp.where(exists, compute(line, exists), jnp.where(is_infinite, jnp.inf, jnp.nan))


def _by_parts(life: Any, line: _Line, log_centre: Array, sizes: list[Array], wanted: Array) -> list[Array]:
    """E[(T/centre − 1)ᵏ] for k = 1, or for 1 and 2. `sizes` has the rough size of each.

    With x = log(t/centre), that is ∫ S d(eˣ − 1)ᵏ above the centre, less ∫ F d(eˣ − 1)ᵏ below it.
    """

    def integrand(x: Array, given: tuple[Any, Array, Array, Array, Array]) -> Array:
        life, log_centre, size, order, side = given
        hazard = life.hazard_reached_by(jnp.exp(x + log_centre))
        # S is taken inside the exponential, where it makes up for a power that would overflow.
        mass = jnp.exp(order * x - jnp.where(side > 0, hazard, 0)) * jnp.where(
            side > 0, 1, jnp.expm1(-hazard)
        )
        return mass * jnp.where(order > 1, -2 * jnp.expm1(-x), 1) / size

    log_centre, lone_axes = lax.stop_gradient(log_centre), [1] * log_centre.ndim
    size = lax.stop_gradient(jnp.stack(jnp.broadcast_arrays(log_centre, *sizes)[1:]))
    order, side = (
        floating([1, 2][: len(sizes)]).reshape(-1, *lone_axes),
        floating([-1, 1]).reshape(2, 1, *lone_axes),
    )
    first = jnp.maximum(line.log_times[..., 0] - log_centre, np.log(epsilon()))
    low, high = jnp.where(side > 0, 0, first), jnp.where(side > 0, line.end - log_centre, 0)
    given = life, log_centre, size, order, side
    inner = size * integrate_across_lanes(integrand, given, low, high, wanted).sum(axis=0)

    # The integral's ends are held fixed, so the tail's start must be too.
    has_tail, held = wanted & (line.slope > 0), lax.stop_gradient(line.end)
    line = line._replace(
        end=held, reached=line.reached + (held - line.end) / jnp.where(has_tail, line.slope, 1)
    )
    tails = [line.tail(1, log_centre), line.tail(2, log_centre) - 2 * line.tail(1, log_centre)]
    return [part + jnp.where(has_tail, tail, 0) for part, tail in zip(inner, tails, strict=False)]


def numerical_log_mean(life: Any) -> Array:
    """log E[T]."""

    def log_mean(line: _Line, exists: Array) -> Array:
        summed = line.log_moment(1)
        rough = exists & is_rough(jnp.exp(line.log_times - summed[..., None] + floating(_LOG_WEIGHTS)), -1)
        (excess,) = _by_parts(life, line, summed, [floating(1)], rough)
        return jnp.where(rough, lax.stop_gradient(summed) + jnp.log1p(excess), summed)

    return _judged(life, 1, log_mean)


def numerical_deviation(life: Any) -> Array:
    """√E[(T − mean)²]. The squares are summed about the mean, so nothing cancels for a narrow lifetime."""

    def deviation(line: _Line, exists: Array) -> Array:
        log_mean, half_weights = line.log_moment(1), floating(_LOG_WEIGHTS / 2)
        squares = (jnp.exp(line.log_times - log_mean[..., None] + half_weights) - jnp.exp(half_weights)) ** 2
        variance = squares.sum(axis=-1)
        # In a lifetime that is narrower than this, what looks rough is rounding.
        rough = exists & is_rough(squares, -1) & (variance > epsilon() ** 0.75)
        first, second = _by_parts(life, line, log_mean, [jnp.sqrt(variance), variance], rough)
        log_unit = jnp.where(rough, lax.stop_gradient(log_mean), log_mean)
        return jnp.exp(log_unit) * jnp.sqrt(jnp.where(rough, second - first**2, variance))

    return _judged(life, 2, deviation)
