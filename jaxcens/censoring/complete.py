"""Running a plan on the lifetimes of a complete sample."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcens.backend.arrays import Number, floating, is_traced
from jaxcens.backend.random_keys import key_words
from jaxcens.censoring.one_by_one import run_in_stages
from jaxcens.censoring.plan import Plan, inspection_times, is_fractional
from jaxcens.censoring.sampler import with_losses
from jaxcens.censoring.samples import Columns, Samples
from jaxcens.censoring.timed import counted
from jaxcens.errors import InputError
from jaxcens.numerics.random import uniforms

_GROUPING_STREAM = 8


def _first_failures(key: Array, times: Array, size: Number) -> Array:
    """Those of random groups, and then inf. The shape does not depend on the size, which may be traced."""
    places = jnp.arange(len(times))
    shuffled = jnp.sort(times)[jnp.argsort(uniforms(key_words(key), _GROUPING_STREAM, places))]
    return jnp.full_like(times, jnp.inf).at[(places // size).astype(int)].min(shuffled)


@jax.jit
def censored(key: Array, times: Array, plan: Plan) -> Any:
    plan = jax.tree.map(floating, plan)
    lifetimes, is_lost = with_losses(key, _first_failures(key, times, plan.group_size), plan)
    order = jnp.lexsort((lifetimes, jnp.arange(len(times)) >= plan.n))
    lifetimes, is_lost = jax.tree.map(lambda x: x[order], (lifetimes, is_lost))
    lifetimes = jnp.where(jnp.arange(len(times)) < plan.n, lifetimes, jnp.inf)
    sample: Any = run_in_stages(key_words(key), lifetimes, is_lost, plan)
    is_valid = (plan.n * plan.group_size == len(times)) & ~jnp.isnan(times).any()
    if (inspections := inspection_times(plan)) is not None:
        seen = counted(Columns.of(sample, None, ()), inspections, 0).in_groups_of(plan.group_size)
        sample = Samples.joined([("", seen)], (), False)
    return jax.tree.map(lambda x: jnp.where(is_valid, x, jnp.nan), sample)


def check_fits(times: Any, plan: Any) -> None:
    if not isinstance(plan, Plan):
        raise InputError("censor takes one jc.Plan. For several samples, censor each one's times in turn.")
    if np.ndim(times) != 1 or not len(times):
        raise InputError("censor takes a list of lifetimes, of shape (units,). For a batch, use jax.vmap.")
    if not is_traced(times) and np.isnan(times).any():
        raise InputError("A lifetime is NaN. Give a complete sample, with a number for every unit.")
    if is_traced(plan.n):
        return
    if is_fractional(plan.removals):
        raise InputError("Real units cannot be removed in fractions. Give whole numbers.")
    if (units := plan.n * plan.group_size) != len(times):
        raise InputError(
            f"The plan tests {units:.0f} units, and there are {len(times)} lifetimes. "
            "Make n × group_size their number."
        )


def censor(key: Array, times: Number, plan: Plan) -> Any:
    """Run a plan on units whose lifetimes are known. The result has the form that `simulate` gives.

    `times` has shape (n·k,) for n groups of k, in any order. The key decides the groups, and which survivors
    leave at each removal: all are equally likely. A failure exactly at a time limit is seen.
    If a traced plan does not fit the number of times, the result is NaN.

    >>> import jax, jaxcens as jc
    >>> sample = jc.censor(jax.random.key(0), [4.0, 1.0, 9.0, 2.0, 7.0], jc.Plan(n=5, m=3))
    >>> print(sample.time, sample.censored)
    [1. 2. 4.] [0. 0. 2.]
    """
    check_fits(times := floating(times), plan)
    return censored(key, times, plan)
