"""What the interpreter does not know, JAX runs: one primitive at a time."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend import core

from jaxcens.backend.interpreter.elementwise import Operation


def is_key(typed: Any) -> bool:
    return not isinstance(typed.dtype, np.dtype) and jax.dtypes.issubdtype(typed.dtype, jax.dtypes.prng_key)


def stored_type(typed: Any) -> jax.ShapeDtypeStruct:
    """A random key is held as its words."""
    return (
        jax.ShapeDtypeStruct((*typed.shape, typed.dtype.itemsize // 4), np.uint32) if is_key(typed) else typed
    )


def as_stored(value: Any, typed: Any) -> Any:
    return np.asarray(jax.random.key_data(value)) if is_key(typed) else np.asarray(value, typed.dtype)


@functools.cache
def _generator(key_type: Any) -> Any:
    """JAX 0.10.0 names the generator of a key, but not of its type."""
    found = []
    jax.eval_shape(lambda key: found.append(jax.random.key_impl(key)), jax.ShapeDtypeStruct((), key_type))
    return found[0]


def as_typed(value: Any, typed: Any) -> Any:
    return jax.random.wrap_key_data(value, impl=_generator(typed.dtype)) if is_key(typed) else value


def on_stored(function: Callable[..., Any], types: Sequence[Any]) -> Callable[..., Any]:
    """`function` of values of these types, as the interpreter stores them."""

    def of_stored(*values: Any) -> Any:
        results = function(*map(as_typed, values, types))
        return jax.tree.map(lambda x: jax.random.key_data(x) if is_key(x) else x, results)

    return of_stored


def stored_shapes(types: Sequence[Any], sharding: Any = None) -> list[jax.ShapeDtypeStruct]:
    return [jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=sharding) for x in map(stored_type, types)]


def compiled_on_stored(function: Callable[..., Any], types: Sequence[Any]) -> Operation:
    """It is compiled at first use."""

    # Compiled apart, it gives numbers even while an outer function is being traced.
    @functools.cache
    def compiled() -> Any:
        return jax.jit(on_stored(function, types)).lower(*stored_shapes(types)).compile()

    return lambda *values: jax.tree.map(np.asarray, compiled()(*values))


def left_to_jax(equation: core.JaxprEqn) -> Operation:
    primitive = equation.primitive

    def bound(*values: Any) -> Any:
        return primitive.bind(*values, **primitive.get_bind_params(equation.params))

    return compiled_on_stored(bound, [variable.aval for variable in equation.invars])
