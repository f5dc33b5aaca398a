"""The units that a test censored at one of its failures."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcens.censoring.plan import Plan, ends_at_a_failure_count
from jaxcens.censoring.removals import Scheme
from jaxcens.censoring.samples import Samples
from jaxcens.censoring.steps import Steps
from jaxcens.errors import InputError

_FAILURES_LISTED = 8


class Censored(NamedTuple):
    """`units` is 0 if that failure never came. `steps` are their own, if they `are_alike`."""

    age: Array
    units: Array
    steps: Steps
    are_alike: Array


def censored_at(samples: Samples, number: Array, label: str, pooled: bool) -> Censored:
    """Those of one sample, or of all. Failures are counted in that sample, or over all if they are pooled."""
    time, failed, censored = samples.columns.sample[:3]
    labels, sizes = zip(*samples.arrangement.sizes, strict=True)
    is_own = np.repeat([label in ("", each) for each in labels], sizes)
    counted, order = jnp.where(is_own | pooled, failed, 0), jnp.argsort(time)
    so_far = jnp.zeros_like(counted).at[order].set(jnp.cumsum(counted[order]))
    is_that_failure = (so_far - counted < number) & (number <= so_far)
    age = jnp.sum(jnp.where(is_that_failure, time, 0))
    # Units that differ from the one that failed have slots of their own.
    left_then = is_own & (censored > 0) & (is_that_failure | ((failed == 0) & (time == age)))
    left_then &= is_that_failure.any()

    def highest(levels: Array) -> Array:
        return jnp.max(jnp.where(left_then | ~left_then.any(), levels, -jnp.inf))

    steps = samples.columns.steps
    are_alike = jnp.array([highest(x) == -highest(-x) for x in jax.tree.leaves(steps)], bool).all()
    return Censored(age, jnp.sum(jnp.where(left_then, censored, 0)), jax.tree.map(highest, steps), are_alike)


def check_is_censored(name: str, number: int, rank: int, plan: Plan) -> None:
    """That a fixed scheme censors `rank` units at that failure. Any other plan leaves it to each test."""
    if not (isinstance(plan.removals, Scheme) and ends_at_a_failure_count(plan) and plan.adapt_at == np.inf):
        return
    counts = plan.group_size * (np.asarray(plan.removals.counts, int) + 1) - 1
    if number <= len(counts) and rank <= counts[number - 1]:
        return
    indices = np.flatnonzero(counts)[-_FAILURES_LISTED:]
    listed = ", ".join(f"{counts[index]} at failure {index + 1}" for index in indices)
    problem = (
        f"the test ends at failure {len(counts)}"
        if number > len(counts)
        else f"it censors {counts[number - 1] or 'none'} at failure {number}"
    )
    cure = f"Choose among those that it censors: {listed}." if listed else "Use future(j, n) for new units."
    raise InputError(f"{name} names a unit that the scheme never censors: {problem}. {cure}")
