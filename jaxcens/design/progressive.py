"""Expected information and duration of a fixed progressive scheme, without simulation.

Had nobody been removed, the i-th failure seen would be the j-th of all n, with a probability that a
short recursion gives. So every expectation is a mixture, with non-negative weights, of expectations
for ordinary order statistics. Those are integrated once, and serve every scheme of that n.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln, logsumexp

from jaxcens.backend.arrays import Number, floating, is_concrete, largest_log
from jaxcens.censoring.plan import Plan, ends_at_a_failure_count, is_fractional
from jaxcens.censoring.removals import Scheme
from jaxcens.families.axis import common_axis, is_real
from jaxcens.families.ends import at_inner_times
from jaxcens.families.family import Family
from jaxcens.inference.space import in_free
from jaxcens.numerics.adaptive import is_rough
from jaxcens.numerics.derivatives import partials
from jaxcens.numerics.logs import log1mexp

# A jump in the integrand then leaves an error of under 0.1%.
_FINE_STEP = 0.002
# On the whole line, a mean stands if the terms at both ends of its sum are below this share of it.
_NEGLIGIBLE = 1e-7
LARGEST_EXACT_N = 2_000


def is_fixed_progressive(plan: Plan) -> bool:
    """Whether it is known, before anything runs, to be a scheme of whole numbers with no time limit."""
    is_plain = all(
        map(is_concrete, (plan.n, plan.m, plan.min_failures, plan.adapt_at, plan.stop_at, plan.run_until))
    )
    if not (is_plain and isinstance(plan.removals, Scheme)) or is_fractional(plan.removals):
        return False
    return plan.adapt_at == np.inf and ends_at_a_failure_count(plan) and plan.n <= LARGEST_EXACT_N


class OrderStatistics(NamedTuple):
    """For the j-th of n failures: E[∇log h·∇log hᵀ] of shape (n, k, k), and E[time] of shape (n,)."""

    information: Array
    time: Array


@at_inner_times()
def log_hazard_gradients(lifetime: Family, free: tuple[str, ...], time: Array) -> Array:
    """∂ log h(time)/∂ parameter, with the parameters on a new last axis."""
    return jnp.stack(partials(*in_free(lambda life: life.log_hazard(time), lifetime, free)), axis=-1)


def order_statistics(lifetime: Family, free: tuple[str, ...], n: int, group_size: Number) -> OrderStatistics:
    """A change point or a second mode needs far more nodes. Under `jit` that is not known in time, so such
    a lifetime's table is NaN there."""
    # A middle order statistic has a width of about 1/√n on this scale of log H.
    table, is_too_coarse = _summed(lifetime, free, n, group_size, min(0.1, 0.5 / np.sqrt(n)))
    try:
        return _summed(lifetime, free, n, group_size, _FINE_STEP)[0] if is_too_coarse else table
    except jax.errors.TracerBoolConversionError:
        return jax.tree.map(lambda x: x * jnp.where(is_too_coarse, jnp.nan, 1), table)


@partial(jax.jit, static_argnums=(1, 2, 4))
def _summed(
    lifetime: Family, free: tuple[str, ...], n: int, group_size: Number, step: float
) -> tuple[OrderStatistics, Array]:
    """The table by the trapezoid rule in log H, and whether its nodes are too far apart."""
    log_z = floating(np.arange(-np.log(n) - 30, np.log(0.8 * largest_log()), step))
    z, rank = jnp.exp(log_z), floating(np.arange(1, n + 1))[:, None]
    log_ways = gammaln(n + 1.0) - gammaln(rank) - gammaln(n - rank + 1)
    log_weight = log_ways + (rank - 1) * log1mexp(z) - (n - rank + 1) * z + log_z + np.log(step)
    time = lifetime.inverse_cumulative_hazard(z / group_size)
    gradients = log_hazard_gradients(lifetime, free, time)
    usable = jnp.isfinite(gradients).all(axis=-1) & (time > lifetime._origin) & jnp.isfinite(time)
    gradients = jnp.where(usable[:, None], gradients, 0)
    information = jnp.einsum("jz,za,zb->jab", jnp.exp(log_weight), gradients, gradients, precision="highest")

    # The order statistics together have the density of one lifetime.
    place = common_axis(lifetime).place(time)
    smooth = jnp.column_stack([gradients**2, jnp.where(usable, place - place[jnp.argmin(jnp.abs(log_z))], 0)])
    is_too_coarse = is_rough(jnp.exp(log_z - z)[:, None] * smooth, 0).any()
    if is_real(lifetime):
        terms = jnp.exp(log_weight) * jnp.where(usable, time, 0)
        is_an_end = usable & ~(jnp.roll(usable, 1) & jnp.roll(usable, -1) & (z > z[0]))
        has_decayed = (jnp.abs(terms) * is_an_end).sum(axis=1) < _NEGLIGIBLE * jnp.abs(terms).sum(axis=1)
        return OrderStatistics(information, jnp.where(has_decayed, terms.sum(axis=1), jnp.nan)), is_too_coarse

    log_terms = jnp.where(usable, log_weight + jnp.log(jnp.where(usable, time, 1)), -jnp.inf)
    log_mean = logsumexp(log_terms, axis=1)
    # The mean is infinite if its integrand is still not falling at the last time that a float can hold.
    end = jnp.max(jnp.where(usable, jnp.arange(len(z)), 0))
    rising = (log_terms[:, end] >= log_terms[:, end - 1]) & (z[end] > 1e-3)
    endless = jnp.isinf(lifetime.log_mean()) & (rising | (log_terms[:, end] > log_mean - 7))
    return OrderStatistics(information, jnp.where(endless, jnp.inf, jnp.exp(log_mean))), is_too_coarse


@jax.jit
def scheme_expectations(table: OrderStatistics, schemes: Array, m: Array) -> tuple[Array, Array]:
    """Information (batch, k, k) and duration (batch,) of schemes of shape (batch, slots), zero after m."""
    n = table.time.shape[0]
    slot = jnp.arange(schemes.shape[1])[:, None]
    leaving = floating(schemes.T) + 1
    on_test = jnp.where(slot < m, n - (jnp.cumsum(leaving, axis=0) - leaving), 0)

    # waiting[i] is the chance that exactly i of the failures so far were seen.
    def next_rank(waiting: Array, remaining: Array) -> tuple[Array, tuple[Array, Array]]:
        seen = waiting * jnp.minimum(on_test / remaining, 1)
        moved = jnp.concatenate([jnp.zeros_like(seen[:1]), seen[:-1]])
        return waiting - seen + moved, (seen.sum(axis=0), seen[m - 1])

    first = jnp.zeros_like(on_test).at[0].set(1)
    any_seen, last_seen = lax.scan(next_rank, first, floating(np.arange(n, 0, -1)))[1]
    information = jnp.einsum("js,jab->sab", any_seen, table.information, precision="highest")
    return information, jnp.sum(jnp.where(last_seen > 0, last_seen * table.time[:, None], 0), axis=0)
