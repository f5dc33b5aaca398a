"""The means and covariances of a fixed scheme's failure times."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcens.backend.arrays import floating, is_traced
from jaxcens.censoring.plan import Plan
from jaxcens.censoring.removals import Scheme
from jaxcens.design.collocation import (
    LEAST_DECAY,
    HazardGrid,
    after_a_spacing,
    highest_coefficient,
    times_at,
    where_it_exists,
)
from jaxcens.design.progressive import LARGEST_EXACT_N, is_fixed_progressive
from jaxcens.errors import InputError
from jaxcens.families.ends import never_fails
from jaxcens.families.family import Family
from jaxcens.families.support import traits
from jaxcens.lifetimes.identity import is_built_in, refresh

# The widths of the grid's elements, in the order in which they are tried.
_WIDTHS = (1.0, 1 / 8, 1 / 64)
# Unresolved shares of a mean: the first refines the grid, and the second gives NaN. The error is a tenth.
_WORTH_REFINING, _MOST_UNRESOLVED = 1e-4, 2e-3


class OrderMoments(NamedTuple):
    """`mean` has shape (m,), and `covariance` (m, m)."""

    mean: Array
    covariance: Array


@partial(jax.jit, static_argnames="width")
def _moments(lifetime: Family, at_risk: Array, width: float) -> tuple[OrderMoments, Array]:
    """The moments, and the share of each finite mean that the grid leaves unresolved."""
    grid = HazardGrid.of(at_risk, width)
    times, end, growth = times_at(lifetime, grid.z, traits(type(lifetime)).rounds)
    unresolved = jnp.abs(jnp.sum(times * floating(highest_coefficient()), axis=-1))

    # Row 0 is the latest failure's distribution. Row i + 1 is that, weighted by failure i's deviation.
    def next_failure(rows: Array, failure: tuple[Array, Array]) -> tuple[Array, tuple[Array, ...]]:
        number, rate = failure
        rows = after_a_spacing(rows, rate * grid.slope, width)
        mean = jnp.sum(rows[0] * times)
        rows = rows.at[number + 1].set(rows[0] * (times - mean))
        share = jnp.sum(rows[0].sum(axis=-1) * unresolved) / jnp.sum(rows[0] * jnp.abs(times))
        products = jnp.sum(rows[1:] * (times - mean), axis=(1, 2))
        mean, products = (jnp.where(share < _MOST_UNRESOLVED, each, jnp.nan) for each in (mean, products))
        return rows, (mean, products, share)

    at_zero = grid.at_zero(len(at_risk) + 1)
    mean, lower, shares = lax.scan(next_failure, at_zero, (jnp.arange(len(at_risk)), at_risk))[1]
    covariance = lower + jnp.tril(lower, -1).T
    growth = jnp.where(never_fails(lax.stop_gradient(lifetime)), jnp.inf, growth)
    earlier, later = jnp.maximum(at_risk, at_risk[:, None]), jnp.minimum(at_risk, at_risk[:, None])
    moments = OrderMoments(
        where_it_exists(mean, at_risk - growth, end),
        where_it_exists(covariance, jnp.minimum(later - growth, earlier - 2 * growth), end),
    )
    return moments, jnp.where((at_risk - growth) * end > LEAST_DECAY, shares, 0)


def order_moments(lifetime: Family, plan: Plan) -> OrderMoments:
    """E[Xᵢ], of shape (m,), and Cov(Xᵢ, Xⱼ), of shape (m, m), for the failures of a fixed scheme.

    Xᵢ = H⁻¹(Σⱼ≤ᵢ Eⱼ/γⱼ), with γⱼ units at risk and Eⱼ standard exponential. The moments are integrated, to
    about eight digits, or at least three past a change point or a gap between modes. One that does not exist
    is inf. One whose integral barely converges is NaN, as is one that the grid cannot resolve. The grid is
    refined as needed, but only once if the parameters are traced.

    >>> import jaxcens as jc
    >>> mean, covariance = jc.order_moments(jc.Exponential(rate=1.0), jc.Plan(removals=[1, 1]))
    >>> print(f"{mean[1]:.4f} {covariance[0, 1]:.4f}")
    0.7500 0.0625
    """
    if not (isinstance(plan, Plan) and is_fixed_progressive(plan)):
        raise InputError(
            f"order_moments needs a fixed scheme of up to {LARGEST_EXACT_N:,} groups, with no time limit, "
            f"and {plan} is not one. Average over jc.simulate instead."
        )
    refresh(type(lifetime))
    assert isinstance(plan.removals, Scheme)
    leaving = np.asarray(plan.removals.counts)[: plan.m] + 1.0
    at_risk = plan.group_size * np.cumsum(leaving[::-1])[::-1]
    if is_traced(lifetime):
        coarse, shares = _moments(lifetime, at_risk, _WIDTHS[0])
        if is_built_in(type(lifetime)):
            return coarse
        is_rough = jnp.any(shares > _WORTH_REFINING)
        return lax.cond(is_rough, lambda: _moments(lifetime, at_risk, _WIDTHS[1])[0], lambda: coarse)
    for width in _WIDTHS:
        # Run at once, even inside a study's trace, where it would otherwise be repeated for every block.
        moments, shares = _moments.lower(lifetime, at_risk, width).compile()(lifetime, at_risk)
        if not np.any(np.asarray(shares) > _WORTH_REFINING):
            break
    return moments
