"""Linear solves in a few dimensions, where each entry is a whole batch.

A matrix that is a list of rows is written out entry by entry. One that is an array goes column by column,
so that its code grows only with its size.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcens.backend.arrays import Matrix, Number, Vector, epsilon


def matmul(left: Array, right: Array) -> Array:
    """`left @ right` at full precision. By default a GPU rounds float32 operands to three digits."""
    return jnp.matmul(left, right, precision="highest")


def dot(left: Vector, right: Vector) -> Number:
    return sum(a * b for a, b in zip(left, right, strict=True))


def largest(vector: Vector) -> Array:
    return reduce(jnp.maximum, map(jnp.abs, vector))


def times(matrix: Matrix | Array, vector: Vector) -> list[Number]:
    if isinstance(matrix, Sequence):
        return [dot(row, vector) for row in matrix]
    return list(jnp.unstack(jnp.sum(matrix * jnp.stack(vector), axis=1)))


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


class StackedFactors(NamedTuple):
    """The same, with each column of L below the diagonal as one array."""

    columns: list[Array]
    pivots: Vector
    definite: Array
    singular: Array

    def _solved(self, rest: Array) -> Array:
        """For right sides of shape (size, sides, ...)."""
        forward = []
        for column, pivot in zip(self.columns, self.pivots, strict=True):
            forward.append(rest[:1] / pivot)
            rest = rest[1:] - column[:, None] * rest[:1]
        x = forward[-1]
        for column, first in zip(self.columns[-2::-1], forward[-2::-1], strict=True):
            x = jnp.concatenate([first - jnp.sum(column[:, None] * x, axis=0), x])
        return x

    def solve(self, right: Vector) -> list[Array]:
        return list(jnp.unstack(self._solved(jnp.stack(right)[:, None])[:, 0]))

    def inverse(self) -> Array:
        size, like = len(self.pivots), self.pivots[0]
        return self._solved(np.eye(size, dtype=like.dtype).reshape(size, size, *[1] * like.ndim) + 0 * like)


class _Pivots:
    """The pivots so far, and what they say of the matrix."""

    def __init__(self, floor: Number) -> None:
        self._floor, self._definite, self._semidefinite = floor, jnp.bool_(True), jnp.bool_(True)
        self.raised: list[Array] = []

    def add(self, pivot: Array, diagonal: Array) -> None:
        noise = self._floor + 16 * epsilon() * jnp.abs(diagonal)
        self._definite &= pivot > noise
        self._semidefinite &= pivot >= -noise
        self.raised.append(jnp.maximum(jnp.abs(pivot), noise))

    def verdict(self) -> tuple[Vector, Array, Array]:
        return self.raised, self._definite, self._semidefinite & ~self._definite


def factorise(matrix: Matrix | Array, floor: Number = 0.0) -> Factors | StackedFactors:
    """A pivot within `floor` of zero, or lost in the rounding of its diagonal entry, counts as singular."""
    pivots = _Pivots(floor)
    if not isinstance(matrix, Sequence):
        rest, columns = matrix, []
        for i in range(len(matrix)):
            pivots.add(rest[0, 0], matrix[i, i])
            columns.append(rest[1:, 0] / pivots.raised[i])
            rest = rest[1:, 1:] - columns[i][:, None] * rest[:1, 1:]
        return StackedFactors(columns, *pivots.verdict())
    lower: list[list[Array]] = []
    for i, row in enumerate(matrix):
        scaled: list[Array] = []
        for j in range(i):
            scaled.append(row[j] - dot(scaled, lower[j]))
        lower.append([entry / pivot for entry, pivot in zip(scaled, pivots.raised, strict=True)])
        pivots.add(row[i] - dot(scaled, lower[i]), row[i])
    return Factors(lower, *pivots.verdict())


def cholesky(matrix: Matrix) -> Matrix:
    """The rows of the lower triangle L with L·Lᵀ = matrix, each up to the diagonal."""
    factors = factorise(matrix)
    assert isinstance(factors, Factors)
    roots = list(map(jnp.sqrt, factors.pivots))
    return [[*map(jnp.multiply, row, roots), roots[i]] for i, row in enumerate(factors.lower)]


def negated(matrix: Matrix | Array) -> Matrix | Array:
    return [[-entry for entry in row] for row in matrix] if isinstance(matrix, Sequence) else -matrix
