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

from jaxcens.backend.arrays import Vector, floating, largest_log
from jaxcens.backend.cpu_hints import fence
from jaxcens.inference.bayes.density import LogPosterior, Mode
from jaxcens.inference.bayes.tails import Rays, capped, distances
from jaxcens.numerics.newton import Outcome, maximise

_WIDTH_IN_SPREADS = 2.0
_LONGEST_TILTED_REACH = 60.0
_ROW_STEPS = 30
# The share of the mass that may lie on a grid's edge. No ray has looked beyond a quick grid's.
_ON_THE_EDGE, _ON_A_QUICK_EDGE = 1e-4, 1e-7
# How far the odd and the even nodes may disagree.
_DISAGREEMENT, _QUICK_DISAGREEMENT = 0.01, 0.002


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


def sinh_nodes(
    below: Array, above: Array, count: int, width: float = _WIDTH_IN_SPREADS
) -> tuple[Array, Array]:
    """Offsets from the centre, in spreads, and the logarithms of their cells."""
    low, high = -jnp.arcsinh(below / width), jnp.arcsinh(above / width)
    rising = fence(jnp.exp(low + (high - low) * floating(np.linspace(0, 1, count))))
    falling, step = 1 / rising, (high - low) / (count - 1)
    return width / 2 * (rising - falling), jnp.log(width / 2 * (rising + falling) * step)


class Rows(NamedTuple):
    """For each value of the first coordinate: the mode of the second, its spread, and the height there."""

    outer: Array
    centre: Array
    spread: Array
    height: Array

    def filled(self, log_cell: Array, inner_offsets: Array, inner_cell: Array) -> Grid:
        inner = self.centre[:, None] + self.spread[:, None] * inner_offsets
        return Grid([self.outer[:, None], inner], (log_cell + jnp.log(self.spread))[:, None] + inner_cell)


def depth_for(nodes: int) -> float:
    return min(0.45 * nodes, largest_log() / 2)


def row_spread(variance: Array, usual: Array) -> Array:
    return jnp.minimum(jnp.where(variance > 0, jnp.sqrt(variance), usual), jnp.maximum(usual, 2))


def _rows(density: LogPosterior, outer: Array, start: Array, usual_spread: Array) -> Rows:
    ascent = maximise(lambda inner: density([outer, *inner]), [start], _ROW_STEPS)
    found = ascent.outcome == Outcome.PEAK
    spread = row_spread(jnp.where(found, -1 / ascent.second_derivative, 0), usual_spread)
    return Rows(outer, jnp.where(found, ascent.point[0], start), spread, ascent.value)


def _filled(density: LogPosterior, mode: Mode, rows: Rows, log_cell: Array) -> Grid:
    """All rows share one reach, in their own spreads, so that the grid is smooth across them."""
    nodes = len(rows.outer)
    typical = jnp.minimum(capped(mode.spread, density)[1], mode.conditional_spread)
    steps = distances(typical, 12)[:, None] / typical * jnp.ones(2)
    probes = rows.centre + rows.spread * (steps * floating([-1, 1]))[..., None]
    heights = density([rows.outer[None, None], probes]) - mode.log_height
    highest = jnp.max(jnp.where(jnp.isnan(heights), -jnp.inf, heights), axis=-1)
    below, above = _reach(steps, highest, depth_for(nodes), typical)
    return rows.filled(log_cell, *sinh_nodes(below, above, nodes))


def place_grid(density: LogPosterior, mode: Mode, rays: Rays, nodes: int) -> Grid:
    spread = capped(mode.spread, density)
    below, above = _reach(rays.distance[:, :2], rays.log_marginal[:, :2], depth_for(nodes)) / spread[0]
    offsets, log_cell = sinh_nodes(below, above, nodes)
    outer = mode.point[0] + spread[0] * offsets
    if len(mode.point) == 1:
        return Grid([outer[None]], log_cell[None])

    def along_ridge(at_rays: Array, at_mode: Array) -> Array:
        return jnp.concatenate([at_rays[::-1, 0], at_mode[None], at_rays[:, 1]])

    start = jnp.interp(
        outer, along_ridge(rays.point[0], mode.point[0]), along_ridge(rays.point[1], mode.point[1])
    )
    return _filled(density, mode, _rows(density, outer, start, spread[1]), log_cell)


def log_weights(density: LogPosterior, grid: Grid) -> Array:
    return normalised(density(grid.point) + grid.log_cell)


def normalised(log_mass: Array) -> Array:
    """A point at which the formula fails has no weight."""
    log_mass = jnp.where(log_mass < jnp.inf, log_mass, -jnp.inf)
    return log_mass - logsumexp(log_mass)


def unresolved(mass: Array, is_quick: bool = False) -> Array:
    """Whether a grid is too coarse or too short for these non-negative masses.

    The odd and even nodes are two rules of half the density. The whole rule's error is about the
    square of their disagreement.
    """
    total, bad = mass.sum(), jnp.bool_(False)
    apart, on_edge = (_QUICK_DISAGREEMENT, _ON_A_QUICK_EDGE) if is_quick else (_DISAGREEMENT, _ON_THE_EDGE)
    for axis in (0, 1) if mass.shape[0] > 1 else (1,):
        margin = mass.sum(1 - axis)
        bad |= ~(jnp.abs(margin[::2].sum() - margin[1::2].sum()) <= apart * total)
        bad |= margin[0] + margin[-1] > on_edge * total
    return bad
