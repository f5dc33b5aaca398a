"""Turning a fault in a user's function into one message that names it."""

import contextlib
import inspect
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcens.backend.arrays import floating
from jaxcens.errors import InputError, MistakeError

_CURES: dict[type[Exception], str] = {
    jax.errors.TracerBoolConversionError: "it branches on a computed value. Use jnp.where in place of if",
    jax.errors.TracerArrayConversionError: "it hands a computed value to NumPy or SciPy. Use jax.numpy",
    jax.errors.NonConcreteBooleanIndexError: "it selects with a mask. Use jnp.where, and keep every slot",
    jax.errors.TracerIntegerConversionError: "it uses a computed value as a size or index. Use jnp.where",
    jax.errors.ConcretizationTypeError: (
        "it turns a computed value into a Python number. Use jax.numpy in place of math and float"
    ),
}


def function_name(function: Any, otherwise: str) -> str:
    return getattr(function, "__name__", otherwise)


def _written(function: Any) -> Any:
    """The function that a partial or a decorator stands for."""
    return inspect.unwrap(getattr(function, "func", function))


def _place(function: Any, error: Exception) -> str:
    code = getattr(_written(function), "__code__", None)
    if code is None:
        return ""
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == code.co_filename]
    return f" ({Path(code.co_filename).name}, line {frames[-1].lineno if frames else code.co_firstlineno})"


def _reason(error: Exception) -> str:
    if cure := next((cure for kind, cure in _CURES.items() if isinstance(error, kind)), None):
        return f"{cure}."
    first_line = str(error).strip().partition("\n")[0].rstrip(".")
    return f"{first_line}." if isinstance(error, InputError) else f"{type(error).__name__}: {first_line}."


@contextlib.contextmanager
def blamed(role: str, function: Any, name: str | None = None) -> Iterator[None]:
    """Turn whatever goes wrong inside into one message that names the user's function and its line."""
    try:
        yield
    except MistakeError:
        raise
    except Exception as error:
        name = name or function_name(function, function_name(_written(function), "function"))
        raise MistakeError(f"The {role} {name}{_place(function, error)} fails: {_reason(error)}") from None


def one_number(value: Any) -> Array:
    # A tuple, because before Python 3.12 a union does not take a tracer for an Array.
    if not isinstance(value, (Array, np.ndarray, np.number, np.bool_, int, float)):
        raise InputError(f"it must return one number, not {type(value).__name__.removesuffix('Type')}")
    if jnp.size(value) != 1:
        raise InputError(f"it must return one number, not an array of shape {jnp.shape(value)}")
    return floating(value).reshape(())


def at_each(function: Callable[[Any], Array], model: Any) -> Array:
    """A user's function sees one lifetime at a time, even where a posterior has a grid of them."""
    parameters, structure = jax.tree.flatten(model)
    of_values = jnp.vectorize(lambda *values: function(jax.tree.unflatten(structure, values)))
    return of_values(*map(floating, parameters))
