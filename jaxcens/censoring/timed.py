"""A plan with removals at fixed times, run on units that are alike, and what inspections see of any test."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcens.backend.arrays import floating
from jaxcens.backend.random_keys import key_words
from jaxcens.censoring.plan import Plan, count_slots
from jaxcens.censoring.removals import AtTimes
from jaxcens.censoring.sample import Sample
from jaxcens.censoring.samples import NO_CAUSE, Columns
from jaxcens.lifetimes.unit import Unit
from jaxcens.numerics.random import uniforms

_SPACING_STREAM = 0


class _Test(NamedTuple):
    """On the scale of the cumulative hazard. `stage` is the index of the next removal time."""

    hazard: Array
    at_risk: Array
    failures: Array
    stage: Array


def run_by_the_clock(key: Array, lifetime: Unit, plan: Plan) -> Sample:
    """Each slot is the next failure, or the next removal time if that comes first.

    A spacing that is cut short may be drawn afresh, since it has no memory.
    """
    table = plan.removals
    assert isinstance(table, AtTimes)
    reached = lax.stop_gradient(lifetime).hazard_reached_by(lax.stop_gradient(table.times))
    draws = uniforms(key_words(key), _SPACING_STREAM, jnp.arange(count_slots(plan)))
    spacings = -jnp.log(draws) / plan.group_size

    def next_event(test: _Test, spacing: Array) -> tuple[_Test, tuple[Array, ...]]:
        hazard = test.hazard + spacing / jnp.maximum(test.at_risk, 1)
        fails = (test.at_risk > 0) & (hazard < reached[test.stage])
        at_a_failure = jnp.where(test.failures + 1 < plan.m, 1, test.at_risk)
        leaving = jnp.where(fails, at_a_failure, table.removed(test.stage, test.at_risk))
        after = _Test(
            jnp.minimum(hazard, reached[test.stage]),
            test.at_risk - leaving,
            test.failures + fails,
            jnp.minimum(test.stage + ~fails, len(reached) - 1),
        )
        return after, (hazard, fails, leaving, test.stage, test.at_risk > 0)

    first = _Test(floating(0), lax.stop_gradient(plan.n), floating(0), jnp.int32(0))
    hazard, fails, leaving, stage, running = lax.stop_gradient(lax.scan(next_event, first, spacings)[1])
    # Other slots take a harmless hazard, so that no infinity reaches a gradient.
    failure_time = lifetime.inverse_cumulative_hazard(jnp.where(fails, hazard, hazard[0] / 1e3))
    time = jnp.where(fails, failure_time, table.times[stage])
    failed, none = floating(fails & jnp.isfinite(time)), jnp.zeros_like(time)
    end = jnp.max(jnp.where(running, time, lifetime._origin))
    return Sample(jnp.where(running, time, end), failed, plan.group_size * leaving - failed, none, none)


def _stages(time: Array, times: Array) -> Array:
    return jnp.minimum(jnp.searchsorted(times, time, side="left"), len(times) - 1)


def seen_one_by_one(part: Columns, times: Array) -> Columns:
    """Each failure is known only to lie between two inspections."""
    stage = _stages(part.sample.time, times)
    return part._replace(
        sample=part.sample._replace(time=times[stage]), lower=jnp.append(0, times[:-1])[stage]
    )


def counted(part: Columns, times: Array, causes: int) -> Columns:
    """For units that are alike: at each inspection a slot for each cause, and one for all else."""
    kinds = causes + 1
    kind = 0 if part.cause is None else jnp.where(part.cause == NO_CAUSE, causes, part.cause).astype(int)
    # The rest of a failure's group stays in that failure's slot.
    slots = _stages(part.sample.time, times) * kinds + jnp.where(part.sample.failed > 0, kind, causes)
    none = jnp.zeros(len(times) * kinds, times.dtype)
    failed, censored = (none.at[slots].add(counts) for counts in part.sample[1:3])
    cause = None if part.cause is None else floating(np.tile([*range(causes), NO_CAUSE], len(times)))
    sample = Sample(jnp.repeat(times, kinds), failed, censored, none, none)
    whole = Columns.of(sample, cause, jax.tree.map(lambda x: x[0], part.steps))
    return whole._replace(lower=jnp.repeat(jnp.append(0, times[:-1]), kinds))
