"""The search for the highest of a likelihood's peaks. Everything is lanewise.

Rival peaks nearly always lie along a ridge, where one parameter makes up for another. So a spring drags
each coordinate away from the first peak, in a few pulls each way, while the others follow the ridge.
After each pull the point is let go, and climbs to whatever peak or edge is nearest. A few leaps along
each axis then look for peaks that no ridge leads to. A last climb starts at the preferred point, if any.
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
_PULLS, _LEAPS = (3.0, 10.0), (-6.0, -2.5, 2.5)
# Both are in log-likelihood for each failure. A ridge is given up once it has fallen by the second.
_STIFFNESS, _DEEPEST_VALLEY = 0.5, 0.3
# A peak this far below the highest is no rival, and is often only rounding.
_RIVALRY = 5.0
# Two climbs that end closer than this have found one peak.
_APART = 0.05


class Move(enum.IntEnum):
    CLIMB = 0
    FIRST_PULL = 1
    PULL = 2
    LET_GO = 3
    LEAP = 4
    FROM_PREFERRED = 5


_STEPS = {
    Move.CLIMB: 150,
    Move.FROM_PREFERRED: 150,
    Move.FIRST_PULL: 10,
    Move.PULL: 16,
    Move.LET_GO: 150,
    Move.LEAP: 24,
}


class Survey(NamedTuple):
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


def _moves(size: int, has_preferred: bool) -> tuple[Array, Array]:
    """Each turn's move, and its offset in every coordinate."""
    turns = [(Move.CLIMB, np.zeros(size))]
    for axis in np.eye(size):
        for side in (-1, 1):
            for pull in _PULLS:
                turns += [(Move.FIRST_PULL if pull == _PULLS[0] else Move.PULL, side * pull * axis)]
                turns += [(Move.LET_GO, np.zeros(size))]
        turns += [(Move.LEAP, leap * axis) for leap in _LEAPS]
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


def _record(state: _Search, end: Best, preferred: Vector | None) -> _Search:
    """Take note of where a free climb ended. Of two equal peaks the first stays, unless one is preferred."""
    same_height = jnp.abs(end.value - state.best.value) < epsilon() ** (1 / 3)
    is_tie = same_height & state.best.is_peak & end.is_peak
    wins, is_rival = (end.rank > state.best.rank) & ~is_tie, ~same_height
    if preferred is not None:
        is_twin = is_tie & (_distance(end.point, state.best.point) > _APART)
        wins |= is_twin & (_distance(end.point, preferred) < _distance(state.best.point, preferred))
        is_rival |= is_twin
    loser = select(wins, state.best, end)
    return state._replace(
        best=select(wins, end, state.best),
        runner_up=jnp.maximum(state.runner_up, jnp.where(loser.is_peak & is_rival, loser.value, -jnp.inf)),
    )


def survey(problem: Problem, start: Vector) -> Survey:
    """Climb from `start`, and then look for anything higher. A lane whose start is NaN is left out."""

    # One loop makes every move, so that Newton's method is compiled once.
    def turn(state: _Search, step: tuple[Array, Array]) -> tuple[_Search, None]:
        move, offset = step
        pulling = (move == Move.FIRST_PULL) | (move == Move.PULL)
        origins = {
            Move.CLIMB: start,
            Move.FIRST_PULL: state.home,
            Move.PULL: state.held,
            Move.LET_GO: state.held,
            Move.LEAP: [u + dx + 0 * x for u, dx, x in zip(problem.start, offset, start, strict=True)],
            Move.FROM_PREFERRED: [u + 0 * x for u, x in zip(problem.preferred or start, start, strict=True)],
        }
        origin = jax.tree.map(lambda *ways: jnp.stack(ways)[move], *map(origins.get, Move))
        stiffnesses = [jnp.where(pulling & (dx != 0), _STIFFNESS * problem.events, 0) for dx in offset]
        anchors = [x + dx for x, dx in zip(state.home, offset, strict=True)]
        steps = jnp.array([_STEPS[way] for way in Move])[move]
        ascent = maximise_lanes(_with_springs, origin, (problem, stiffnesses, anchors), steps)
        end = Best(ascent.point, ascent.value, ascent.companion, ascent.outcome)

        on_a_ridge = end.value > state.best.value - _DEEPEST_VALLEY * problem.events - _RIVALRY
        pulled = state._replace(held=[jnp.where(on_a_ridge, x, jnp.nan) for x in end.point])
        first = state._replace(home=end.point, first_peak=end.value)
        climbed = _record(select((move == Move.CLIMB) & end.is_peak, first, state), end, problem.preferred)
        return select(pulling, pulled, climbed), None

    zero = jnp.zeros_like(start[0])
    nowhere = Best(start, zero - jnp.inf, zero, zero + Outcome.STALLED)
    home = [u + 0 * x for u, x in zip(problem.start, start, strict=True)]
    moves = _moves(len(start), problem.preferred is not None)
    state = lax.scan(turn, _Search(nowhere, home, home, zero - jnp.inf, zero + jnp.nan), moves)[0]
    overtaken = state.best.value > state.first_peak + epsilon() ** (1 / 3)
    return Survey(state.best, overtaken | (state.runner_up > state.best.value - _RIVALRY))
