"""Reductions over the first axis that stay vectorised along the others.

On a CPU, XLA fuses a reduction with the arithmetic on both sides of it. Once that loop is too long to
unroll, it is not vectorised at all, and runs ten to twenty times slower. Other devices get a plain sum.
"""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.cpu_hints import fence
from jaxcens.backend.plain import loading_backend, may_bind

_FOLDS = 4


def _apart(reduce: Callable[..., Array], terms: Array) -> Array:
    if terms.size == terms.shape[0]:
        return reduce(terms, axis=0)
    return fence(reduce(fence(terms), axis=0))


def _folded_sum(terms: Array) -> Array:
    """Slices are added element by element, and a product with ones ends the fusion."""
    rows = terms.shape[0] // _FOLDS
    if rows < 2 or terms.size == terms.shape[0]:
        return _apart(jnp.sum, terms)
    folded = sum((terms[i * rows : (i + 1) * rows] for i in range(1, _FOLDS)), terms[:rows])
    ones = jnp.ones(rows, terms.dtype)
    head = (
        jnp.dot(ones, folded, precision=lax.Precision.HIGHEST) if terms.ndim == 2 else _apart(jnp.sum, folded)
    )
    return sum((terms[i] for i in range(rows * _FOLDS, terms.shape[0])), head)


def _plain_sum(terms: Array) -> Array:
    return jnp.sum(terms, axis=0)


def _batched(operands: Sequence[Array], axes: Sequence[int]) -> tuple[Array, int]:
    (terms,), (axis,) = operands, axes
    if axis > 0:
        return sum_down(terms), axis - 1
    if terms.size == terms.shape[0] * terms.shape[1]:
        return jnp.sum(terms, axis=1), 0
    return sum_down(jnp.swapaxes(terms, 0, 1)), 0


with loading_backend():
    from jax.extend import core
    from jax.interpreters import ad, batching, mlir

    _SUM_DOWN = core.Primitive("sum_down")
    _SUM_DOWN.def_impl(_plain_sum)
    _SUM_DOWN.def_abstract_eval(lambda terms: terms.update(shape=terms.shape[1:]))
    ad.deflinear2(_SUM_DOWN, lambda cotangent, terms: [jnp.broadcast_to(cotangent, terms.aval.shape)])
    batching.primitive_batchers[_SUM_DOWN] = _batched
    mlir.register_lowering(_SUM_DOWN, mlir.lower_fun(_plain_sum, False))
    mlir.register_lowering(_SUM_DOWN, mlir.lower_fun(_folded_sum, False), platform="cpu")


def _bind(terms: Array) -> Array:
    return _SUM_DOWN.bind(terms)


def sum_down(terms: Array) -> Array:
    """`terms.sum(0)`, for floats."""
    return _bind(terms) if may_bind(_bind) else _plain_sum(terms)


def max_down(terms: Array) -> Array:
    return _apart(jnp.max, terms)


def min_down(terms: Array) -> Array:
    return _apart(jnp.min, terms)
