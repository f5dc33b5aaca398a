"""Random draws in whole arrays, without the loops that JAX uses on a CPU."""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri

from jaxcens.numerics.arrays import floating
from jaxcens.plain import is_plain, loading_backend

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_KEY_PARITY = np.uint32(0x1BD11BDA)
# `split` and `fold_in` count from zero with the same cipher, so our streams start far from there.
_FIRST_STREAM = 0xA0000000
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


@partial(jax.jit, static_argnums=1)
def uniforms(words: Words, stream: int, index: Array) -> Array:
    """Draw number `index` of a stream, in (0, 1). The words broadcast with `index`.

    A draw does not depend on how many others are made, and the two precisions agree to float32's digits.
    """
    high, low = cipher(words, jnp.uint32(_FIRST_STREAM + stream), index.astype(jnp.uint32))
    draw = (floating(high) + (floating(low) + 0.5) * 2.0**-32) * 2.0**-32
    # With the barrier here, and not on the two words, the rounds are one loop and not two.
    return lax.optimization_barrier(jnp.minimum(draw, 1 - jnp.finfo(draw.dtype).epsneg))


def log_gammas(words: Words, shape: Array, count: int) -> Array:
    """The logarithms of `count` standard gamma draws of one shape (Marsaglia and Tsang, 2000).

    Whole arrays are proposed at once, which is several times faster than `jax.random.gamma`.
    """
    index = jnp.arange(count)
    # A draw of shape + 1, times U^(1/shape), has the right law for any positive shape.
    centre = shape + 2 / 3

    def propose(state: tuple[Array, Array]) -> tuple[Array, Array]:
        turn, drawn = state
        normal = ndtri(uniforms(words, 0, index + turn * count))
        log_cube = 3 * jnp.log1p(normal / jnp.sqrt(9 * centre))
        bound = normal**2 / 2 + centre * (log_cube - jnp.expm1(log_cube))
        accepted = jnp.log(uniforms(words, 1, index + turn * count)) < bound
        return turn + 1, jnp.where(jnp.isnan(drawn) & accepted, log_cube, drawn)

    _, log_cubes = lax.while_loop(
        lambda state: jnp.isnan(state[1]).any() & (state[0] < 32),
        propose,
        (jnp.int32(0), floating(jnp.full(count, jnp.nan))),
    )
    return jnp.log(centre) + log_cubes + jnp.log(uniforms(words, 2, index)) / shape
