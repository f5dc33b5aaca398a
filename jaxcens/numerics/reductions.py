"""Reductions over the first axis that stay vectorised along the others.

On a CPU, XLA fuses a reduction with the arithmetic on both sides of it. Once that loop is too long to
unroll, it is not vectorised at all, and runs ten to twenty times slower.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

_FOLDS = 4


def sum_down(terms: Array) -> Array:
    """`terms.sum(0)`: slices are added element by element, and a product with ones ends the fusion."""
    rows = terms.shape[0] // _FOLDS
    if rows < 2 or terms.size == terms.shape[0]:
        return _apart(jnp.sum, terms)
    folded = sum((terms[i * rows : (i + 1) * rows] for i in range(1, _FOLDS)), terms[:rows])
    ones = jnp.ones(rows, terms.dtype)
    head = (
        jnp.dot(ones, folded, precision=lax.Precision.HIGHEST) if terms.ndim == 2 else _apart(jnp.sum, folded)
    )
    return sum((terms[i] for i in range(rows * _FOLDS, terms.shape[0])), head)


def _apart(reduce: Callable[..., Array], terms: Array) -> Array:
    if terms.size == terms.shape[0]:
        return reduce(terms, axis=0)
    return lax.optimization_barrier(reduce(lax.optimization_barrier(terms), axis=0))


def max_down(terms: Array) -> Array:
    return _apart(jnp.max, terms)


def min_down(terms: Array) -> Array:
    return _apart(jnp.min, terms)
