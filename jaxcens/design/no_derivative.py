"""The derivatives that a plan's expectations do not have."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import floating, is_traced
from jaxcens.censoring.plan import Plan
from jaxcens.censoring.protocol import CensoringPlan, Run
from jaxcens.censoring.removals import AtTimes, Scheme
from jaxcens.design.failures import LikeUnits
from jaxcens.design.moved_tests import limits_of
from jaxcens.design.type_one import Cohort, type_one_information
from jaxcens.families.parameters import ends_of
from jaxcens.families.support import traits
from jaxcens.lifetimes.identity import is_built_in
from jaxcens.lifetimes.model import LifetimeModel, families_in
from jaxcens.numerics.own_derivatives import with_nan_derivative, with_no_derivative_in

_CURE = "Take a finite difference, with the same key and many tests."


def _counts_in(plan: Plan) -> list[object]:
    removals = plan.removals
    own = [removals.counts, removals.shares] if isinstance(removals, AtTimes) else []
    return [plan.m, plan.group_size, plan.min_failures, own, None if isinstance(removals, Scheme) else plan.n]


def but_for_counts(value: Array, plans: CensoringPlan) -> Array:
    return with_no_derivative_in(
        [_counts_in(run.plan) for run in plans.runs],
        value,
        "An expectation has no derivative in a count such as m, group_size or the removals at fixed times. "
        "Only a scheme's removals may be fractional.",
    )


def _out_of_reach(life: LifetimeModel, run: Run) -> list[object]:
    """What changes a test of units that differ in a way that its weight does not follow."""
    if not run.size:
        return []
    has_an_end = ends_of(type(life)) or any(traits(each).bounded for each in families_in(type(life)))
    levels = [level for level in jax.tree.leaves(run.batches) if jnp.ndim(level)]
    scheme = run.plan.removals if isinstance(run.plan.removals, Scheme) else None
    losses = run.plan.censor and (run.plan.censor, limits_of(run))
    return [levels, scheme, run.plan.n, losses, (life, run) if has_an_end else None]


def _has_a_change_point(life: LifetimeModel, plans: CensoringPlan, free: tuple[str, ...]) -> Array:
    """Within the time that the test may last. A batch's first unit stands for those that differ."""
    found = []
    for run in plans.runs:
        for batch in run.batches:
            first = jax.tree.map(lambda x: floating(x).ravel()[0], batch)
            plan = jax.tree.map(floating, Plan(n=1, stop_at=floating(run.plan.stop_at)))
            cohort = Cohort(LikeUnits(life, first, None, free), plan, floating(1))
            found.append(~type_one_information(cohort)[0].is_resolved)
    return jnp.any(jnp.stack(found))


def as_simulated(value: Array, life: LifetimeModel, plans: CensoringPlan, free: tuple[str, ...]) -> Array:
    """A simulated mean, without the derivatives that its weights would get wrong."""
    if not plans.runs:
        message = f"A generator's expectation has no derivative, since its rules are not known. {_CURE}"
        return with_no_derivative_in((life, plans), value, message)
    value = with_no_derivative_in(
        [_out_of_reach(life, run) for run in plans.runs],
        value,
        "This expectation has no derivative here: it is simulated for units that are pooled, lost at random "
        "or under their own levels. It has none in their own levels or a scheme, none in a time where they "
        f"are lost at random, and none at all if the support has an end or a threshold. {_CURE}",
    )
    if is_built_in(type(life)) or not is_traced((life, plans)):
        return value
    # A failure that moves across a change point makes the information jump.
    return with_nan_derivative(value, _has_a_change_point(*lax.stop_gradient((life, plans)), free))
