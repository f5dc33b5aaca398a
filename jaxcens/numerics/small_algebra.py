"""Derivatives and linear solves in a few dimensions, written out so that each entry is a whole batch."""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcens.numerics.arrays import Matrix, Number, PyTree, Vector, epsilon


def dot(left: Vector, right: Vector) -> Number:
    return sum(a * b for a, b in zip(left, right, strict=True))


def largest(vector: Vector) -> Array:
    return reduce(jnp.maximum, map(jnp.abs, vector))


def along(function: Callable[[Vector], PyTree], axis: int) -> Callable[[Vector], tuple[PyTree, PyTree]]:
    """The function that gives `function` and its partial derivative in coordinate `axis`."""

    def with_slope(point: Vector) -> tuple[PyTree, PyTree]:
        def moved(x: Array) -> PyTree:
            return function([*point[:axis], x, *point[axis + 1 :]])

        return jax.jvp(moved, (point[axis],), (jnp.ones_like(point[axis]),))

    return with_slope


def expand(function: Callable[[Vector], PyTree], point: Vector) -> tuple[PyTree, list, list[list]]:
    """Value, gradient and Hessian in forward mode. XLA merges the work that the entries share."""
    size = len(point)
    gradient: list = [None] * size
    hessian: list[list] = [[None] * size for _ in range(size)]
    for i in range(size):
        for j in range(i + 1):
            (value, gradient[i]), (_, hessian[i][j]) = along(along(function, i), j)(point)
            hessian[j][i] = hessian[i][j]
    return value, gradient, hessian


class Factors(NamedTuple):
    """L·D·Lᵀ of a symmetric matrix, with the pivots D raised where needed to make it positive definite."""

    lower: Matrix
    pivots: Vector
    definite: Array
    singular: Array

    def solve(self, right: Vector) -> list[Array]:
        size = len(right)
        x: list[Array] = []
        for i in range(size):
            x.append(right[i] - dot(self.lower[i], x))
        for i in reversed(range(size)):
            x[i] = x[i] / self.pivots[i] - sum(self.lower[j][i] * x[j] for j in range(i + 1, size))
        return x

    def inverse(self) -> Array:
        """Shape (size, size, ...)."""
        size, zero = len(self.pivots), jnp.zeros_like(self.pivots[0])
        columns = [self.solve([zero + (i == j) for i in range(size)]) for j in range(size)]
        return jnp.stack([jnp.stack(column) for column in columns])


def factorise(matrix: Matrix, floor: Number = 0.0) -> Factors:
    """A pivot within `floor` of zero, or lost in the rounding of its diagonal entry, counts as singular."""
    lower: list[list[Array]] = []
    pivots: list[Array] = []
    definite, semidefinite = jnp.bool_(True), jnp.bool_(True)
    for i, row in enumerate(matrix):
        scaled: list[Array] = []
        for j in range(i):
            scaled.append(row[j] - dot(scaled, lower[j]))
        lower.append([entry / pivot for entry, pivot in zip(scaled, pivots, strict=True)])
        pivot = row[i] - dot(scaled, lower[i])
        noise = floor + 16 * epsilon() * jnp.abs(row[i])
        definite, semidefinite = definite & (pivot > noise), semidefinite & (pivot >= -noise)
        pivots.append(jnp.maximum(jnp.abs(pivot), noise))
    return Factors(lower, pivots, definite, semidefinite & ~definite)


def negated(matrix: Matrix) -> Matrix:
    return [[-entry for entry in row] for row in matrix]
