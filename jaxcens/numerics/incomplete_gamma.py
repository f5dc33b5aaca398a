"""The incomplete gamma function on the log scale, differentiable to any order in both arguments.

`jax.scipy.special.gammaincc` underflows in the far tail, has no second derivative in its shape,
and needs more terms as the shape grows. A short series and a fixed quadrature have none of these faults.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln

from jaxcens.backend.arrays import floating
from jaxcens.numerics.logs import log1mexp

_SERIES_BELOW, _SERIES_TERMS = 2.0, 24
_DEPTH = 38.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


def log_kernel(shape: Array, x: Array) -> Array:
    """log(x^shape · exp(−x) / Γ(shape)), by Stirling's series where the three terms would cancel."""
    large = shape > 100
    low, high = jnp.where(large, 1, shape), jnp.where(large, shape, 200)
    excess = (x - high) / high
    close = jnp.abs(excess) < 0.5
    log_ratio = jnp.where(close, jnp.log1p(jnp.where(close, excess, 0)), jnp.log(x / high))
    inverse = 1 / high
    remainder = inverse * (1 / 12 - inverse**2 * (1 / 360 - inverse**2 / 1260))
    stirling = high * (log_ratio - excess) + jnp.log(high / (2 * np.pi)) / 2 - remainder
    return jnp.where(large, stirling, low * jnp.log(x) - x - gammaln(low))


def _series(shape: Array, x: Array) -> Array:
    def nest(step: Array, total: Array) -> Array:
        return 1 + total * x / (shape + (_SERIES_TERMS - step))

    return lax.fori_loop(0, _SERIES_TERMS, nest, jnp.ones_like(x)) / shape


def _integral(shape: Array, x: Array, side: Array) -> Array:
    """∫₀^∞ exp(−fall(s)) ds: the tail beyond x, after substituting t = x·exp(side·s)."""

    def fall(s: Array, shape: Array, x: Array, side: Array) -> Array:
        return side * (x - shape) * s + x * (jnp.expm1(side * s) - side * s)

    def approach(_: Array, end: Array) -> Array:
        value, slope = jax.jvp(lambda s: fall(s, *fixed), (end,), (jnp.ones_like(end),))
        return end - (value - _DEPTH) / slope

    fixed = lax.stop_gradient((shape, x, side))
    guess = jnp.minimum(jnp.sqrt(2 * _DEPTH / fixed[1]), _DEPTH / jnp.abs(fixed[1] - fixed[0]))
    end = lax.fori_loop(0, 5, approach, guess)
    nodes = end[..., None] * floating((_NODES + 1) / 2)
    heights = jnp.exp(-fall(nodes, shape[..., None], x[..., None], side[..., None]))
    return end * jnp.sum(heights * floating(_WEIGHTS / 2), axis=-1)


@jax.jit
def log_upper_tail(shape: Array, x: Array) -> tuple[Array, Array]:
    """log Q(shape, x) and log(kernel/Q), for the regularised upper incomplete gamma function Q."""
    shape, x = jnp.broadcast_arrays(floating(shape), floating(x))
    by_series = x <= _SERIES_BELOW
    upper = ~by_series & (x >= shape)
    series = _series(shape, jnp.where(by_series, x, 1))
    # Where the series is used, the integral gets harmless values, since a NaN there would spoil gradients.
    integral = _integral(
        jnp.where(by_series, 4, shape), jnp.where(by_series, 3, x), floating(jnp.where(upper, 1, -1))
    )
    log_sum = jnp.log(jnp.where(by_series, series, integral))
    kernel = log_kernel(shape, x)
    log_tail = jnp.where(upper, kernel + log_sum, log1mexp(jnp.where(upper, 1, -kernel - log_sum)))
    return log_tail, jnp.where(upper, -log_sum, kernel - log_tail)


@jax.custom_jvp
def _log_q(shape: Array, x: Array) -> Array:
    return log_upper_tail(shape, x)[0]


# The slope in x has a closed form, which spares differentiating the quadrature.
_log_q.defjvps(
    lambda shift, _, shape, x: jax.jvp(lambda shape: log_upper_tail(shape, x)[0], (shape,), (shift,))[1],
    lambda shift, log_q, shape, x: -shift * jnp.exp(log_kernel(shape, x) - log_q) / x,
)


def log_gamma_tails(shape: Array, x: Array) -> tuple[Array, Array]:
    """log P(shape, x) and log Q(shape, x), for any x from 0 to inf."""
    shape, x = jnp.broadcast_arrays(floating(shape), floating(x))
    at_an_end = (x == 0) | (x == jnp.inf)
    log_q = _log_q(shape, jnp.where(at_an_end, 1, x))
    return (
        jnp.where(at_an_end, jnp.where(x == 0, -jnp.inf, 0), log1mexp(-log_q)),
        jnp.where(at_an_end, -lax.stop_gradient(x), log_q),
    )
