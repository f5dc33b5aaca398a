"""The search for a maximum where an end of the support must stay beyond the data. Everything is lanewise.

The likelihood often has no bound where the end meets the data, so no climb can be trusted to find the peak
inside. Instead the gap between them is held at a range of sizes while the rest is fitted, and a climb starts
only where that profile turns down.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcens.backend.arrays import PyTree, Vector, epsilon, floating, select
from jaxcens.backend.lanes import count_lanes
from jaxcens.families.family import Known
from jaxcens.families.parameters import ends_of
from jaxcens.inference.criterion import Criterion
from jaxcens.inference.problem import Best, Problem, newton, pose
from jaxcens.models.model import Model
from jaxcens.numerics.newton import Objective, maximise_lanes
from jaxcens.numerics.status import Status, first_cause

# In units of the data's spread. The first gap is none, and the second nearly none.
_GAPS = np.r_[0, np.exp([-14.0, -11.0, -8.5, -6.5, -5.0]), np.exp(np.arange(-4, 6.1, 0.5))]
_STEPS = 60
_SMALLEST_GAP_IN_ROUNDINGS, _LEVEL = 64, 1e-3
# A profile that rises or falls by less than this, or by fewer roundings of its height, is flat.
_FLAT, _FLAT_IN_ROUNDINGS = 1e-4, 64
# Of several ends, one that a climb brings this close has met the data. At this coordinate its gap is none.
_MET, _NO_GAP = 1e-5, 800.0
_SMALL_GAP = 4


class _Held(NamedTuple):
    """The fit at one gap. `rise` is the slope of the profile in the gap's logarithm."""

    values: dict[str, Array]
    height: Array
    rise: Array


def _profile(model: Model, known: Known, data: PyTree, criterion: Criterion, names: list[str]) -> _Held:
    """With the gaps down the first axis."""
    bounds, spread, ends = model.time_unit(data), model.spread(data), ends_of(model.kind)
    lanes = floating(jnp.zeros(count_lanes((known, data))))

    def at_gap(size: Array) -> _Held:
        least = {name: _SMALLEST_GAP_IN_ROUNDINGS * epsilon() * jnp.abs(bounds[name]) for name in names}
        units = {name: ends[name].gap_unit(bounds[name], spread) for name in names}
        gaps = {name: jnp.where(size > 0, size * units[name] + least[name], 0) + lanes for name in names}

        def beside(gaps: Known) -> dict[str, Array]:
            return {name: ends[name].beside(bounds[name], gaps[name]) for name in names}

        held = beside(gaps)
        problem = pose(model, {**known, **held}, data, criterion)
        best = newton(problem, problem.start, _STEPS)
        values = problem.values_at(best)

        def height(gaps: Known) -> Array:
            return criterion.value(model, model.kind(**known, **values, **beside(gaps)), data)

        rise = jax.jvp(height, (gaps,), (gaps,))[1]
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


def _at_their_bounds(problem: Problem, has_met: Known, point: Vector) -> Vector:
    ends, pairs = ends_of(problem.model.kind), zip(problem.space.domains, point, strict=True)
    return [jnp.where(has_met[x] > 0, -ends[x].side * _NO_GAP, u) if x in has_met else u for x, u in pairs]


def _with_ends_held(given: tuple[Problem, Known]) -> Objective:
    """A penalty on the coordinate of each end that is held gives it a peak."""
    problem, has_met = given

    def objective(point: Vector) -> tuple[Array, Array]:
        value, log_multiplier = problem.objective(_at_their_bounds(problem, has_met, point))
        pairs = zip(problem.space.domains, point, strict=True)
        return value - sum(has_met[x] * u**2 / 2 for x, u in pairs if x in has_met), log_multiplier

    return objective


def _settled_apart(problem: Problem, best: Best, names: list[str], spread: Array) -> Best:
    """Of several ends, some may meet the data while others peak inside. A bounded likelihood lets a climb
    take the first kind close, and they are then held there."""
    values = problem.values_at(best)
    bounds, ends = problem.time_unit, ends_of(problem.model.kind)
    has_met = {
        x: floating(jnp.abs(values[x] - bounds[x]) < _MET * ends[x].gap_unit(bounds[x], spread))
        for x in names
    }
    pairs = zip(problem.space.domains, best.point, strict=True)
    start = [u * (1 - has_met.get(name, 0)) for name, u in pairs]
    ascent = maximise_lanes(_with_ends_held, start, (problem, has_met), _STEPS)
    held = Best(
        _at_their_bounds(problem, has_met, ascent.point), ascent.value, ascent.companion, ascent.outcome
    )
    return select(held.is_peak & (jnp.abs(held.value - best.value) <= _LEVEL), held, best)


def search_beyond_the_data(
    model: Model, known: Known, data: PyTree, criterion: Criterion, names: list[str]
) -> tuple[dict[str, Array], Array]:
    """The highest peak inside, or else the data's end if the criterion is bounded there. With a status."""
    profile = _profile(model, known, data, criterion, names)
    heights = jnp.nan_to_num(profile.height, nan=-jnp.inf, posinf=jnp.inf, neginf=-jnp.inf)
    near, far = heights[1:-1], heights[2:]
    turns = _turns(heights[1:], profile.rise[1:])
    turn = jnp.argmax(jnp.where(turns, jnp.maximum(near, far), -jnp.inf), axis=0)
    has_turn = turns.any(axis=0)
    is_bounded = jnp.abs(heights[0] - heights[1]) <= _LEVEL + 2 * jnp.abs(profile.rise[1])
    at_the_end = is_bounded & (heights[0] >= jnp.max(heights, axis=0) - _LEVEL)

    start = _at(profile.values, jnp.where(has_turn, turn + 1 + _at(far > near, turn), _SMALL_GAP))
    problem, climbs = pose(model, known, data, criterion, start), has_turn | (at_the_end & (len(names) > 1))
    best = newton(problem, [jnp.where(climbs, u, jnp.nan) for u in problem.start], _STEPS)
    if len(names) > 1:
        best = _settled_apart(problem, best, names, model.spread(data))
        has_turn |= climbs & (best.value > heights[0] + _LEVEL**2)
    status = first_cause(
        model.obstacle(data, model.free(known)),
        (has_turn & ~best.is_peak, Status.NOT_CONVERGED),
        (~has_turn & ~at_the_end, Status.NO_FINITE_MLE),
    )
    at_the_bounds = {name: x[0] for name, x in profile.values.items()}
    return select(has_turn, problem.values_at(best), at_the_bounds), status
