"""A user's function of a lifetime has no value where a moment that it reads is infinite.

Arithmetic would hide that: (mean − 2)/sd is exactly 0 where only the deviation is infinite.
"""

import contextvars
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxcens.numerics.context import holding

MOMENTS = {"log_mean", "mean", "standard_deviation"}
# JAX keeps traces apart by this value, so it holds inside a function that the user has jitted.
_INFINITY_IS_NAN = jax.make_user_context(False)
_WAS_READ = contextvars.ContextVar[list[bool] | None]("was_read", default=None)


def as_a_moment(method: Callable[[Any], Array]) -> Callable[[Any], Array]:
    @functools.wraps(method)
    def moment(life: Any) -> Array:
        if not _INFINITY_IS_NAN.value:
            return method(life)
        if (read := _WAS_READ.get()) is not None:
            read.append(True)
        with _INFINITY_IS_NAN(False):
            value = method(life)
        return jnp.where(value == jnp.inf, jnp.nan, value)

    return moment


def on_finite_moments(function: Callable[[], Array]) -> Array:
    """`function()`, which is NaN if it reads an infinite moment, unless it is then infinite itself."""
    read: list[bool] = []
    with holding(_WAS_READ, read), _INFINITY_IS_NAN(True):
        value = function()
    if not read:
        return value
    # A posterior passes over a NaN of no weight, but an infinity makes its expectation infinite.
    as_written = jax.lax.stop_gradient(function())
    return jnp.where(jnp.isinf(as_written), as_written, value)
