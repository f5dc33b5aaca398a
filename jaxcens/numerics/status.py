"""Why a number is missing."""

import enum

import jax.numpy as jnp
from jax import Array

from jaxcens.backend.arrays import Number


class Status(enum.IntEnum):
    """The code that comes with every result. Anything but OK comes with NaN in place of the numbers.

    >>> import jaxcens as jc
    >>> print(jc.Status(2))
    no_finite_mle
    """

    OK = 0
    NO_FAILURES = 1
    NO_FINITE_MLE = 2
    NOT_CONVERGED = 3
    IMPROPER_POSTERIOR = 4
    UNDEFINED = 5

    def __str__(self) -> str:
        return self.name.lower()


def first_cause(*causes: Number | tuple[Number, Status]) -> Array:
    """The first status that is not OK. A cause is a status, or a pair (condition, status)."""
    status = jnp.int8(Status.OK)
    for cause in reversed(causes):
        failed, code = cause if isinstance(cause, tuple) else (cause != Status.OK, cause)
        status = jnp.where(failed, jnp.asarray(code, jnp.int8), status)
    return status


def only_if_ok(status: Array, value: Number) -> Array:
    return jnp.where(status == Status.OK, value, jnp.nan)
