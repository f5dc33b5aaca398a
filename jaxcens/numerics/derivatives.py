"""Gradients and Hessians in forward mode, for a point whose coordinates are each a whole batch."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcens.backend.arrays import PyTree, Vector

# Up to this many coordinates, each derivative has its own code. Beyond, they share it under `vmap`.
WRITTEN_OUT = 4


class Expansion(NamedTuple):
    """`hessian` is a list of rows, or for many coordinates one array of shape (k, k, ...)."""

    value: Array
    gradient: list[Array]
    hessian: Any


def along(function: Callable[[Vector], PyTree], axis: int) -> Callable[[Vector], tuple[PyTree, PyTree]]:
    """The function that gives `function` and its partial derivative in coordinate `axis`."""

    def with_derivative(point: Vector) -> tuple[PyTree, PyTree]:
        def moved(x: Array) -> PyTree:
            return function([*point[:axis], x, *point[axis + 1 :]])

        return jax.jvp(moved, (point[axis],), (jnp.ones_like(point[axis]),))

    return with_derivative


def _along_all(function: Callable[[Vector], PyTree], point: Vector) -> tuple[PyTree, PyTree]:
    """The value, and its partial derivatives on a new first axis."""

    def towards(direction: list[Array]) -> tuple[PyTree, PyTree]:
        shifts = [jnp.full_like(x, dx) for x, dx in zip(point, direction, strict=True)]
        return jax.jvp(function, (list(point),), (shifts,))

    return jax.vmap(towards, out_axes=(None, 0))(list(np.eye(len(point), dtype=jnp.result_type(float))))


def partials(function: Callable[[Vector], Array], point: Vector) -> list[Array]:
    if len(point) <= WRITTEN_OUT:
        return [along(function, axis)(point)[1] for axis in range(len(point))]
    return list(jnp.unstack(_along_all(function, point)[1]))


def expand_each(
    functions: Callable[[Vector], tuple[Array, ...]], point: Vector, written_out: int = WRITTEN_OUT
) -> list[Expansion]:
    """An expansion of each result. XLA merges the work that the entries share."""
    size = len(point)
    if size > written_out:
        (values, gradients), (_, curves) = _along_all(lambda point: _along_all(functions, point), point)
        return list(map(Expansion, values, (list(jnp.unstack(slope)) for slope in gradients), curves))
    gradient: list = [None] * size
    hessian: list[list] = [[None] * size for _ in range(size)]
    for i in range(size):
        for j in range(i + 1):
            (values, gradient[i]), (_, hessian[i][j]) = along(along(functions, i), j)(point)
            hessian[j][i] = hessian[i][j]
    return [
        Expansion(value, [slope[part] for slope in gradient], [[x[part] for x in row] for row in hessian])
        for part, value in enumerate(values)
    ]


def expand(function: Callable[[Vector], Array], point: Vector) -> Expansion:
    return expand_each(lambda point: (function(point),), point)[0]
