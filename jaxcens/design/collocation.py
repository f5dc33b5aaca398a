"""The distribution of each failure of a fixed scheme, as weights on a grid. The scheme may be traced.

On the scale z = H(t), each failure follows the last by an exponential spacing with the rate γ of the units
at risk. So φ(z) = E ψ(z + spacing) solves φ − φ′/γ = ψ, which Radau collocation turns into a linear map
on a grid. The map's transpose carries weights forward from failure to failure. No sum alternates, and the
grid has to resolve only H⁻¹, however narrow a failure's distribution is.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import legendre

from jaxcens.backend.arrays import floating
from jaxcens.families.axis import is_real
from jaxcens.families.support import ROUNDING_HAZARD

# The grid is z = unit·softplus(x): geometric near 0, where H⁻¹ is a power, and even in the tail.
_FIRST_X, _LAST_X, _NODES = -40.0, 120.0, 8
# A moment's integrand must fall by this many factors of e before the grid ends.
LEAST_DECAY = 11.0
_LOWER_TAIL = (1e-14, 1e-9, 0.5)


class HazardGrid(NamedTuple):
    """The cumulative hazards `z` and their slopes dz/dx, of shape (elements, nodes)."""

    z: Array
    slope: Array

    @classmethod
    def of(cls, at_risk: Array, width: float) -> "HazardGrid":
        """Half of the grid's even part reaches past the last failure's bulk."""
        bulk = jnp.sum(1 / at_risk) + 10 * jnp.linalg.norm(1 / at_risk)
        unit = lax.stop_gradient(jnp.maximum(1 / at_risk[-1], 2 * bulk / _LAST_X))
        x = floating(np.arange(_FIRST_X, _LAST_X, width)[:, None] + _collocation(width)[0])
        return cls(unit * jax.nn.softplus(x), unit * jax.nn.sigmoid(x))

    def at_zero(self, rows: int) -> Array:
        """Rows of weights, of which the first has all its mass at the start of the test."""
        return jnp.zeros((rows, *self.z.shape), self.z.dtype).at[0, 0, 0].set(1)


def _collocation(width: float) -> tuple[np.ndarray, np.ndarray]:
    """An element's nodes, from its left end, and the matrix that integrates from each to its right end."""
    nodes = np.sort(legendre.legroots(np.eye(_NODES + 1)[-2:].sum(axis=0)).real)
    lagrange = np.linalg.inv(legendre.legvander(nodes, _NODES - 1))
    integrals = -legendre.legval(nodes, legendre.legint(lagrange, lbnd=1)).T
    return (nodes + 1) * width / 2, integrals * width / 2


def highest_coefficient() -> np.ndarray:
    """The weights that give an element's last Legendre coefficient, which shows a kink or a jump in it."""
    nodes = _collocation(width=2)[0] - 1
    return np.linalg.inv(legendre.legvander(nodes, _NODES - 1))[-1]


def after_a_spacing(weights: Array, pace: Array, width: float) -> Array:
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


def times_at(lifetime: Any, z: Array, rounds: bool) -> tuple[Array, Array, Array]:
    """H⁻¹(z), held level where it can no longer be computed; that last z; and d log H⁻¹/dz there."""
    fixed = lax.stop_gradient(lifetime)
    usable = jnp.isfinite(jnp.square(fixed.inverse_cumulative_hazard(z)))
    end = jnp.max(jnp.where(usable & ((z < ROUNDING_HAZARD) | (not rounds)), z, 0))
    times, latest = (
        lifetime.inverse_cumulative_hazard(jnp.minimum(z, end)),
        fixed.inverse_cumulative_hazard(end * floating([0.9, 1])),
    )
    if not is_real(lifetime):
        near, far = jnp.log(latest)
        return times, end, (far - near) / (0.1 * end)
    earliest, early, centre = fixed.inverse_cumulative_hazard(floating(_LOWER_TAIL))
    near, far = jnp.log(latest - centre)
    # The grid cannot judge a lower tail that falls as a power, so it vouches for no moment there.
    is_heavy = centre - earliest > 2 * (centre - early)
    return times, jnp.where(is_heavy, 0, end), (far - near) / (0.1 * end)


def where_it_exists(moment: Array, decay_rate: Array, end: Array) -> Array:
    return jnp.where(decay_rate * end > LEAST_DECAY, moment, jnp.where(decay_rate > 1e-6, jnp.nan, jnp.inf))
