"""The incomplete beta function on the log scale, differentiable to any order in all three arguments.

`jax.scipy.special.betainc` has no derivative in its two shapes.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln

from jaxcens.backend.arrays import epsilon, floating
from jaxcens.numerics.logs import log1mexp

# Enough for shapes of several thousand. Beyond them the result is NaN near the mean.
_PAIRS_OF_TERMS = 96


def _continued_fraction(a: Array, b: Array, x: Array) -> Array:
    """1 + d₁/(1 + d₂/(1 + …)) of DLMF 8.17.22, by Lentz's method, for x below about the mean."""

    def extend(state: tuple[Array, Array, Array], term: Array) -> tuple[Array, Array, Array]:
        value, upper, lower = state
        upper, lower = 1 + term / upper, 1 / (1 + term * lower)
        return value * upper * lower, upper, lower

    def add_pair(m: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        odd = -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1))
        even = (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2))
        return extend(extend(state, odd), even)

    one = jnp.ones_like(x)
    value, upper, lower = lax.fori_loop(0, _PAIRS_OF_TERMS, add_pair, (one, one, 0 * one))
    return jnp.where(jnp.abs(upper * lower - 1) < epsilon() ** 0.7, value, jnp.nan)


@jax.jit
def log_beta_tails(a: Array, b: Array, x: Array, rest: Array) -> tuple[Array, Array]:
    """log I(a, b, x) and log(1 − I(a, b, x)). `rest` is 1 − x, which the caller may know to more digits."""
    a, b, x, rest = jnp.broadcast_arrays(*map(floating, (a, b, x, rest)))
    # The smaller tail is summed, by the symmetry I(a, b, x) = 1 − I(b, a, 1 − x).
    lower = x * (a + b + 2) < a + 1
    a, b, x, rest = (jnp.where(lower, *pair) for pair in ((a, b), (b, a), (x, rest), (rest, x)))
    log_front = a * jnp.log(x) + b * jnp.log(rest) + gammaln(a + b) - gammaln(a + 1) - gammaln(b)
    summed = log_front - jnp.log(_continued_fraction(a, b, x))
    other = log1mexp(-summed)
    return jnp.where(lower, summed, other), jnp.where(lower, other, summed)
