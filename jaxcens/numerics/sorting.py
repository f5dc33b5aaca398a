"""Order statistics of draws, some of which may be missing."""

import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import floating


def sort_with(values: Array, *companions: Array) -> list[Array]:
    """Ascending, with NaN last. Sorting the bits as integers avoids XLA's slow comparison of floats."""
    integer = jnp.int64 if values.dtype == jnp.float64 else jnp.int32

    def flip_negatives(bits: Array) -> Array:
        return jnp.where(bits < 0, bits ^ jnp.iinfo(integer).max, bits)

    bits = lax.bitcast_convert_type(jnp.where(jnp.isnan(values), jnp.nan, values), integer)
    keys, *moved = lax.sort((flip_negatives(bits), *companions), is_stable=False)
    return [lax.bitcast_convert_type(flip_negatives(keys), values.dtype), *moved]


def sort(values: Array) -> Array:
    return sort_with(values)[0]


def sample_quantile(ordered: Array, q: Array) -> Array:
    """The order statistic of rank q·(count + 1), interpolated, among the values that are not NaN."""
    count = jnp.sum(~jnp.isnan(ordered))
    position = jnp.clip(q * floating(count + 1) - 1, 0, count - 1)
    below, above = ordered[jnp.floor(position).astype(int)], ordered[jnp.ceil(position).astype(int)]
    return jnp.where(above == below, below, below + (position - jnp.floor(position)) * (above - below))
