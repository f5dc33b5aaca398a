"""A plan run on units that differ: pooled samples, or a level of stress for each unit.

Every lifetime is drawn first. Removals are blind to them, so the next unit to die is equally likely to be
any of those on test or any of those already removed. One pass in the order of death then settles the test.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import floating
from jaxcens.backend.random_keys import Words
from jaxcens.censoring.plan import Plan, count_slots
from jaxcens.censoring.removals import AtTimes
from jaxcens.censoring.sample import Sample
from jaxcens.numerics.random import uniforms

_FATE_STREAM = 5
# The stage of an event that is not a fixed time of removal.
_DEATH, _NO_EVENT = -1, -2


class _Test(NamedTuple):
    """Each removal is a ticket, in the order of issue. The first `claimed` of `tickets` have their unit."""

    failures: Array
    at_risk: Array
    claimed: Array
    tickets: Array


class _Fate(NamedTuple):
    """`ticket` is −1 for a unit that was never removed."""

    failed: Array
    is_seen: Array
    ticket: Array
    removed: Array
    removable: Array


def _time_limit(plan: Plan, number: Array) -> Array:
    """The time after which failure `number` is not waited for."""
    run_until = jnp.where(plan.run_until != 0, plan.run_until, -jnp.inf)
    limit = jnp.where(number <= plan.m, plan.stop_at, jnp.minimum(run_until, plan.stop_at))
    return jnp.where(number <= plan.min_failures, jnp.inf, limit)


def _fates(words: Words, times: Array, stages: Array, losses: Array | None, plan: Plan) -> _Fate:
    """For each event: a unit's death or a fixed time of removal.

    A death among `losses` is the unit's own censoring, and no failure.
    """
    lane_words, lane = jax.tree.map(lambda x: x[..., None], (words, plan))
    planned = lane.removals.draw(lane_words, lane.n - lane.m, count_slots(plan))[:, 0]
    alive = lax.cumsum(floating(stages == _DEATH), reverse=True)
    picks = jnp.minimum(jnp.floor(uniforms(words, _FATE_STREAM, jnp.arange(len(times))) * alive), alive - 1)

    def next_event(test: _Test, event: tuple[Any, ...]) -> tuple[_Test, _Fate]:
        (time, stage, pick, is_lost), number = event, test.failures + 1
        dies = stage == _DEATH
        on_test, was_removed = dies & (pick < test.at_risk), dies & (pick >= test.at_risk)
        is_seen = on_test & (time <= _time_limit(plan, number)) & (time < jnp.inf)
        fails = is_seen if is_lost is None else is_seen & ~is_lost
        is_last = (number >= plan.min_failures) & (time >= plan.stop_at)
        draws = fails & ~is_last & (number < plan.m) & (time < plan.adapt_at)
        removed = jnp.where(draws, planned[jnp.minimum(test.failures, len(planned) - 1)], 0)
        if is_lost is not None:
            removed = jnp.minimum(removed, jnp.maximum(test.at_risk - 1, 0))
        if isinstance(plan.removals, AtTimes):
            removed = jnp.where(
                (stage >= 0) & (number <= plan.m), plan.removals.removed(stage, test.at_risk), 0
            )
        index = test.claimed + jnp.where(was_removed, pick - test.at_risk, 0).astype(jnp.int32)
        after = _Test(
            test.failures + fails,
            test.at_risk - on_test - removed,
            test.claimed + was_removed,
            test.tickets.at[index].set(test.tickets[test.claimed]),
        )
        ticket = jnp.where(was_removed, test.tickets[index], -1)
        removable = jnp.where(draws, jnp.maximum(test.at_risk - (plan.m - number + 1), removed), 0)
        return after, _Fate(fails, is_seen, ticket, removed, removable)

    first = _Test(jnp.int32(0), alive[0], jnp.int32(0), jnp.arange(len(times), dtype=jnp.int32))
    return lax.scan(next_event, first, (times, stages, picks, losses))[1]


def _events(lifetimes: Array, plan: Plan) -> tuple[Array, Array, Array | slice]:
    """Their times and stages in order, and the indices of the deaths among them."""
    if not isinstance(plan.removals, AtTimes):
        return lifetimes, jnp.full(len(lifetimes), _DEATH), slice(None)
    times = jnp.concatenate([lifetimes, plan.removals.times])
    order = jnp.argsort(times)
    return times[order], jnp.maximum(order - len(lifetimes), _DEATH), jnp.argsort(order)[: len(lifetimes)]


def _settled(
    words: Words, lifetimes: Array, is_lost: Array | None, plan: Plan, groups: Array | None = None
) -> tuple[Array, Array | slice, _Fate, Array]:
    """The events' times, the indices of the deaths, the fates and the end. Only the first `groups` count."""
    times, stages, deaths = _events(lifetimes, plan)
    if groups is not None:
        stages = stages.at[deaths].set(jnp.where(jnp.arange(len(lifetimes)) < groups, _DEATH, _NO_EVENT))
    losses = None if is_lost is None else jnp.zeros(len(times), bool).at[deaths].set(is_lost)
    fate = _fates(words, *lax.stop_gradient((times, stages, losses, plan)))
    end = jnp.maximum(jnp.where(fate.failed, times, -jnp.inf).max(), _time_limit(plan, fate.failed.sum() + 1))
    return times, deaths, fate, end


def run_in_stages(words: Words, lifetimes: Array, is_lost: Array | None, plan: Plan) -> Sample:
    """A slot for each time at which groups leave, for groups that nothing tells apart.

    `lifetimes` rise, and those past the plan's n are left out.
    """
    times, _, fate, end = _settled(words, lifetimes, is_lost, plan, jnp.asarray(plan.n))
    leaving = fate.is_seen + fate.removed
    last_failure = jnp.argmax(jnp.cumsum(fate.failed))
    ends_there = fate.failed[last_failure] & (times[last_failure] == end)
    survivors = plan.n - leaving.sum()
    leaving = jnp.append(leaving, 0).at[jnp.where(ends_there, last_failure, len(times))].add(survivors)
    failed = jnp.append(floating(fate.failed), 0)
    are_drawn = not isinstance(plan.removals, AtTimes)
    draws = (jnp.append(are_drawn * x, 0) for x in (fate.removed, fate.removable))
    events = Sample(jnp.append(times, end), failed, plan.group_size * leaving - failed, *draws)
    used_first = jnp.argsort(leaving == 0, stable=True)[: count_slots(plan)]
    sample = jax.tree.map(lambda x: x[used_first], events)
    return sample._replace(time=jnp.where(leaving[used_first] > 0, sample.time, sample.duration))


def run_one_by_one(words: Words, lifetimes: Array, is_lost: Array | None, plan: Plan) -> Sample:
    """A slot for each group. `lifetimes` are their first failures or their losses, in rising order."""
    times, deaths, fate, end = _settled(words, lifetimes, is_lost, plan)
    removed_at = jnp.searchsorted(jnp.cumsum(fate.removed), floating(fate.ticket), side="right")
    time = jnp.where(fate.is_seen, times, jnp.where(fate.ticket < 0, end, times[removed_at]))
    failed = floating(fate.failed)
    whole = Sample(time, failed, plan.group_size - failed, fate.removed, fate.removable)
    return jax.tree.map(lambda x: x[deaths], whole)
