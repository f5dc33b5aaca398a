"""The search for a maximum where thresholds must lie below the first failure. Everything is lanewise.

The likelihood often has no bound at the first failure, so no climb can be trusted to find the peak inside.
Instead the gap below that failure is held at a range of sizes while the rest is fitted, and a climb starts
only where that profile turns down.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcens.backend.arrays import PyTree, epsilon, floating, select
from jaxcens.backend.lanes import count_lanes
from jaxcens.families.family import Known
from jaxcens.inference.criterion import Criterion
from jaxcens.inference.problem import newton, pose
from jaxcens.models.model import Model
from jaxcens.numerics.status import Status, first_cause

# In units of the data's spread. The first gap is none, and the second nearly none.
_GAPS = np.r_[0, np.exp([-14.0, -11.0, -8.5, -6.5, -5.0]), np.exp(np.arange(-4, 6.1, 0.5))]
_STEPS = 60
_SMALLEST_GAP_IN_ROUNDINGS, _LEVEL = 64, 1e-3
# A profile that rises or falls by less than this, or by fewer roundings of its height, is flat.
_FLAT, _FLAT_IN_ROUNDINGS = 1e-4, 64


class _Held(NamedTuple):
    """The fit at one gap. `rise` is the slope of the profile in the gap's logarithm."""

    values: dict[str, Array]
    height: Array
    rise: Array


def _profile(model: Model, known: Known, data: PyTree, criterion: Criterion, names: list[str]) -> _Held:
    """With the gaps down the first axis."""
    bounds, spread = model.time_unit(data), model.spread(data)
    lanes = floating(jnp.zeros(count_lanes((known, data))))

    def at_gap(size: Array) -> _Held:
        least = {name: _SMALLEST_GAP_IN_ROUNDINGS * epsilon() * jnp.abs(bounds[name]) for name in names}
        gaps = {name: jnp.where(size > 0, size * spread + least[name], 0) + lanes for name in names}
        held = {name: bounds[name] - gaps[name] for name in names}
        problem = pose(model, {**known, **held}, data, criterion)
        best = newton(problem, problem.start, _STEPS)
        values = problem.values_at(best)

        def height(held: Known) -> Array:
            return criterion.value(model, model.kind(**known, **values, **held), data)

        rise = -jax.jvp(height, (held,), (gaps,))[1]
        return _Held(values | held, jnp.where(best.is_peak, best.value, jnp.nan), rise)

    return lax.map(at_gap, floating(_GAPS))


def _at(profile: PyTree, index: Array) -> PyTree:
    return jax.tree.map(lambda x: jnp.take_along_axis(x, index[None], 0)[0], profile)


def _turns(heights: Array, rises: Array) -> Array:
    """Whether a peak lies between each gap and the next. On a plateau the slope's sign is only noise."""
    top = jnp.maximum(heights[:-1], heights[1:])
    found = jnp.where(jnp.isfinite(heights), heights, jnp.inf)
    climb = jnp.maximum(rises[:-1], top - lax.cummin(found)[:-1])
    fall = jnp.maximum(-rises[1:], top - lax.cummin(found, reverse=True)[1:])
    stands_out = jnp.minimum(climb, fall) > jnp.maximum(_FLAT, _FLAT_IN_ROUNDINGS * epsilon() * jnp.abs(top))
    return (rises[:-1] > 0) & (rises[1:] <= 0) & jnp.isfinite(heights[:-1] + heights[1:]) & stands_out


def search_below_the_first_failure(
    model: Model, known: Known, data: PyTree, criterion: Criterion, names: list[str]
) -> tuple[dict[str, Array], Array]:
    """The highest peak inside, or else the first failure if the criterion is bounded there. With a status."""
    profile = _profile(model, known, data, criterion, names)
    heights = jnp.nan_to_num(profile.height, nan=-jnp.inf, posinf=jnp.inf, neginf=-jnp.inf)
    near, far = heights[1:-1], heights[2:]
    turns = _turns(heights[1:], profile.rise[1:])
    turn = jnp.argmax(jnp.where(turns, jnp.maximum(near, far), -jnp.inf), axis=0)
    start = _at(profile.values, turn + 1 + _at(far > near, turn))
    problem = pose(model, known, data, criterion, start)
    has_turn = turns.any(axis=0)
    best = newton(problem, [jnp.where(has_turn, u, jnp.nan) for u in problem.start], _STEPS)

    is_bounded = jnp.abs(heights[0] - heights[1]) <= _LEVEL + 2 * jnp.abs(profile.rise[1])
    at_the_end = is_bounded & (heights[0] >= jnp.max(heights, axis=0) - _LEVEL)
    status = first_cause(
        model.obstacle(data, model.free(known)),
        (has_turn & ~best.is_peak, Status.NOT_CONVERGED),
        (~has_turn & ~at_the_end, Status.NO_FINITE_MLE),
    )
    at_the_first_failure = {name: x[0] for name, x in profile.values.items()}
    return select(has_turn, problem.values_at(best), at_the_first_failure), status
