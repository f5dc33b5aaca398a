"""A grid over the posterior of one or two parameters, centred and scaled for each sample.

Nodes are evenly spaced in s, where u = centre + width·sinh(s): dense in the bulk and sparse in the
tails. The trapezoid rule on such a grid converges exponentially. With two parameters, each row is
centred on its own conditional mode, so the grid follows a curved ridge.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import logsumexp

from jaxcens.inference.bayes.density import LogPosterior, Mode
from jaxcens.inference.bayes.tails import Rays, capped, distances
from jaxcens.numerics.arrays import Vector, floating, largest_log
from jaxcens.numerics.bold_newton import climb_boldly
from jaxcens.numerics.newton import Outcome, maximise
from jaxcens.numerics.roots import on_the_line

_WIDTH_IN_SPREADS = 2.0
_LONGEST_TILTED_REACH = 60.0
# Newton's steps for a row's centre. A quick grid's second rows start from its first.
_ROW_STEPS, _QUICK_ROW_STEPS = 30, (3, 1)
# For a quick grid, in spreads: how far its first rows reach, and how far its ridge is taken to be straight.
_FIRST_REACH, _STRAIGHT_RIDGE = 30.0, 5.0
# It reaches this much further than the last row that matters, and probes one row in so many.
_MARGIN, _PROBED_ROWS = 1.25, 6
# The share of the mass that may lie on a grid's edge. No ray has looked beyond a quick grid's.
_ON_THE_EDGE, _ON_A_QUICK_EDGE = 1e-4, 1e-7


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


class _Rows(NamedTuple):
    """For each value of the first coordinate: the mode of the second, its spread, and the height there."""

    outer: Array
    centre: Array
    spread: Array
    height: Array


def _depth(nodes: int) -> float:
    return min(0.45 * nodes, largest_log() / 2)


def _row_spread(variance: Array, usual: Array) -> Array:
    return jnp.minimum(jnp.where(variance > 0, jnp.sqrt(variance), usual), jnp.maximum(usual, 2))


def _rows(density: LogPosterior, outer: Array, start: Array, usual_spread: Array) -> _Rows:
    ascent = maximise(lambda inner: density([outer, *inner]), [start], _ROW_STEPS)
    found = ascent.outcome == Outcome.PEAK
    spread = _row_spread(jnp.where(found, -1 / ascent.curvature, 0), usual_spread)
    return _Rows(outer, jnp.where(found, ascent.point[0], start), spread, ascent.value)


def _quick_rows(
    density: LogPosterior, outer: Array, start: Array, usual_spread: Array, steps: Array
) -> _Rows:
    """A row need not be centred exactly, so a climb that is still under way will do."""
    summit = climb_boldly(lambda inner: density([outer, *inner]), [start], steps)
    return _Rows(outer, summit.point[0], _row_spread(summit.covariance[0, 0], usual_spread), summit.value)


def _filled(density: LogPosterior, mode: Mode, rows: _Rows, log_cell: Array, probed: slice) -> Grid:
    """All rows share one reach, in their own spreads, so that the grid is smooth across them."""
    nodes, covariance = len(rows.outer), mode.covariance
    conditional = jnp.sqrt(covariance[1, 1] - covariance[0, 1] ** 2 / covariance[0, 0])
    typical = jnp.minimum(capped(mode.spread, density)[1], conditional)
    steps = distances(typical, 12)[:, None] / typical * jnp.ones(2)
    probes = rows.centre[probed] + rows.spread[probed] * (steps * floating([-1, 1]))[..., None]
    heights = density([rows.outer[None, None, probed], probes]) - mode.log_height
    highest = jnp.max(jnp.where(jnp.isnan(heights), -jnp.inf, heights), axis=-1)
    below, above = _reach(steps, highest, _depth(nodes), typical)
    inner_offsets, inner_cell = _nodes(below, above, nodes)
    inner = rows.centre[:, None] + rows.spread[:, None] * inner_offsets
    return Grid([rows.outer[:, None], inner], (log_cell + jnp.log(rows.spread))[:, None] + inner_cell)


def place_grid(density: LogPosterior, mode: Mode, rays: Rays, nodes: int) -> Grid:
    spread = capped(mode.spread, density)
    below, above = _reach(rays.distance[:, :2], rays.log_marginal[:, :2], _depth(nodes)) / spread[0]
    offsets, log_cell = _nodes(below, above, nodes)
    outer = mode.point[0] + spread[0] * offsets
    if len(mode.point) == 1:
        return Grid([outer[None]], log_cell[None])

    def along_ridge(at_rays: Array, at_mode: Array) -> Array:
        return jnp.concatenate([at_rays[::-1, 0], at_mode[None], at_rays[:, 1]])

    start = jnp.interp(
        outer, along_ridge(rays.point[0], mode.point[0]), along_ridge(rays.point[1], mode.point[1])
    )
    return _filled(density, mode, _rows(density, outer, start, spread[1]), log_cell, slice(None))


def place_quick_grid(density: LogPosterior, mode: Mode, nodes: int) -> Grid:
    """For two parameters, without rays: a first, wide set of rows shows how far the second must reach."""
    spread = capped(mode.spread, density)

    def lay_rows(last: tuple[Array, Array, Array], steps: Array) -> tuple[Any, tuple[_Rows, Array]]:
        reach, ridge_offsets, ridge = last
        offsets, log_cell = _nodes(reach[0], reach[1], nodes)
        start = on_the_line(offsets, ridge_offsets, ridge)
        rows = _quick_rows(density, mode.point[0] + spread[0] * offsets, start, spread[1], steps)
        # A row matters for its mass, and for the first two moments of its parameter.
        weight = rows.height - mode.log_height + jnp.log(rows.spread / spread[1])
        matters = weight + 2 * spread[0] * jnp.abs(offsets) > -_depth(nodes)
        farthest = jnp.max(jnp.where(matters, offsets * floating([[-1], [1]]), 1), axis=1)
        return (jnp.minimum(_MARGIN * farthest, reach), offsets, rows.centre), (rows, log_cell)

    straight = floating(np.linspace(-_STRAIGHT_RIDGE, _STRAIGHT_RIDGE, nodes))
    drift = mode.covariance[0, 1] / mode.covariance[0, 0] * spread[0]
    first = floating([_FIRST_REACH] * 2), straight, mode.point[1] + drift * straight
    rows, log_cell = jax.tree.map(lambda x: x[-1], lax.scan(lay_rows, first, floating(_QUICK_ROW_STEPS))[1])
    return _filled(density, mode, rows, log_cell, slice(_PROBED_ROWS // 2, None, _PROBED_ROWS))


def log_weights(density: LogPosterior, grid: Grid) -> Array:
    log_mass = density(grid.point) + grid.log_cell
    log_mass = jnp.where(log_mass < jnp.inf, log_mass, -jnp.inf)
    return log_mass - logsumexp(log_mass)


def unresolved(mass: Array, is_quick: bool = False) -> Array:
    """Whether a grid is too coarse or too short for these non-negative masses.

    The odd and even nodes are two rules of half the density. The whole rule's error is about the
    square of their disagreement.
    """
    total, bad = mass.sum(), jnp.bool_(False)
    for axis in (0, 1) if mass.shape[0] > 1 else (1,):
        margin = mass.sum(1 - axis)
        bad |= ~(jnp.abs(margin[::2].sum() - margin[1::2].sum()) <= 0.01 * total)
        bad |= margin[0] + margin[-1] > (_ON_A_QUICK_EDGE if is_quick else _ON_THE_EDGE) * total
    return bad
