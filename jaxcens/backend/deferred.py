"""Putting off the tracing of a large function until it is really needed.

JAX traces eagerly: before `vmap` has its say, and whether or not the result is used. A deferred call is
traced once, when it is compiled or first interpreted, and a dead or unreached one never is.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax

from jaxcens.backend.arrays import PyTree
from jaxcens.backend.equations import live_part
from jaxcens.backend.plain import loading_backend, may_bind


def _run(*operands: Any, function: Callable[..., list[Any]], **_: Any) -> list[Any]:
    return function(*operands)


def _batched(operands: Any, axes: Any, *, function: Any, results: Any, **hints: Any) -> Any:
    size = next(x.shape[axis] for x, axis in zip(operands, axes, strict=True) if axis is not None)
    shapes = [jax.ShapeDtypeStruct((size, *each.shape), each.dtype) for each in results]
    return _bind(jax.vmap(function, tuple(axes)), shapes, operands, **hints), [0] * len(results)


with loading_backend():
    from jax.extend import core
    from jax.interpreters import batching, mlir

    _DEFERRED = core.Primitive("deferred")
    _DEFERRED.multiple_results = True
    _DEFERRED.def_impl(_run)
    _DEFERRED.def_abstract_eval(lambda *operands, results, **_: results)
    batching.primitive_batchers[_DEFERRED] = _batched
    mlir.register_lowering(_DEFERRED, mlir.lower_fun(_run, multiple_results=True))


def _bind(function: Any, shapes: list[Any], operands: list[Any], at_once: bool, most_calls: int = 1) -> Any:
    results = tuple(jax.core.ShapedArray(each.shape, each.dtype) for each in shapes)
    return _DEFERRED.bind(
        *operands, function=function, results=results, at_once=at_once, most_calls=most_calls
    )


def _deferred_identity(x: jax.Array) -> Any:
    return _bind(lambda x: [x], [x], [x], at_once=False)


def deferred(
    function: Callable[..., PyTree],
    like: PyTree,
    *arguments: PyTree,
    at_once: bool = False,
    most_calls: int = 1,
) -> PyTree:
    """`function(*arguments)`, whose results are broadcast to the shapes and types in `like`.

    The function may not close over a traced value. The call cannot be differentiated, so it belongs inside
    something with a rule of its own, such as `lanewise`. With `at_once` the interpreter does not wait
    until it is reached, and so can share its operations with the rest of the program. `most_calls` is
    the most turns of the `while` around it, which tells the interpreter what compiling it could gain.
    """
    operands, structure = jax.tree.flatten(arguments)
    shapes, result_structure = jax.tree.flatten(like)

    def on_leaves(*operands: Any) -> list[Any]:
        found = jax.tree.leaves(function(*jax.tree.unflatten(structure, operands)))
        pairs = zip(found, shapes, strict=True)
        return [jax.numpy.broadcast_to(x, result.shape).astype(result.dtype) for x, result in pairs]

    if not may_bind(_deferred_identity):
        return jax.tree.unflatten(result_structure, on_leaves(*operands))
    return jax.tree.unflatten(result_structure, _bind(on_leaves, shapes, operands, at_once, most_calls))


@dataclasses.dataclass(frozen=True, eq=False)
class OverLanes:
    """The traced program of one lane, for `count` of them. The operands that are `wide` have those first."""

    program: Any
    wide: tuple[bool, ...]
    count: int

    def __call__(self, *operands: Any) -> list[Any]:
        axes = tuple(0 if flag else None for flag in self.wide)
        return jax.vmap(core.jaxpr_as_fun(self.program), axes)(*operands)


def deferred_vmap(jitted: Any, shared: PyTree, own: PyTree) -> PyTree:
    """`jax.vmap(jitted, (None, 0))(shared, own)`, of only the equations that a result depends on.

    The interpreter batches those far sooner than JAX does.
    """
    if not may_bind(_deferred_identity):
        return jax.vmap(jitted, (None, 0))(shared, own)
    traced = jitted.trace(shared, jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), own))
    first, last = jax.tree.leaves(shared), jax.tree.leaves(own)
    function = OverLanes(live_part(traced.jaxpr), (False,) * len(first) + (True,) * len(last), len(last[0]))
    shapes = [jax.ShapeDtypeStruct((function.count, *x.shape), x.dtype) for x in traced.jaxpr.out_avals]
    found = function(*first, *last) if traced.jaxpr.effects else _bind(function, shapes, first + last, True)
    return jax.tree.unflatten(traced.out_tree, found)
