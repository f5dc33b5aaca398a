"""Random keys as whole numbers.

JAX keeps a key's two words on a last axis, behind the lanes, where they stop a CPU from vectorising.
So a wide key of our own generator is carried as one 64-bit number.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend import core

from jaxcens.backend.random_keys import UNROLLED_TAG, Words, cipher, unrolled_from

_WORD = 32


def is_packed(dtype: Any) -> bool:
    """Whether a wide value of this type is carried as a number."""
    is_a_key = jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key)
    return is_a_key and UNROLLED_TAG in dtype.name and jax.config.jax_enable_x64  # type: ignore[attr-defined]


def _joined(high: Array, low: Array) -> Array:
    return (high.astype(jnp.uint64) << _WORD) | low.astype(jnp.uint64)


def _halves(number: Array) -> Words:
    return (number >> _WORD).astype(jnp.uint32), number.astype(jnp.uint32)


def _number(words: Array) -> Array:
    return _joined(words[..., 0], words[..., 1])


def _words(number: Array) -> Array:
    return jnp.stack(_halves(number), axis=-1)


def _blocks(shape: tuple[int, ...], number: Array) -> Array:
    """New keys and 64 random bits are the same thing: the cipher of a count."""
    counts = np.arange(math.prod(shape), dtype=np.uint32).reshape(shape)
    return lax.optimization_barrier(_joined(*cipher(_halves(number), jnp.uint32(0), jnp.asarray(counts))))


def packed(array: Any) -> Any:
    return _number(jax.random.key_data(array)) if is_packed(jax.typeof(array).dtype) else array


def unpacked(array: Array, like: Any) -> Array:
    return unrolled_from(_words(array)) if is_packed(like.dtype) else array


def on_numbers(equation: core.JaxprEqn) -> Callable[..., Array] | None:
    """What an operation on keys does to the numbers of one lane, if it is one that makes or reads them."""
    name, settings = equation.primitive.name, equation.params
    if name == "random_wrap":
        return _number if is_packed(equation.outvars[0].aval.dtype) else None  # type: ignore[attr-defined]
    if name not in ("random_unwrap", "random_split", "random_bits"):
        return None
    key: Any = equation.invars[0].aval
    if not is_packed(key.dtype):
        return None
    if name == "random_unwrap":
        return _words
    is_in_blocks = key.shape == () and settings.get("bit_width", 2 * _WORD) == 2 * _WORD
    return functools.partial(_blocks, settings["shape"]) if is_in_blocks else None
