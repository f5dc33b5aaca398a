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

from jaxcens.numerics.arrays import Number, PyTree, Vector, epsilon, floating, select
from jaxcens.numerics.lanes import count_lanes, revisit
from jaxcens.numerics.small_algebra import dot, expand, factorise, largest, negated

# An objective gives its value and a companion, such as a profiled parameter, to report at the optimum.
Objective = Callable[[Vector], tuple[Array, Array]]

_FIRST_RADIUS, _LARGEST_RADIUS = 2.0, 6.0
_STRAGGLERS = 16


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
    curvature: Array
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
        curvature=zero + jnp.nan,
        boost=zero + 1,
        radius=zero + _FIRST_RADIUS,
        taken=zero,
        outcome=zero + Outcome.RUNNING,
    )


def _halley(old: Ascent, curvature: Array, newton: Array) -> tuple[Array, Array]:
    """In one dimension the last two curvatures give a third derivative for free.

    Returns Halley's factor for the step, and the factor by which it shrinks the error that is left.
    """
    bend = (curvature - old.curvature) / old.step[0] * newton / (2 * curvature)
    usable = (jnp.abs(bend) < 0.25) & (curvature < 0)
    return jnp.where(usable, 1 / (1 + bend), 1), jnp.where(usable, jnp.clip(jnp.abs(old.step[0]), 0.01, 1), 1)


def _advance(objective: Objective, old: Ascent) -> Ascent:
    trial = [x + dx for x, dx in zip(old.point, old.step, strict=True)]
    (value, companion), slopes, curves = expand(jax.jit(objective), trial)
    gradient = [slope[0] for slope in slopes]
    hessian = [[entry[0] for entry in row] for row in curves]

    size = jnp.maximum(jnp.abs(value), 100)
    flatness = epsilon() ** 0.58 * size / 100
    factors = factorise(negated(hessian), flatness)
    newton = factors.solve(gradient)
    length, gain = largest(newton), dot(newton, gradient)

    # Convergence is quadratic, so taking one last step of this size leaves about its square.
    tolerance = min(2.5 * epsilon() ** 0.25, 0.01)
    stretch, shrinkage = _halley(old, hessian[0][0], newton[0]) if len(trial) == 1 else (1.0, 1.0)
    peak = factors.definite & (jnp.maximum(length**2, gain / 10) * shrinkage < tolerance**2)
    plateau = factors.singular & (gain < 10 * flatness)
    no_worse = value >= old.value - 64 * epsilon() * size
    # Close to a peak the gain can be smaller than the rounding error of the value.
    near_peak = factors.definite & (gain < 10 * tolerance**2) & (value >= old.value - tolerance)
    accepted = jnp.isfinite(value + gain) & (no_worse | near_peak)

    # Towards an asymptote Newton's steps keep one length. Doubling them gets there in a few.
    drifting = (dot(newton, old.step) > 0) & (length > 0.8 * old.newton_length) & (length > 0.3)
    boost = jnp.where(drifting, jnp.minimum(2 * old.boost, _LARGEST_RADIUS), 1)
    radius = jnp.clip(2 * largest(old.step), old.radius, _LARGEST_RADIUS)
    step = [dx * jnp.minimum(jnp.where(drifting, boost, stretch), radius / length) for dx in newton]
    bend = [dot([entry[1] for entry in row], step) / 2 for row in curves]
    extrapolated = companion + dot([slope[1] + b for slope, b in zip(slopes, bend, strict=True)], step)
    forward = Ascent(
        point=[x + jnp.where(peak, dx, 0) for x, dx in zip(trial, step, strict=True)],
        value=value + jnp.where(peak, gain / 2, 0),
        companion=jnp.where(peak, extrapolated, companion),
        step=step,
        newton_length=length,
        curvature=hessian[0][0],
        boost=boost,
        radius=radius,
        taken=old.taken + 1,
        outcome=floating(jnp.where(peak, Outcome.PEAK, jnp.where(plateau, Outcome.PLATEAU, Outcome.RUNNING))),
    )
    shorter = largest(old.step) / 4
    back = old._replace(
        step=[dx / 4 for dx in old.step],
        boost=jnp.ones_like(boost),
        radius=shorter,
        taken=old.taken + 1,
        outcome=floating(jnp.where(shorter > 100 * epsilon(), Outcome.RUNNING, Outcome.STALLED)),
    )
    return select(accepted, forward, back)


def _running(state: Ascent, steps: Number) -> Array:
    return (state.outcome == Outcome.RUNNING) & (state.taken < steps)


def _ascend(objective: Objective, state: Ascent, steps: Number, leave: int = 0) -> Ascent:
    return lax.while_loop(
        lambda state: jnp.sum(_running(state, steps)) > leave,
        lambda state: select(_running(state, steps), _advance(objective, state), state),
        state,
    )


def maximise(function: Callable[[Vector], Array], start: Vector, steps: Number = 100) -> Ascent:
    """Climb `function` from `start`, whose coordinates share one shape: that of the batch."""
    return _ascend(lambda point: (function(point), jnp.zeros_like(point[0])), begin(start), steps)


def maximise_lanes(
    build: Callable[[PyTree], Objective], start: Vector, data: PyTree, steps: Number
) -> Ascent:
    """Climb `build(data)` in each lane. The last few lanes are packed together, so the rest do not wait."""
    lanes = count_lanes((start, data))
    state = begin([jnp.broadcast_to(x, (*x.shape[:-1], lanes)) for x in start])
    if lanes < 8 * _STRAGGLERS or state.value.ndim > 1:
        return _ascend(build(data), state, steps)
    width = lanes // _STRAGGLERS
    state = _ascend(build(data), state, steps, leave=2 * width)
    return revisit(
        lambda few, data: _ascend(build(data), few, steps), state, data, _running(state, steps), width
    )
