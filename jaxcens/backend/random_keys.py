"""JAX's random keys and their cipher, without the loops that JAX uses on a CPU."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcens.backend.plain import is_plain, loading_backend

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_KEY_PARITY = np.uint32(0x1BD11BDA)
UNROLLED_TAG = "fry-unrolled"

Words = tuple[Array, Array]


def key_words(key: Array) -> Words:
    """A JAX key of any kind as two 32-bit words."""
    data = jax.random.key_data(key)
    return data[..., -2], data[..., -1]


def key_from(words: np.ndarray) -> Array:
    # Unlike jnp.asarray, device_put compiles nothing.
    return jax.random.wrap_key_data(jax.device_put(words), impl="threefry2x32")


def seeded_key(seed: int) -> Array:
    """`jax.random.key(seed)` under JAX's default settings, whatever the settings are."""
    return key_from(np.array(divmod(seed, 2**32), np.uint32))


@jax.jit
def cipher(words: Words, first: Array, second: Array) -> tuple[Array, Array]:
    """`threefry` for a caller that puts its own barrier after it."""
    schedule = (words[0], words[1], words[0] ^ words[1] ^ _KEY_PARITY)
    left, right = first + schedule[0], second + schedule[1]
    for group in range(1, 6):
        for bits in _ROTATIONS[(group - 1) % 2]:
            left = left + right
            right = ((right << bits) | (right >> (32 - bits))) ^ left
        left = left + schedule[group % 3]
        right = right + schedule[(group + 1) % 3] + np.uint32(group)
    return left, right


@jax.jit
def threefry(words: Words, first: Array, second: Array) -> tuple[Array, Array]:
    """Threefry-2x32 with 20 rounds (Salmon, Moraes, Dror and Shaw, 2011): JAX's own generator.

    JAX rolls the rounds into a loop on a CPU, which writes every round to memory.
    """
    # Fused with what follows, the rounds are repeated for every draw from one key, and a chain of
    # keys can take LLVM many minutes to compile.
    return lax.optimization_barrier(cipher(words, first, second))


def fold_in(key: Array, index: Array) -> Array:
    """`jax.random.fold_in`, with the default generator's rounds unrolled."""
    if jnp.issubdtype(key.dtype, jax.dtypes.prng_key) and jax.random.key_impl(key) == "threefry2x32":
        words = threefry(key_words(key), jnp.uint32(0), index.astype(jnp.uint32))
        return jax.random.wrap_key_data(jnp.stack(words), impl="threefry2x32")
    return jax.random.fold_in(key, index)


def _blocks(data: Array, shape: tuple[int, ...]) -> Words:
    counts = np.arange(math.prod(shape), dtype=np.uint32).reshape(shape)
    return threefry((data[0], data[1]), jnp.uint32(0), jnp.asarray(counts))


def _bits(data: Array, width: int, shape: tuple[int, ...]) -> Array:
    high, low = _blocks(data, shape)
    if width == 64:
        return (high.astype(jnp.uint64) << 32) | low.astype(jnp.uint64)
    return (high ^ low).astype(f"uint{width}")


with loading_backend():
    from jax.extend.random import define_prng_impl

    _UNROLLED = define_prng_impl(
        key_shape=(2,),
        seed=lambda seed: jax.random.key_data(jax.random.key(seed, impl="threefry2x32")),
        split=lambda data, shape: jnp.stack(_blocks(data, shape), axis=-1),
        random_bits=_bits,
        fold_in=lambda data, index: jnp.stack(threefry((data[0], data[1]), jnp.uint32(0), jnp.uint32(index))),
        name="jaxcens_threefry",
        tag=UNROLLED_TAG,
    )


def unrolled(key: Array) -> Array:
    """A key for `jax.random` that gives the default generator's numbers, whatever JAX's settings are.

    It also has no loops, which suits code that splits it often.
    """
    return unrolled_from(jnp.stack(key_words(key)))


def unrolled_from(words: Array) -> Array:
    return jax.random.wrap_key_data(words, impl="threefry2x32" if is_plain() else _UNROLLED)
