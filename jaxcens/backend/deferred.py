"""Putting off the tracing of a large function until it is really needed.

JAX traces eagerly: before `vmap` has its say, and whether or not the result is used. A deferred call is
traced once, when it is compiled or first interpreted, and a dead or unreached one never is.
"""

from collections.abc import Callable
from typing import Any

import jax

from jaxcens.backend.arrays import PyTree
from jaxcens.backend.plain import loading_backend, may_bind


def _run(*operands: Any, function: Callable[..., list[Any]], **_: Any) -> list[Any]:
    return function(*operands)


with loading_backend():
    from jax.extend import core
    from jax.interpreters import mlir

    _DEFERRED = core.Primitive("deferred")
    _DEFERRED.multiple_results = True
    _DEFERRED.def_impl(_run)
    _DEFERRED.def_abstract_eval(lambda *operands, results, **_: results)
    mlir.register_lowering(_DEFERRED, mlir.lower_fun(_run, multiple_results=True))


def _bind(function: Callable[..., list[Any]], shapes: list[Any], operands: list[Any], at_once: bool) -> Any:
    results = tuple(jax.core.ShapedArray(each.shape, each.dtype) for each in shapes)
    return _DEFERRED.bind(*operands, function=function, results=results, at_once=at_once)


def _deferred_identity(x: jax.Array) -> Any:
    return _bind(lambda x: [x], [x], [x], at_once=False)


def deferred(
    function: Callable[..., PyTree], like: PyTree, *arguments: PyTree, at_once: bool = False
) -> PyTree:
    """`function(*arguments)`, whose results are broadcast to the shapes and types in `like`.

    The function may not close over a traced value. The call cannot be differentiated or vmapped, so it
    belongs inside `lanewise`, which has its own rules for both. With `at_once` the interpreter does not wait
    until it is reached, and so can share its operations with the rest of the program.
    """
    operands, structure = jax.tree.flatten(arguments)
    shapes, result_structure = jax.tree.flatten(like)

    def on_leaves(*operands: Any) -> list[Any]:
        found = jax.tree.leaves(function(*jax.tree.unflatten(structure, operands)))
        pairs = zip(found, shapes, strict=True)
        return [jax.numpy.broadcast_to(x, result.shape).astype(result.dtype) for x, result in pairs]

    if not may_bind(_deferred_identity):
        return jax.tree.unflatten(result_structure, on_leaves(*operands))
    return jax.tree.unflatten(result_structure, _bind(on_leaves, shapes, operands, at_once))
