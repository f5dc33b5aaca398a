"""The means and covariances of a fixed scheme's failure times.

On the scale z = H(t), each failure follows the last by an exponential spacing with the rate γ of the units
at risk. So φ(z) = E ψ(z + spacing) solves φ − φ′/γ = ψ, which Radau collocation turns into a linear map
on a grid. The map's transpose carries weights forward from failure to failure. No sum alternates, and the
grid has to resolve only H⁻¹, however narrow a failure's distribution is.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import legendre

from jaxcens.backend.arrays import floating, is_traced
from jaxcens.censoring.plan import Plan
from jaxcens.censoring.removals import Scheme
from jaxcens.design.expected import LARGEST_EXACT_N, is_fixed_progressive
from jaxcens.errors import InputError
from jaxcens.families.ends import never_fails
from jaxcens.families.family import Family
from jaxcens.families.support import ROUNDING_HAZARD, traits
from jaxcens.lifetimes.identity import is_built_in, refresh

# The grid is z = unit·softplus(x): geometric near 0, where H⁻¹ is a power, and even in the tail.
_FIRST_X, _LAST_X, _NODES = -40.0, 120.0, 8
# The widths of its elements, in the order in which they are tried.
_WIDTHS = (1.0, 1 / 8, 1 / 64)
# A moment's integrand must fall by this many factors of e before the grid ends.
_LEAST_DECAY = 11.0
# Unresolved shares of a mean: the first refines the grid, and the second gives NaN. The error is a tenth.
_WORTH_REFINING, _MOST_UNRESOLVED = 1e-4, 2e-3


class OrderMoments(NamedTuple):
    """`mean` has shape (m,), and `covariance` (m, m)."""

    mean: Array
    covariance: Array


def _collocation(width: float) -> tuple[np.ndarray, np.ndarray]:
    """An element's nodes, from its left end, and the matrix that integrates from each to its right end."""
    nodes = np.sort(legendre.legroots(np.eye(_NODES + 1)[-2:].sum(axis=0)).real)
    lagrange = np.linalg.inv(legendre.legvander(nodes, _NODES - 1))
    integrals = -legendre.legval(nodes, legendre.legint(lagrange, lbnd=1)).T
    return (nodes + 1) * width / 2, integrals * width / 2


def _highest_coefficient() -> np.ndarray:
    """The weights that give an element's last Legendre coefficient, which shows a kink or a jump in it."""
    nodes = _collocation(width=2)[0] - 1
    return np.linalg.inv(legendre.legvander(nodes, _NODES - 1))[-1]


def _after_a_spacing(weights: Array, pace: Array, width: float) -> Array:
    """Carry rows of weights (rows, elements, nodes) over one spacing. `pace` is γ·dz/dx at each node."""
    drain = floating(_collocation(width)[1]) * pace[:, None, :]
    solved = jnp.linalg.inv(jnp.eye(_NODES) + drain)

    def through(inflow: Array, element: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        own, solved, drain = element
        passing = own.at[:, 0].add(inflow) @ solved
        return passing.sum(axis=1), passing @ drain

    with jax.default_matmul_precision("highest"):
        no_inflow = jnp.zeros_like(weights[:, 0, 0])
        _, moved = lax.scan(through, no_inflow, (weights.swapaxes(0, 1), solved, drain))
    return moved.swapaxes(0, 1)


def _times(lifetime: Family, z: Array) -> tuple[Array, Array, Array]:
    """H⁻¹(z), held level where it can no longer be computed; that last z; and d log H⁻¹/dz there."""
    fixed = lax.stop_gradient(lifetime)
    usable = jnp.isfinite(jnp.square(fixed.inverse_cumulative_hazard(z)))
    end = jnp.max(jnp.where(usable & ((z < ROUNDING_HAZARD) | (not traits(type(lifetime)).rounds)), z, 0))
    near, far = jnp.log(fixed.inverse_cumulative_hazard(end * floating([0.9, 1])))
    return lifetime.inverse_cumulative_hazard(jnp.minimum(z, end)), end, (far - near) / (0.1 * end)


def _where_it_exists(moment: Array, decay_rate: Array, end: Array) -> Array:
    return jnp.where(decay_rate * end > _LEAST_DECAY, moment, jnp.where(decay_rate > 1e-6, jnp.nan, jnp.inf))


@partial(jax.jit, static_argnames="width")
def _moments(lifetime: Family, at_risk: Array, width: float) -> tuple[OrderMoments, Array]:
    """The moments, and the share of each finite mean that the grid leaves unresolved."""
    # Half of the grid's even part reaches past the last failure's bulk.
    bulk = jnp.sum(1 / at_risk) + 10 * jnp.linalg.norm(1 / at_risk)
    unit = jnp.maximum(1 / at_risk[-1], 2 * bulk / _LAST_X)
    x = floating(np.arange(_FIRST_X, _LAST_X, width)[:, None] + _collocation(width)[0])
    times, end, growth = _times(lifetime, unit * jax.nn.softplus(x))
    unresolved = jnp.abs(jnp.sum(times * floating(_highest_coefficient()), axis=-1))

    # Row 0 is the latest failure's distribution. Row i + 1 is that, weighted by failure i's deviation.
    def next_failure(rows: Array, failure: tuple[Array, Array]) -> tuple[Array, tuple[Array, ...]]:
        number, rate = failure
        rows = _after_a_spacing(rows, rate * unit * jax.nn.sigmoid(x), width)
        mean = jnp.sum(rows[0] * times)
        rows = rows.at[number + 1].set(rows[0] * (times - mean))
        share = jnp.sum(rows[0].sum(axis=-1) * unresolved) / jnp.abs(mean)
        products = jnp.sum(rows[1:] * (times - mean), axis=(1, 2))
        mean, products = (jnp.where(share < _MOST_UNRESOLVED, each, jnp.nan) for each in (mean, products))
        return rows, (mean, products, share)

    at_zero = jnp.zeros((len(at_risk) + 1, *x.shape), x.dtype).at[0, 0, 0].set(1)
    mean, lower, shares = lax.scan(next_failure, at_zero, (jnp.arange(len(at_risk)), at_risk))[1]
    covariance = lower + jnp.tril(lower, -1).T
    growth = jnp.where(never_fails(lax.stop_gradient(lifetime)), jnp.inf, growth)
    earlier, later = jnp.maximum(at_risk, at_risk[:, None]), jnp.minimum(at_risk, at_risk[:, None])
    moments = OrderMoments(
        _where_it_exists(mean, at_risk - growth, end),
        _where_it_exists(covariance, jnp.minimum(later - growth, earlier - 2 * growth), end),
    )
    return moments, jnp.where((at_risk - growth) * end > _LEAST_DECAY, shares, 0)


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
