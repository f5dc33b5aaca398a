"""The information and duration of a scheme with no time limit, for any model. The scheme may be traced."""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import floating
from jaxcens.censoring.plan import Plan
from jaxcens.censoring.removals import Scheme
from jaxcens.design.collocation import (
    HazardGrid,
    after_a_spacing,
    highest_coefficient,
    times_at,
    where_it_exists,
)
from jaxcens.design.failures import MOST_UNRESOLVED, Integral, LikeUnits
from jaxcens.families.ends import never_fails

_WIDTH = 1.0


def _at_risk(plan: Plan) -> Array:
    """The units on test before each failure."""
    assert isinstance(plan.removals, Scheme)
    leaving = floating(plan.removals.counts) + 1
    return plan.group_size * (plan.n - jnp.cumsum(leaving) + leaving)


def _laws(at_risk: Array) -> tuple[HazardGrid, Array, Array]:
    """The grid, the weights of all the failures together, and those of the last."""
    grid = HazardGrid.of(at_risk, _WIDTH)

    @jax.checkpoint
    def next_failure(state: tuple[Array, Array], rate: Array) -> tuple[tuple[Array, Array], None]:
        latest = after_a_spacing(state[1], rate * grid.slope, _WIDTH)
        return (state[0] + latest, latest), None

    every, last = lax.scan(next_failure, (0 * grid.at_zero(1), grid.at_zero(1)), at_risk)[0]
    return grid, every[0], last[0]


def _integral(weights: Array, values: Array) -> Integral:
    """`values` has the grid's axes, and then any others."""
    over_nodes = functools.partial(jnp.tensordot, precision="highest")
    unresolved = jnp.abs(over_nodes(floating(highest_coefficient()), values, (0, 1)))
    error, size = over_nodes(weights.sum(axis=1), unresolved, 1), over_nodes(weights, jnp.abs(values), 2)
    return Integral(over_nodes(weights, values, 2), jnp.all(_diagonal(error <= MOST_UNRESOLVED * size)))


def _diagonal(values: Array) -> Array:
    return jnp.diagonal(values) if values.ndim else values


@jax.jit
def scheme_information(units: LikeUnits, plan: Plan) -> Integral:
    grid, weights, _ = _laws(_at_risk(plan))
    is_usable, times = units.usable(times_at(units.unit, grid.z, units.life._rounds())[0])
    found = _integral(weights, units.information_at(times, is_usable))
    return found._replace(is_resolved=found.is_resolved & ~never_fails(lax.stop_gradient(units.unit)))


@jax.jit
def scheme_duration(units: LikeUnits, plan: Plan) -> Integral:
    at_risk = _at_risk(plan)
    grid, _, weights = _laws(at_risk)
    times, end, growth = times_at(units.unit, grid.z, units.life._rounds())
    found = _integral(weights, times)
    decay = jnp.where(never_fails(lax.stop_gradient(units.unit)), -jnp.inf, at_risk[-1] - growth)
    duration = where_it_exists(found.value, decay, end)
    return Integral(duration, found.is_resolved | jnp.isinf(duration))
