"""Marks that shape a CPU's loops, and mean nothing on any other device or to the interpreter."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import PyTree
from jaxcens.backend.plain import loading_backend, may_bind

LANE_BY_LANE, SPLIT_UNIT = "lane_by_lane", "jaxcens_split_unit"

with loading_backend():
    from jax.extend import core
    from jax.interpreters import ad, batching, mlir

    _FENCE = core.Primitive("fence")
    _FENCE.def_impl(lambda x: x)
    _FENCE.def_abstract_eval(lambda x: x)
    ad.deflinear2(_FENCE, lambda cotangent, _: [cotangent])
    batching.defvectorized(_FENCE)
    mlir.register_lowering(_FENCE, lambda _, x: [x])
    mlir.register_lowering(_FENCE, mlir.lower_fun(lax.optimization_barrier, False), platform="cpu")


def _bind(x: Array) -> Array:
    return _FENCE.bind(x)


def fence(x: Array) -> Array:
    """x, stored. XLA would otherwise repeat the work behind it inside every loop that reads it."""
    return _bind(x) if may_bind(_bind) else jnp.asarray(x)


def known_as(name: str) -> Callable[[Callable[..., PyTree]], Callable[..., PyTree]]:
    """`jax.jit`, under a name by which the vectoriser knows the call."""

    def mark(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
        def marked(*arguments: Any) -> PyTree:
            return function(*arguments)

        marked.__name__, marked.__doc__ = name, function.__doc__
        return jax.jit(marked)

    return mark


def lane_by_lane(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
    """For a function whose own arrays fill the cache: the vectoriser runs it for one lane at a time."""
    return known_as(LANE_BY_LANE)(function)
