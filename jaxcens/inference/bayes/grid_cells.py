"""The CDF of a smooth function on a grid, from cubics between neighbours along its steeper axis."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcens.backend.arrays import epsilon
from jaxcens.backend.cpu_hints import fence


class Cells(NamedTuple):
    """A cell runs from one node to the next on its line. Arrays list them flat, which a CPU vectorises.

    `slope` and `bend` take a value to a place in its cell, and `powers` that place to the mass passed. A cell
    along which the values fall counts whole at first, in `falling`, and its `mass` is negative.
    """

    start: Array
    slope: Array
    bend: Array
    mass: Array
    powers: tuple[Array, Array, Array]
    falling: Array
    total: Array

    def _places(self, y: Array) -> Array:
        return jnp.clip((y[..., None] - self.start) * self.slope, 0, 1)

    def cdf(self, y: Array) -> Array:
        index, (linear, square, cube) = self._places(y), self.powers
        index += self.bend * index * (1 - index) * (1 + self.bend * (1 - 2 * index))
        passed = index * (linear + index * (square + index * cube))
        return (self.falling + fence(passed.sum(-1))) / self.total

    def rough_cdf(self, y: Array) -> Array:
        """From straight lines, at half the cost."""
        return (self.falling + fence((self._places(y) * self.mass).sum(-1))) / self.total


def _along_the_steeper_axis(values: Array, weights: Array) -> list[Array]:
    """Both as flat arrays, with neighbours on that axis side by side."""
    flat, heavy = fence(values.ravel()), weights.ravel()
    if len(values) == 1:
        return [flat, heavy]

    def rise(stride: int, is_a_pair: np.ndarray | bool) -> Array:
        steps = (heavy[stride:] + heavy[:-stride]) * jnp.abs(flat[stride:] - flat[:-stride])
        return fence(jnp.sum(jnp.where(is_a_pair, steps, 0)))

    nodes = values.shape[1]
    is_down = rise(nodes, True) > rise(1, np.arange(1, values.size) % nodes > 0)
    return [jnp.where(is_down, fence(x.reshape(values.shape).T).ravel(), x) for x in (flat, heavy)]


def _around_each_cell(flat: Array) -> list[Array]:
    """The node before it, its two ends, and the node after."""
    padded = fence(jnp.concatenate([flat[:1], fence(flat), flat[:2]]))
    return [padded[shift : shift + len(flat)] for shift in range(4)]


def cells_of(values: Array, weights: Array) -> Cells:
    """Both have shape (1, nodes) or (nodes, nodes)."""
    nodes = values.shape[1]
    index = np.arange(values.size) % nodes
    has_before, is_a_cell, has_after = index > 0, index < nodes - 1, index < nodes - 2
    on_lines = map(_around_each_cell, _along_the_steeper_axis(values, weights))
    (earlier, start, end, later), (before, left, right, after) = on_lines
    step = end - start
    slope = fence(1 / jnp.where(jnp.abs(step) < epsilon(), epsilon(), step))
    growth = jnp.where(has_after, later - end, step) - jnp.where(has_before, start - earlier, step)
    sign = fence(jnp.where(is_a_cell, jnp.where(slope < 0, -1, jnp.ones_like(slope)), 0))
    outer = jnp.where(has_before, before, 0) + jnp.where(has_after, after, 0)
    mass = fence(sign * (13 * (left + right) - outer) / 24)
    square, cube = 3 * mass - sign * (2 * left + right), sign * (left + right) - 2 * mass
    return Cells(
        start=start,
        slope=slope,
        bend=fence(jnp.clip(growth * slope / 4, -0.5, 0.5)),
        mass=mass,
        powers=(fence(sign * left), fence(square), fence(cube)),
        falling=fence(jnp.sum(jnp.where(sign < 0, -mass, 0))),
        total=fence(jnp.sum(sign * mass)),
    )
