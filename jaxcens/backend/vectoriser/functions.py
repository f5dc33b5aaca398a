"""Elementary functions in plain arithmetic, where XLA's own are slow on a CPU.

Before JAX 0.12 it calls the C library for each logarithm. Its `log1p` evaluates two formulas.
"""

import math
from collections.abc import Sequence
from decimal import Decimal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcens.backend.cpu_hints import fence

_FRACTION_BITS = 52
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
# With |s| < 0.172, the next term of the series is under a tenth of an ulp.
_LOG_SERIES = [2 / order for order in range(3, 22, 2)]
# log 2 in two parts, of which the first has so few bits that its whole multiples are exact.
_LOG_TWO_HIGH = math.ldexp(round(math.ldexp(math.log(2), 32)), -32)
_LOG_TWO_LOW = float(Decimal(2).ln() - Decimal(_LOG_TWO_HIGH))
_EXPONENT_BIAS = 1023
_EXPM1_SERIES = [1 / math.factorial(order) for order in range(2, 14)]
# Below the first, exp(−x) needs no reduction. Above the second it is no normal number.
_UNREDUCED, _VANISHED = 0.3, 710.0


def _polynomial(x: Array, coefficients: Sequence[float]) -> Array:
    """From the constant term up. The even and odd terms are two short chains, which a CPU runs together."""

    def chain(terms: Sequence[float]) -> Array | float:
        return terms[0] + chain(terms[1:]) * (x * x) if len(terms) > 1 else terms[0]

    return chain(coefficients[::2]) + x * chain(coefficients[1::2])


def _logarithm(x: Array, x_less_one: Array | None) -> Array:
    """x = 2ᵏ·m with m near 1, and log m = 2·atanh(s) with s = (m − 1)/(m + 1)."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> _FRACTION_BITS
    excess = lax.bitcast_convert_type(bits - (exponent << _FRACTION_BITS), jnp.float64) - 1
    if x_less_one is not None:
        excess = jnp.where(exponent == 0, x_less_one, excess)
    s = excess / (excess + 2)
    series = _polynomial(s * s, _LOG_SERIES)
    # Since 2s = excess − s·excess, the leading term has no rounding.
    value = excess - s * (excess - s * s * series) + exponent.astype(jnp.int32) * math.log(2)
    beyond = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    return fence(jnp.where((x > 0) & (x < jnp.inf), value, beyond))


@jax.jit
def log(x: Array) -> Array:
    return _logarithm(x, None)


@jax.jit
def log1p(x: Array) -> Array:
    return _logarithm(1 + x, x)


def log_of_exp(x: Array) -> Array:
    """x, unless its exponential overflows or vanishes."""
    limits = jnp.finfo(jnp.result_type(x))
    is_lost = (x > math.log(limits.max)) | (x < math.log(limits.tiny))
    return jnp.where(is_lost, x * jnp.inf, x)


def _reduced(x: Array) -> tuple[Array, Array]:
    """k and expm1(r), where x = k·log 2 + r with r small."""
    k = jnp.floor(x / math.log(2) + 0.5)
    # The maximum stops XLA from joining the two parts again.
    r = jnp.maximum(x - k * _LOG_TWO_HIGH, -1) - k * _LOG_TWO_LOW
    return k, r + r * r * _polynomial(r, _EXPM1_SERIES)


def _power_of_two(k: Array) -> Array:
    biased = jnp.maximum(k.astype(jnp.int32) + _EXPONENT_BIAS, 0)
    return lax.bitcast_convert_type(biased.astype(jnp.int64) << _FRACTION_BITS, jnp.float64)


def split_unit(x: Array) -> tuple[Array, Array]:
    """exp(−x) and 1 − exp(−x). One of them is stored, which parts its long loop from the logarithm's."""
    k, rest = _reduced(-jnp.clip(x, -_UNREDUCED, _VANISHED))
    is_far = x > _UNREDUCED
    stored = fence(jnp.where(is_far, _power_of_two(k) * (1 + rest), -rest))
    return jnp.where(is_far, stored, 1 - stored), jnp.where(is_far, 1 - stored, stored)
