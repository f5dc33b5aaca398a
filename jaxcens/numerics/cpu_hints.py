"""Marks that shape a CPU's loops, and mean nothing on any other device or to the evaluator."""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array, lax
from jax.extend import core
from jax.interpreters import ad, batching, mlir

from jaxcens.numerics.arrays import PyTree

LANE_BY_LANE = "lane_by_lane"

_FENCE = core.Primitive("fence")
_FENCE.def_impl(lambda x: x)
_FENCE.def_abstract_eval(lambda x: x)
ad.deflinear2(_FENCE, lambda cotangent, _: [cotangent])
batching.defvectorized(_FENCE)
mlir.register_lowering(_FENCE, lambda _, x: [x])
mlir.register_lowering(_FENCE, mlir.lower_fun(lax.optimization_barrier, False), platform="cpu")


def fence(x: Array) -> Array:
    """x, stored. XLA would otherwise repeat the work behind it inside every loop that reads it."""
    return _FENCE.bind(x)


def lane_by_lane(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
    """For a function whose own arrays fill the cache: the vectoriser runs it for one lane at a time."""

    def marked(*arguments: Any) -> PyTree:
        return function(*arguments)

    marked.__name__ = LANE_BY_LANE
    return jax.jit(marked)
