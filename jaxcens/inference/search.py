"""The search for a maximum of the likelihood, and the verdict on what it found. Everything is lanewise."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcens.backend.arrays import PyTree, floating, select
from jaxcens.backend.lanes import revisit
from jaxcens.families.family import Known
from jaxcens.families.parameters import ends_of
from jaxcens.inference.criterion import LIKELIHOOD, Criterion
from jaxcens.inference.end_search import search_beyond_the_data
from jaxcens.inference.multistart import Multistart, multistart
from jaxcens.inference.problem import Best, Problem, approached, newton, pose
from jaxcens.inference.strategy import Effort, Strategy
from jaxcens.models.model import Model
from jaxcens.numerics.corners import maximise_over_corners
from jaxcens.numerics.lbfgs import climb
from jaxcens.numerics.newton import Outcome
from jaxcens.numerics.small_algebra import largest
from jaxcens.numerics.status import Status, first_cause

# Hard samples are searched so many at a time. A narrow block is a retry, in which nearly all are hard.
_HARD_LANES, _NARROW_BLOCK = 16, 256
# In unconstrained coordinates, so a factor of about 3e6 for a positive parameter.
_FAR = 15.0
_NEAR_A_LIMIT = 1e-3


class Found(NamedTuple):
    values: dict[str, Array]
    status: Array
    limit: Array
    several_peaks: Array


def _restart(last: Multistart, problem: Problem) -> Multistart:
    return multistart(problem, last.best.point)


def _line_search(best: Best, problem: Problem) -> Best:
    def one_lane(point: Array, problem: Problem) -> Array:
        return climb(lambda u: problem.objective(list(u))[0], point)

    spread = jax.tree.map(lambda x: jnp.broadcast_to(x, (*x.shape[:-1], best.value.shape[-1])), problem)
    new = newton(problem, list(jax.vmap(one_lane, -1, -1)(jnp.stack(best.point), spread)), 150)
    return select(new.rank > best.rank, new, best)


def _best_limit(model: Model, known: Known, data: PyTree, criterion: Criterion) -> tuple[Array, Array]:
    """The highest likelihood that the model approaches at its declared edges, and at which one."""
    highest, index = floating(-jnp.inf), jnp.int8(-1)
    for edge in model.edges(known, data) if criterion == LIKELIHOOD else ():
        problem = pose(edge.model, edge.known, data, LIKELIHOOD)
        value = newton(problem, problem.start, 60).value
        highest, index = select(value > highest, (value, jnp.int8(edge.number)), (highest, index))
    return highest, index


def _over_corners(problem: Problem, name: str, obstacle: Array) -> Found:
    axis = list(problem.space.domains).index(name)
    point, is_peak = maximise_over_corners(lambda u: problem.objective(u)[0], problem.start, axis)
    values = problem.values_at(Best(point, *problem.objective(point), is_peak))
    status = first_cause(obstacle, (~is_peak, Status.NOT_CONVERGED))
    return Found(values, status, jnp.int8(-1), jnp.bool_(False))


def search(
    model: Model,
    known: Known,
    data: PyTree,
    strategy: Strategy,
    criterion: Criterion,
    near: Known | None = None,
) -> Found:
    """Maximise `criterion`, and say whether the maximum is finite.

    With `one_peak`, the first peak found is trusted, and only a sample without one gets the multistart
    search. A first pass starts at `near`. A multistart search also climbs from there, and prefers the nearest
    of equal peaks.
    """
    if ends := [name for name in ends_of(model.kind) if name not in known]:
        values, status = search_beyond_the_data(model, known, data, criterion, ends)
        return Found(model.in_order(values, known), status, jnp.int8(-1), jnp.bool_(False))
    if criterion == LIKELIHOOD and (corner := model.corner(model.free(known))):
        return _over_corners(
            pose(model, known, data, criterion), corner, model.obstacle(data, model.free(known))
        )
    effort, one_peak = strategy.effort, strategy.one_peak or criterion.has_one_peak(model)
    starts_near = bool(near) and one_peak and effort == Effort.NEWTON
    problem = pose(model, known, data, criterion, near if starts_near else None)
    if near and not starts_near:
        problem = problem.preferring(near)
    edge, limit = _best_limit(model, known, data, criterion)
    obstacle, may_spike = model.obstacle(data, model.free(known)), model.may_spike(data)
    hopeless = obstacle != Status.OK

    def travel(best: Best) -> Array:
        # A start that is itself far out is known less well, so the same distance counts for less.
        moves = [(x - u) / (1 + jnp.abs(u) / 30) for x, u in zip(best.point, problem.start, strict=True)]
        return largest([floating(0), *moves])

    def spike(best: Best) -> Array:
        """A density that piles up on the only time in the data peaks where rounding stops it."""
        return may_spike & (travel(best) > _FAR)

    def is_maximum(best: Best) -> Array:
        representable = jnp.isfinite(best.value + jnp.exp(jnp.abs(best.log_multiplier)))
        return best.is_peak & (best.value > edge) & ~spike(best) & representable & ~problem.collapses(best)

    def runs_away(best: Best) -> Array:
        settled = best.is_peak | (best.outcome == Outcome.PLATEAU)
        at_edge = (travel(best) > _FAR) | (jnp.abs(best.value - edge) < _NEAR_A_LIMIT)
        return jnp.isfinite(best.value) & (settled | at_edge | problem.collapses(best))

    start = [jnp.where(hopeless, jnp.nan, u) for u in problem.start]
    several_peaks = unbounded = jnp.bool_(False)
    if start and not one_peak:
        best, several_peaks = multistart(problem, start)
        unbounded = runs_away(best)
    else:
        best = newton(
            problem, approached(problem, start) if starts_near and start else start, 12 + 12 * len(start)
        )
    if effort >= Effort.RESTARTS and start and one_peak:
        first = Multistart(best, jnp.zeros_like(best.value, bool))
        lanes = best.value.shape[-1]
        width = lanes if lanes <= _NARROW_BLOCK else _HARD_LANES
        best, several_peaks = revisit(_restart, first, problem, ~is_maximum(best) & ~hopeless, width)
        unbounded = runs_away(best)
    if effort >= Effort.LBFGS and start:
        unsettled = ~is_maximum(best) & ~runs_away(best)
        best = revisit(_line_search, best, problem, unsettled & ~hopeless, _HARD_LANES)
        unbounded = runs_away(best) | (best.value < edge)
    values = model.in_order(problem.values_at(best), known)
    if criterion == LIKELIHOOD and (end := model.peak_at_an_end(model.kind(**known, **values), data)):
        # A climb stops at the support's end as at a wall. With one parameter nothing higher is left.
        is_at_the_end, is_bounded = end[0] & jnp.isfinite(best.value), end[1]
        outcome = jnp.where(is_bounded, Outcome.PEAK if len(start) == 1 else best.outcome, Outcome.STALLED)
        best = best._replace(outcome=jnp.where(is_at_the_end, outcome, best.outcome))
        unbounded = jnp.where(is_at_the_end, ~is_bounded, unbounded)
    status = first_cause(
        obstacle,
        (~is_maximum(best) & unbounded, Status.NO_FINITE_MLE),
        (~is_maximum(best) | problem.refutes_the_multiplier(best), Status.NOT_CONVERGED),
    )
    at_limit = (status == Status.NO_FINITE_MLE) & ~hopeless & (best.value < edge + _NEAR_A_LIMIT)
    return Found(values, status, jnp.where(at_limit, limit, jnp.int8(-1)), several_peaks)
