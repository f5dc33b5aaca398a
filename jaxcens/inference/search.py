"""The search for a maximum of the likelihood, and the verdict on what it found. Everything is lanewise."""

import dataclasses
import enum
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcens.families.family import Family, Known
from jaxcens.inference.likelihood import Observed, hazard_sums, total
from jaxcens.inference.space import Space, free_names
from jaxcens.inference.start import starting_values
from jaxcens.inference.status import Status, first_cause
from jaxcens.numerics.arrays import Vector, epsilon, floating, select, static
from jaxcens.numerics.lanes import count_lanes, revisit
from jaxcens.numerics.lbfgs import climb
from jaxcens.numerics.newton import Outcome, maximise_lanes
from jaxcens.numerics.small_algebra import largest

Criterion = Callable[[Family, Observed], Array]

_RESTART_OFFSETS = (-6.0, -2.5, 2.5)
_HARD_LANES = 16
# In unconstrained coordinates, so a factor of about 3e6 for a positive parameter.
_FAR = 15.0
_NEAR_A_LIMIT = 1e-3


class Effort(enum.IntEnum):
    """How many passes to compile. A lower effort reports as `not_converged` what it cannot settle,
    and otherwise gives the same answer, so a host can retry just those samples. SURVEY also restarts
    samples that have a peak, in case another is higher: that is rare, and costs several fits."""

    NEWTON = 0
    RESTARTS = 1
    LBFGS = 2
    SURVEY = 3


class Best(NamedTuple):
    point: Vector
    value: Array
    log_multiplier: Array
    outcome: Array


class Found(NamedTuple):
    values: dict[str, Array]
    status: Array
    limit: Array


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Problem:
    """A criterion in unconstrained coordinates. A free multiplier sits in `fixed` and is profiled out."""

    data: Observed
    fixed: Known
    failures: Array
    time_unit: Array
    start: Vector
    family: type[Family] = static()
    criterion: Criterion = static()
    profiled: str | None = static()

    @property
    def space(self) -> Space:
        return Space.of(self.family, self.fixed, self.time_unit)

    def objective(self, point: Vector) -> tuple[Array, Array]:
        lifetime = self.space.model(point)
        if self.profiled is None:
            value = self.criterion(lifetime, self.data)
            return value, jnp.zeros_like(value)
        log_hazards, exposure = hazard_sums(lifetime, self.data)
        log_ratio = jnp.log(self.failures / exposure)
        log_multiplier = jnp.log(self.fixed[self.profiled]) + log_ratio / lifetime.multiplier_power()
        return log_hazards + self.failures * (log_ratio - 1), log_multiplier


def _pose(family: type[Family], known: Known, data: Observed, criterion: Criterion) -> _Problem:
    guess, sketch = starting_values(family, known, data), data.sketch
    profiled = family.multiplier if criterion is total and family.multiplier in guess else None
    fixed = {**known, profiled: guess[profiled]} if profiled else known
    start = Space.of(family, fixed, sketch.typical).point(guess)
    lanes = jnp.zeros(count_lanes((known, data)), data.time.dtype)
    problem = _Problem(
        data, fixed, sketch.failures, sketch.typical, [u + lanes for u in start], family, criterion, profiled
    )
    return jax.tree.map(lambda x: jnp.atleast_1d(floating(x)), problem)


def _newton(problem: _Problem, start: Vector, steps: int) -> Best:
    if not start:
        value, log_multiplier = problem.objective([])
        return Best([], value, log_multiplier, jnp.full_like(value, Outcome.PEAK))
    ascent = maximise_lanes(lambda problem: problem.objective, start, problem, steps)
    return Best(ascent.point, ascent.value, ascent.companion, ascent.outcome)


def _margin(value: Array) -> Array:
    """Log-likelihoods closer than this cannot be told apart."""
    return epsilon() ** 0.6 * jnp.maximum(jnp.abs(value), 1) / 10


def _rank(best: Best) -> Array:
    lead = jnp.where(best.outcome == Outcome.PEAK, 2, best.outcome == Outcome.PLATEAU)
    return jnp.where(jnp.isfinite(best.value), best.value + lead * _margin(best.value), -jnp.inf)


def _restart(best: Best, problem: _Problem) -> Best:
    """Go on from the best point, and start afresh along each axis: there may be another mode."""
    offsets = np.concatenate([offset * np.eye(len(best.point)) for offset in _RESTART_OFFSETS], axis=1)
    starts = [
        jnp.concatenate([x[None], u + floating(offset)[:, None]])
        for x, u, offset in zip(best.point, problem.start, offsets, strict=True)
    ]
    tried = jax.vmap(lambda start: _newton(problem, start, 150))(starts)
    winner = jnp.argmax(_rank(tried), axis=0)
    return jax.tree.map(lambda x: jnp.take_along_axis(x, winner[None], 0)[0], tried)


def _line_search(best: Best, problem: _Problem) -> Best:
    def one_lane(point: Array, problem: _Problem) -> Array:
        return climb(lambda u: problem.objective(list(u))[0], point)

    spread = jax.tree.map(lambda x: jnp.broadcast_to(x, (*x.shape[:-1], best.value.shape[-1])), problem)
    new = _newton(problem, list(jax.vmap(one_lane, -1, -1)(jnp.stack(best.point), spread)), 150)
    return select(_rank(new) > _rank(best), new, best)


def _best_limit(family: type[Family], known: Known, data: Observed) -> tuple[Array, Array]:
    """The highest likelihood that the family approaches at its declared edges, and at which one."""
    highest, index = floating(-jnp.inf), jnp.int8(-1)
    for number, limit in enumerate(family.limits):
        if set(limit.moving) <= set(free_names(family, known)):
            problem = _pose(limit.family, limit.known(data.sketch, known), data, total)
            value = _newton(problem, problem.start, 60).value
            highest, index = select(value > highest, (value, jnp.int8(number)), (highest, index))
    return highest, index


def search(
    family: type[Family], known: Known, data: Observed, effort: Effort, criterion: Criterion = total
) -> Found:
    """Maximise `criterion`, and say whether the maximum is finite."""
    problem, sketch = _pose(family, known, data, criterion), data.sketch
    edge, limit = (
        _best_limit(family, known, data) if criterion is total else (floating(-jnp.inf), jnp.int8(-1))
    )
    # With two free parameters a family can pile its mass on one time, or comes ever closer to doing so.
    one_time = (sketch.first >= sketch.last) & (len(free_names(family, known)) > 1)
    endless = jnp.isinf(sketch.last)
    hopeless = (sketch.failures == 0) | one_time | endless

    def travel(best: Best) -> Array:
        # A start that is itself far out is known less well, so the same distance counts for less.
        moves = [(x - u) / (1 + jnp.abs(u) / 30) for x, u in zip(best.point, problem.start, strict=True)]
        return largest([floating(0), *moves])

    def spike(best: Best) -> Array:
        """A density that piles up on the only time in the data peaks where rounding stops it."""
        return (sketch.first >= sketch.last) & (travel(best) > _FAR)

    def is_maximum(best: Best) -> Array:
        representable = jnp.isfinite(best.value + jnp.exp(jnp.abs(best.log_multiplier)))
        return (best.outcome == Outcome.PEAK) & (best.value > edge) & ~spike(best) & representable

    def runs_away(best: Best) -> Array:
        settled = (best.outcome == Outcome.PEAK) | (best.outcome == Outcome.PLATEAU)
        at_edge = (travel(best) > _FAR) | (jnp.abs(best.value - edge) < _NEAR_A_LIMIT)
        return jnp.isfinite(best.value) & (settled | at_edge)

    start = [jnp.where(hopeless, jnp.nan, u) for u in problem.start]
    best, unbounded = _newton(problem, start, 12 + 12 * len(start)), jnp.bool_(False)
    if effort >= Effort.RESTARTS and start:
        doubtful = ~is_maximum(best) | (effort == Effort.SURVEY)
        best = revisit(_restart, best, problem, doubtful & ~hopeless, _HARD_LANES)
        unbounded = runs_away(best)
    if effort >= Effort.LBFGS and start:
        unsettled = ~is_maximum(best) & ~runs_away(best)
        best = revisit(_line_search, best, problem, unsettled & ~hopeless, _HARD_LANES)
        unbounded = runs_away(best) | (best.value < edge)
    status = first_cause(
        (sketch.failures == 0, Status.NO_FAILURES),
        (endless, Status.UNDEFINED),
        (one_time | (~is_maximum(best) & unbounded), Status.NO_FINITE_MLE),
        (~is_maximum(best), Status.NOT_CONVERGED),
    )
    values = problem.space.values(best.point)
    if problem.profiled:
        values[problem.profiled] = jnp.exp(best.log_multiplier)
    at_limit = (status == Status.NO_FINITE_MLE) & ~one_time & (best.value < edge + _NEAR_A_LIMIT)
    return Found(values, status, jnp.where(at_limit, limit, jnp.int8(-1)))
