"""One simulated test as a smooth function of the lifetime and the plan.

A test's outcome jumps when a failure crosses a time limit, a step of stress or a removal. So the test is
drawn at fixed values, and its times then move with the parameters, in such a way that each stays between the
same two of those times. A likelihood ratio makes up for the change in its probability. With no such times and
one cause, that ratio is constant, and this is the derivative of the path.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import floating
from jaxcens.censoring.plan import Plan, inspection_times
from jaxcens.censoring.plans import Plans
from jaxcens.censoring.protocol import Batch, Run
from jaxcens.censoring.removals import AtTimes, Scheme
from jaxcens.censoring.sampler import run_each, samples_of
from jaxcens.censoring.samples import NO_CAUSE, Columns, Samples
from jaxcens.censoring.steps import in_one_form
from jaxcens.families.axis import is_real
from jaxcens.families.ends import at_inner_times
from jaxcens.families.proportional import Exponential
from jaxcens.inference.likelihood import log_likelihood
from jaxcens.lifetimes.model import LifetimeModel
from jaxcens.lifetimes.unit import Cause, Unit
from jaxcens.numerics.own_derivatives import with_nan_derivative


def limits_of(run: Run) -> list[Array]:
    """The times at which the test's rules or its stresses change."""
    plan, starts = run.plan, [step.start for batch in run.batches for step in batch.steps[1:]]
    own = (
        [plan.removals.times]
        if isinstance(plan.removals, AtTimes)
        else [plan.adapt_at, plan.stop_at, plan.run_until]
    )
    return [*own, *starts]


class _Motion(NamedTuple):
    """A map of times that carries the `limits`, and between them is linear in the hazard H of `clock`."""

    clock: Unit
    limits: Array

    @classmethod
    def of(cls, life: LifetimeModel, run: Run) -> "_Motion":
        """Units that differ must all move alike, so their clock is time itself."""
        limits = list(map(jnp.atleast_1d, limits_of(run)))
        if is_real(life) and not isinstance(run.plan.removals, AtTimes):
            limits[2] = jnp.where(limits[2] == 0, -jnp.inf, limits[2])  # No run_until.
        every = jnp.concatenate(limits)
        # Where two limits meet, an expectation has a corner.
        are_tied = [jnp.sum(x[:, None] == every, axis=1) > 1 for x in limits]
        # Time itself is a clock only above zero.
        lack_a_slope = [
            (x > life._origin) & jnp.isfinite(x) & (is_tied | (bool(run.size) & (x <= 0)))
            for x, is_tied in zip(limits, are_tied, strict=True)
        ]
        clock = (
            Unit((Cause(Exponential(1.0)),))
            if run.size
            else life.unit(run.batches[0].label, run.batches[0].steps)
        )
        return cls(
            jax.tree.map(floating, clock),
            jnp.concatenate(list(map(with_nan_derivative, limits, lack_a_slope))),
        )

    @at_inner_times()
    def __call__(self, times: Array) -> tuple[Array, Array]:
        """The moved times, and the logarithm of the map's slope there, but for a constant."""
        fixed = lax.stop_gradient(self)
        is_inner = (times > self.clock._origin) & (times < jnp.inf)
        inner = jnp.where(is_inner, times, fixed.clock.inverse_cumulative_hazard(floating(1e-3)))
        reached = fixed.clock.hazard_reached_by(fixed.limits)
        is_reached = (reached > 0) & (reached < jnp.inf)
        live = self.clock.cumulative_hazard(jnp.where(is_reached, self.limits, inner[0]))
        was, now = (jnp.append(0, jnp.where(is_reached, x, 0)) for x in (lax.stop_gradient(live), live))

        hazard = fixed.clock.cumulative_hazard(inner)
        is_below = was <= hazard[:, None]
        below, above = (
            jnp.argmax(jnp.where(is_below, was, -1), 1),
            jnp.argmin(jnp.where(is_below, jnp.inf, was), 1),
        )
        is_closed = ~is_below.all(axis=1)
        slope = jnp.where(
            is_closed, (now[above] - now[below]) / jnp.where(is_closed, was[above] - was[below], 1), 1
        )

        is_at = inner[:, None] == fixed.limits
        moves = is_inner & ~is_at.any(axis=1)
        hazard = jnp.where(moves, now[below] + slope * (hazard - was[below]), 1e-3)
        between = self.clock.inverse_cumulative_hazard(hazard)
        moved = jnp.where(moves, between, jnp.where(is_inner, self.limits[jnp.argmax(is_at, axis=1)], 0))
        log_slope = jnp.log(slope) - self.clock.log_hazard(between)
        return times + (moved - lax.stop_gradient(moved)), jnp.where(moves, log_slope, 0)


def _with_moved_removals(part: Columns, plan: Plan) -> tuple[Columns, Array]:
    """A scheme's counts change how many groups leave, and in how many ways each failure can come."""
    assert isinstance(plan.removals, Scheme)
    time, failed, censored = part.sample[:3]
    leaving = lax.stop_gradient((failed + censored) / plan.group_size)
    counts = jnp.pad(plan.removals.counts[:-1], (0, len(time) + 1 - len(plan.removals.counts)))
    removed = jnp.where(time < plan.adapt_at, counts, 0)
    left = plan.n - jnp.cumsum(removed) + removed
    change = jnp.where(leaving > 0, left - lax.stop_gradient(left), 0)
    at_risk = jnp.where(failed > 0, lax.cumsum(leaving, reverse=True) + change, 1)
    censored += plan.group_size * (change - jnp.append(change[1:], 0))
    return part._replace(sample=part.sample._replace(censored=censored)), jnp.sum(jnp.log(at_risk))


def _moved(part: Columns, batch: Batch, run: Run, motion: _Motion) -> tuple[Columns, Array]:
    """The batch's data, and the terms of their log density that the likelihood leaves out."""
    plan, log_weight = run.plan, floating(0)
    if isinstance(plan.removals, Scheme) and not run.size:
        part, log_weight = _with_moved_removals(part, plan)
    log_weight += plan.removals.log_probability(*map(floating, part.sample[3:]))
    time, log_slope = motion(part.sample.time)
    if inspection_times(plan) is None:
        log_weight += jnp.sum(jnp.where(part.sample.failed > 0, log_slope, 0))
    else:
        part = part._replace(lower=motion(floating(part.lower))[0])
    live = in_one_form([batch.steps, part.steps])[0]
    steps = jax.tree.map(
        lambda own, shared: own if shared.ndim else jnp.zeros_like(own) + shared, part.steps, live
    )
    return part._replace(sample=part.sample._replace(time=time), steps=steps), log_weight


def moved_test(key: Array, life: LifetimeModel, plans: Plans) -> tuple[Samples, Array]:
    """The data, and the logarithm of their weight but for a constant."""
    parts = iter(run_each(key, *lax.stop_gradient((life, plans.runs, plans.masked))))
    moved, log_weights = zip(
        *(
            _moved(next(parts), batch, run, _Motion.of(life, run))
            for run in plans.runs
            for batch in run.batches
        ),
        strict=True,
    )
    samples = samples_of(moved, life, plans.runs, plans.masked)
    log_weight = sum(log_weights, log_likelihood(life, samples))
    if plans.masked is not None:
        chances = jnp.where(samples.cause == NO_CAUSE, plans.masked, 1 - plans.masked)
        log_weight += jnp.sum(samples.failed * jnp.log(jnp.where(samples.failed > 0, chances, 1)))
    return samples, log_weight
