"""Safeguarded Newton ascent for a batch of small problems.

Each step costs one evaluation. A step that lowers the objective is cut back and tried again, an
indefinite Hessian has its pivots reflected, and no step is longer than a radius that adapts.
"""

import enum
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import Number, PyTree, Vector, epsilon, floating, select
from jaxcens.backend.lanes import count_lanes, revisit
from jaxcens.numerics.derivatives import WRITTEN_OUT, Expansion, expand_each
from jaxcens.numerics.small_algebra import Factors, StackedFactors, dot, factorise, largest, negated, times

# An objective gives its value and a companion, such as a profiled parameter, to report at the optimum.
Objective = Callable[[Vector], tuple[Array, Array]]

_FIRST_RADIUS, _LARGEST_RADIUS = 2.0, 6.0
# Of at least so many lanes, one in so many is left to go on in packs. Often few are, so packs are small.
_FEWEST_PACKED_FROM, _STRAGGLERS = 128, 8
_PACKS, _FEWEST_PACKED = 4, 8
# A rejected step is cut to this share.
_CUT_BACK = 0.25
# An objective sums many terms, so it is taken to be at least this large where its rounding matters.
_LEAST_SIZE = 100
_ROUNDINGS_OF_A_VALUE, _ROUNDINGS_OF_A_STEP = 64, 100
# A curvature under epsilon to this power, about 1e-9 in float64, is flat.
_FLAT_POWER = 0.58
# A predicted gain is compared with a squared length, or a curvature, to within this factor.
_GAIN_SLACK = 10
# Steps that are this long, and keep this share of their length, are running towards an asymptote.
_DRIFT_LENGTH, _DRIFT_SHARE = 0.3, 0.8


class Outcome(enum.IntEnum):
    RUNNING = 0
    PEAK = 1
    PLATEAU = 2
    STALLED = 3


class Ascent(NamedTuple):
    """The best point so far, and what the next step needs. `outcome` stays RUNNING if the steps run out."""

    point: Vector
    value: Array
    companion: Array
    step: Vector
    newton_length: Array
    second_derivative: Array
    boost: Array
    radius: Array
    taken: Array
    outcome: Array


def begin(start: Vector) -> Ascent:
    point = list(jnp.broadcast_arrays(*map(floating, start)))
    zero = jnp.zeros_like(point[0])
    return Ascent(
        point=point,
        value=zero - jnp.inf,
        companion=zero,
        step=[zero] * len(point),
        newton_length=zero + jnp.inf,
        second_derivative=zero + jnp.nan,
        boost=zero + 1,
        radius=zero + _FIRST_RADIUS,
        taken=zero,
        outcome=zero + Outcome.RUNNING,
    )


def halley(
    second_derivative: Array, newton: Array, last_second_derivative: Array, last_step: Array
) -> tuple[Array, Array]:
    """In one dimension the last two curvatures give a third derivative for free.

    Returns Halley's factor for the step, and the factor by which it shrinks the error that is left.
    """
    bend = (second_derivative - last_second_derivative) / last_step * newton / (2 * second_derivative)
    usable = (jnp.abs(bend) < 0.25) & (second_derivative < 0)
    return jnp.where(usable, 1 / (1 + bend), 1), jnp.where(usable, jnp.clip(jnp.abs(last_step), 0.01, 1), 1)


class _Trial(NamedTuple):
    """A point that is tried, and Newton's step from there: its `length`, and twice the `gain` it predicts.

    `flatness` is the curvature that counts as none.
    """

    point: Vector
    value: Array
    second_derivative: Array
    factors: Factors | StackedFactors
    flatness: Array
    newton: Vector
    length: Array
    gain: Array


def _after(companion: Expansion, step: Vector) -> Array:
    """Its value after a step that is not evaluated, to second order."""
    bends = times(companion.hessian, step)
    midway = [slope + bend / 2 for slope, bend in zip(companion.gradient, bends, strict=True)]
    return companion.value + dot(midway, step)


def _size(value: Array) -> Array:
    return jnp.maximum(jnp.abs(value), _LEAST_SIZE)


def _tolerance() -> float:
    """Convergence is quadratic, so taking one last step of this size leaves about its square."""
    return min(2.5 * epsilon() ** 0.25, 0.01)


def _try(objective: Objective, old: Ascent, written_out: int) -> tuple[_Trial, Expansion]:
    point = [x + dx for x, dx in zip(old.point, old.step, strict=True)]
    (value, gradient, hessian), companion = expand_each(jax.jit(objective), point, written_out)
    flatness = epsilon() ** _FLAT_POWER * _size(value) / _LEAST_SIZE
    factors = factorise(negated(hessian), flatness)
    newton = factors.solve(gradient)
    trial = _Trial(
        point, value, hessian[0][0], factors, flatness, newton, largest(newton), dot(newton, gradient)
    )
    return trial, companion


def _is_accepted(trial: _Trial, old: Ascent) -> Array:
    no_worse = trial.value >= old.value - _ROUNDINGS_OF_A_VALUE * epsilon() * _size(trial.value)
    # Close to a peak the gain can be smaller than the rounding error of the value.
    is_close = trial.factors.definite & (trial.gain < _GAIN_SLACK * _tolerance() ** 2)
    near_peak = is_close & (trial.value >= old.value - _tolerance())
    return jnp.isfinite(trial.value + trial.gain) & (no_worse | near_peak)


def _verdict(trial: _Trial, shrinkage: Number) -> Array:
    error_left = jnp.maximum(trial.length**2, trial.gain / _GAIN_SLACK) * shrinkage
    peak = trial.factors.definite & (error_left < _tolerance() ** 2)
    plateau = trial.factors.singular & (trial.gain < _GAIN_SLACK * trial.flatness)
    return floating(jnp.where(peak, Outcome.PEAK, jnp.where(plateau, Outcome.PLATEAU, Outcome.RUNNING)))


def _next_step(trial: _Trial, old: Ascent, stretch: Number) -> tuple[Vector, Array, Array]:
    """The step, its boost and its radius.

    Towards an asymptote Newton's steps keep one length. Doubling them gets there in a few.
    """
    keeps_length = (trial.length > _DRIFT_SHARE * old.newton_length) & (trial.length > _DRIFT_LENGTH)
    drifting = (dot(trial.newton, old.step) > 0) & keeps_length
    boost = jnp.where(drifting, jnp.minimum(2 * old.boost, _LARGEST_RADIUS), 1)
    radius = jnp.clip(2 * largest(old.step), old.radius, _LARGEST_RADIUS)
    factor = jnp.minimum(jnp.where(drifting, boost, stretch), radius / trial.length)
    return [dx * factor for dx in trial.newton], boost, radius


def _forward(trial: _Trial, companion: Expansion, old: Ascent) -> Ascent:
    """Move to the trial. At a peak the last small step is taken too, without another evaluation."""
    stretch: Number = 1.0
    shrinkage: Number = 1.0
    if len(trial.point) == 1:
        stretch, shrinkage = halley(
            trial.second_derivative, trial.newton[0], old.second_derivative, old.step[0]
        )
    outcome, (step, boost, radius) = _verdict(trial, shrinkage), _next_step(trial, old, stretch)
    peak = outcome == Outcome.PEAK
    return Ascent(
        point=[x + jnp.where(peak, dx, 0) for x, dx in zip(trial.point, step, strict=True)],
        value=trial.value + jnp.where(peak, trial.gain / 2, 0),
        companion=jnp.where(peak, _after(companion, step), companion.value),
        step=step,
        newton_length=trial.length,
        second_derivative=trial.second_derivative,
        boost=boost,
        radius=radius,
        taken=old.taken + 1,
        outcome=outcome,
    )


def _back(old: Ascent) -> Ascent:
    """Stay, and try a shorter step next."""
    shorter = largest(old.step) * _CUT_BACK
    can_move = shorter > _ROUNDINGS_OF_A_STEP * epsilon()
    return old._replace(
        step=[dx * _CUT_BACK for dx in old.step],
        boost=jnp.ones_like(old.boost),
        radius=shorter,
        taken=old.taken + 1,
        outcome=floating(jnp.where(can_move, Outcome.RUNNING, Outcome.STALLED)),
    )


def _advance(objective: Objective, old: Ascent, written_out: int) -> Ascent:
    trial, companion = _try(objective, old, written_out)
    return select(_is_accepted(trial, old), _forward(trial, companion, old), _back(old))


def _running(state: Ascent, steps: Number) -> Array:
    return (state.outcome == Outcome.RUNNING) & (state.taken < steps)


def _ascend(
    objective: Objective, state: Ascent, steps: Number, written_out: int = WRITTEN_OUT, leave: int = 0
) -> Ascent:
    return lax.while_loop(
        lambda state: jnp.sum(_running(state, steps)) > leave,
        lambda state: select(_running(state, steps), _advance(objective, state, written_out), state),
        state,
    )


def maximise(function: Callable[[Vector], Array], start: Vector, steps: Number = 100) -> Ascent:
    """Climb `function` from `start`, whose coordinates share one shape: that of the batch."""
    return _ascend(lambda point: (function(point), jnp.zeros_like(point[0])), begin(start), steps)


def maximise_lanes(
    build: Callable[[PyTree], Objective],
    start: Vector,
    data: PyTree,
    steps: Number,
    written_out: int = WRITTEN_OUT,
) -> Ascent:
    """Climb `build(data)` in each lane. The last few lanes are packed together, so the rest do not wait."""
    lanes = count_lanes((start, data))
    state = begin([jnp.broadcast_to(x, (*x.shape[:-1], lanes)) for x in start])
    if lanes < _FEWEST_PACKED_FROM or state.value.ndim > 1:
        return _ascend(build(data), state, steps, written_out)
    left = lanes // _STRAGGLERS
    state = _ascend(build(data), state, steps, written_out, leave=left)

    def go_on(few: Ascent, given: tuple[PyTree, Array]) -> Ascent:
        return _ascend(build(given[0]), few, given[1], written_out)

    return revisit(
        go_on,
        state,
        (data, jnp.atleast_1d(steps)),
        _running(state, steps),
        max(left // _PACKS, _FEWEST_PACKED),
    )
