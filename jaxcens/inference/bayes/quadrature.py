"""A grid over the posterior of one or two parameters, centred and scaled for each sample.

Nodes are evenly spaced in s, where u = centre + width·sinh(s): dense in the bulk and sparse in the
tails. The trapezoid rule on such a grid converges exponentially. With two parameters, each row is
centred on its own conditional mode, so the grid follows a curved ridge.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import logsumexp

from jaxcens.inference.bayes.density import LogPosterior, Mode
from jaxcens.inference.bayes.tails import Rays, capped, distances
from jaxcens.numerics.arrays import Vector, floating, largest_log
from jaxcens.numerics.newton import Outcome, maximise
from jaxcens.numerics.small_algebra import expand

_WIDTH_IN_SPREADS = 2.0
_LONGEST_TILTED_REACH = 60.0


class Grid(NamedTuple):
    """Coordinates and cell sizes that broadcast to (rows, nodes). One parameter has a single row."""

    point: Vector
    log_cell: Array


def _reach(distance: Array, log_density: Array, depth: float, unit: Array | float = 1.0) -> Array:
    """The first probe (axis 0) from which the density stays `depth` below its peak.

    Where it can, the grid goes further, to cover the parameter's first two moments as well.
    """
    reach = distance[-1]
    for order in (0, 1, 2):
        matters = log_density + order * distance * unit > -depth
        beyond = jnp.min(
            jnp.where(lax.cummax(matters.astype(int), axis=0, reverse=True), jnp.inf, distance), axis=0
        )
        reach = jnp.where(beyond * unit < (_LONGEST_TILTED_REACH if order else jnp.inf), beyond, reach)
    return reach


def _nodes(below: Array, above: Array, count: int) -> tuple[Array, Array]:
    """Offsets from the centre, in spreads, and the logarithms of their cells."""
    low, high = -jnp.arcsinh(below / _WIDTH_IN_SPREADS), jnp.arcsinh(above / _WIDTH_IN_SPREADS)
    s = low + (high - low) * floating(np.linspace(0, 1, count))
    return _WIDTH_IN_SPREADS * jnp.sinh(s), jnp.log(
        _WIDTH_IN_SPREADS * jnp.cosh(s) * (high - low) / (count - 1)
    )


def place_grid(density: LogPosterior, mode: Mode, rays: Rays, nodes: int) -> Grid:
    depth = min(0.45 * nodes, largest_log() / 2)
    spread = capped(mode.spread, density)
    below, above = _reach(rays.distance[:, :2], rays.log_marginal[:, :2], depth) / spread[0]
    offsets, log_cell = _nodes(below, above, nodes)
    outer = mode.point[0] + spread[0] * offsets
    if len(mode.point) == 1:
        return Grid([outer[None]], log_cell[None])

    def along_ridge(at_rays: Array, at_mode: Array) -> Array:
        return jnp.concatenate([at_rays[::-1, 0], at_mode[None], at_rays[:, 1]])

    start = jnp.interp(
        outer, along_ridge(rays.point[0], mode.point[0]), along_ridge(rays.point[1], mode.point[1])
    )
    ascent = maximise(lambda inner: density([outer, *inner]), [start], 30)
    centre = jnp.where(ascent.outcome == Outcome.PEAK, ascent.point[0], start)
    height, _, ((curvature,),) = expand(lambda inner: density([outer, *inner]), [centre])
    row_spread = jnp.where(curvature < 0, lax.rsqrt(-curvature), spread[1])
    row_spread = jnp.minimum(row_spread, jnp.maximum(spread[1], 2))

    # All rows share one reach, in their own spreads, so that the grid is smooth across them.
    typical = jnp.minimum(spread[1], jnp.sqrt(jnp.linalg.det(mode.covariance)) / mode.spread[0])
    steps = distances(typical, 12)[:, None] / typical * jnp.ones(2)
    probes = centre + row_spread * (steps * floating([-1, 1]))[..., None]
    heights = density([outer[None, None], probes]) - jnp.nanmax(height)
    highest = jnp.max(jnp.where(jnp.isnan(heights), -jnp.inf, heights), axis=-1)
    below, above = _reach(steps, highest, depth, typical)
    inner_offsets, inner_cell = _nodes(below, above, nodes)
    inner = centre[:, None] + row_spread[:, None] * inner_offsets
    return Grid([outer[:, None], inner], (log_cell + jnp.log(row_spread))[:, None] + inner_cell)


def log_weights(density: LogPosterior, grid: Grid) -> Array:
    log_mass = density(grid.point) + grid.log_cell
    log_mass = jnp.where(log_mass < jnp.inf, log_mass, -jnp.inf)
    return log_mass - logsumexp(log_mass)


def unresolved(mass: Array) -> Array:
    """Whether a grid is too coarse or too short for these non-negative masses.

    The odd and even nodes are two rules of half the density. The whole rule's error is about the
    square of their disagreement.
    """
    total, bad = mass.sum(), jnp.bool_(False)
    for axis in (0, 1) if mass.shape[0] > 1 else (1,):
        margin = mass.sum(1 - axis)
        bad |= ~(jnp.abs(margin[::2].sum() - margin[1::2].sum()) <= 0.01 * total)
        bad |= margin[0] + margin[-1] > 1e-4 * total
    return bad
