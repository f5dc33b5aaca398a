"""The search for the highest of a likelihood's peaks. Everything is lanewise.

It is a multistart search. Other peaks nearly always lie along a ridge, where one parameter makes up for
another. So a quadratic penalty moves each coordinate away from the first peak, in a few pulls each way,
while the others follow the ridge. Each pull gives a start, from which the point climbs to the nearest peak or
edge. A few fixed starts along each axis look for peaks that no ridge leads to. The last start is the
preferred point, if any. A model that knows where its peaks lie, as a mixture does, gives the starts itself.
"""

import enum
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcens.backend.arrays import Vector, epsilon, floating, select
from jaxcens.inference.problem import Best, Problem
from jaxcens.numerics.newton import Objective, Outcome, maximise_lanes

# In unconstrained coordinates: the logarithm, for a positive parameter.
_PULLS, _AXIS_STARTS = (3.0, 10.0), (-6.0, -2.5, 2.5)
# Both are in log-likelihood for each failure. A ridge is given up once it has fallen by the second.
_STIFFNESS, _DEEPEST_VALLEY = 0.5, 0.3
# A peak this far below the highest does not count, and is often only rounding.
_COUNTS_WITHIN = 5.0
# Two climbs that end closer than this have found one peak.
_APART = 0.05


class Move(enum.IntEnum):
    CLIMB = 0
    FIRST_PULL = 1
    PULL = 2
    LET_GO = 3
    FROM_AN_AXIS = 4
    FROM_PREFERRED = 5
    FROM_THE_MODEL = 6


_STEPS = {
    Move.CLIMB: 150,
    Move.FROM_PREFERRED: 150,
    Move.FROM_THE_MODEL: 80,
    Move.FIRST_PULL: 10,
    Move.PULL: 16,
    Move.LET_GO: 150,
    Move.FROM_AN_AXIS: 24,
}


class Multistart(NamedTuple):
    """The highest point found. `several_peaks` says whether another was found too.

    One of the same height counts only where there is a preferred point to decide between them.
    """

    best: Best
    several_peaks: Array


class _Search(NamedTuple):
    """`home` is where the pulls start, and `held` where the last one ended: NaN once its ridge is given up.
    `runner_up` is the highest of the other peaks, and `first_peak` the height of the one first found."""

    best: Best
    home: Vector
    held: Vector
    runner_up: Array
    first_peak: Array


def _moves(size: int, has_preferred: bool, given: int) -> tuple[Array, Array]:
    """Each turn's move, and its offset in every coordinate. The starts that are `given` follow the first."""
    turns = [(Move.CLIMB, np.zeros(size)), *[(Move.FROM_THE_MODEL, np.zeros(size))] * given]
    for axis in () if given else np.eye(size):
        for side in (-1, 1):
            for pull in _PULLS:
                turns += [(Move.FIRST_PULL if pull == _PULLS[0] else Move.PULL, side * pull * axis)]
                turns += [(Move.LET_GO, np.zeros(size))]
        turns += [(Move.FROM_AN_AXIS, offset * axis) for offset in _AXIS_STARTS]
    if has_preferred:
        turns.append((Move.FROM_PREFERRED, np.zeros(size)))
    return jnp.array([move for move, _ in turns]), floating(np.array([offset for _, offset in turns]))


def _with_springs(given: tuple[Problem, Vector, Vector]) -> Objective:
    problem, stiffnesses, anchors = given

    def objective(point: Vector) -> tuple[Array, Array]:
        value, log_multiplier = problem.objective(point)
        if (spoilt := problem.model.is_spoilt(problem.space.model(point))) is not None:
            value = jnp.where(spoilt, -jnp.inf, value)
        springs = zip(stiffnesses, anchors, point, strict=True)
        return value - sum(k / 2 * (x - anchor) ** 2 for k, anchor, x in springs), log_multiplier

    return objective


def _distance(one: Vector, other: Vector) -> Array:
    return jnp.sqrt(sum((x - y) ** 2 for x, y in zip(one, other, strict=True)))


def _record(state: _Search, end: Best, problem: Problem) -> _Search:
    """Take note of where a free climb ended. Of two equal peaks the first stays, unless one is preferred."""
    preferred, has_collapsed = problem.preferred, problem.collapses(end)
    end = end._replace(outcome=jnp.where(has_collapsed, Outcome.STALLED, end.outcome))
    same_height = jnp.abs(end.value - state.best.value) < epsilon() ** (1 / 3)
    is_tie = same_height & state.best.is_peak & end.is_peak
    wins, is_rival = (end.rank > state.best.rank) & ~is_tie, ~same_height
    if problem.model.has_mixtures:
        # The likelihood has no bound where a part collapses, so any other end is better, however low.
        is_first, was_collapsed = state.best.value == -jnp.inf, problem.collapses(state.best)
        is_sound = ~has_collapsed & jnp.isfinite(end.value)
        wins = jnp.where(has_collapsed, is_first & wins, wins | (was_collapsed & is_sound))
    # Two peaks of a mixture have one height if its parts have traded names, and are then the same.
    elif preferred is not None:
        is_twin = is_tie & (_distance(end.point, state.best.point) > _APART)
        wins |= is_twin & (_distance(end.point, preferred) < _distance(state.best.point, preferred))
        is_rival |= is_twin
    loser = select(wins, state.best, end)
    return state._replace(
        best=select(wins, end, state.best),
        runner_up=jnp.maximum(state.runner_up, jnp.where(loser.is_peak & is_rival, loser.value, -jnp.inf)),
    )


def multistart(problem: Problem, start: Vector) -> Multistart:
    """Climb from `start`, and then look for anything higher. A lane whose start is NaN is left out."""
    others = problem.model.other_starts(problem.fixed, problem.data)
    given = [u + 0 * x for u, x in zip(problem.space.point(others), start, strict=True)] if others else []

    # One loop makes every move, so that Newton's method is compiled once.
    def turn(state: _Search, step: tuple[Array, ...]) -> tuple[_Search, None]:
        move, offset, number = step
        pulling = (move == Move.FIRST_PULL) | (move == Move.PULL)
        origins = {
            Move.CLIMB: start,
            Move.FIRST_PULL: state.home,
            Move.PULL: state.held,
            Move.LET_GO: state.held,
            Move.FROM_AN_AXIS: [
                u + dx + 0 * x for u, dx, x in zip(problem.start, offset, start, strict=True)
            ],
            Move.FROM_PREFERRED: [u + 0 * x for u, x in zip(problem.preferred or start, start, strict=True)],
            Move.FROM_THE_MODEL: [u[jnp.clip(number - 1, 0, len(u) - 1)] for u in given] or start,
        }
        origin = jax.tree.map(lambda *ways: jnp.stack(ways)[move], *map(origins.get, Move))
        stiffnesses = [jnp.where(pulling & (dx != 0), _STIFFNESS * problem.events, 0) for dx in offset]
        anchors = [x + dx for x, dx in zip(state.home, offset, strict=True)]
        steps = jnp.array([_STEPS[way] for way in Move])[move]
        ascent = maximise_lanes(
            _with_springs, origin, (problem, stiffnesses, anchors), steps, problem.written_out
        )
        end = Best(ascent.point, ascent.value, ascent.companion, ascent.outcome)

        on_a_ridge = end.value > state.best.value - _DEEPEST_VALLEY * problem.events - _COUNTS_WITHIN
        pulled = state._replace(held=[jnp.where(on_a_ridge, x, jnp.nan) for x in end.point])
        first = state._replace(home=end.point, first_peak=end.value)
        climbed = _record(select((move == Move.CLIMB) & end.is_peak, first, state), end, problem)
        return select(pulling, pulled, climbed), None

    zero = jnp.zeros_like(start[0])
    nowhere = Best(start, zero - jnp.inf, zero, zero + Outcome.STALLED)
    home = [u + 0 * x for u, x in zip(problem.start, start, strict=True)]
    moves = _moves(len(start), problem.preferred is not None, len(given[0]) if given else 0)
    steps = *moves, jnp.arange(len(moves[0]))
    state = lax.scan(turn, _Search(nowhere, home, home, zero - jnp.inf, zero + jnp.nan), steps)[0]
    overtaken = state.best.value > state.first_peak + epsilon() ** (1 / 3)
    return Multistart(state.best, overtaken | (state.runner_up > state.best.value - _COUNTS_WITHIN))
