"""What estimators and intervals return."""

import dataclasses
from collections.abc import Container
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcens.backend.arrays import Number, floating, static
from jaxcens.errors import InputError
from jaxcens.inference.criterion import LIKELIHOOD, Criterion
from jaxcens.numerics.status import Status, first_cause, only_if_ok

Fitted = TypeVar("Fitted")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Fit(Generic[Fitted]):
    """A fitted model: a lifetime, or a `Binomial` removal law.

    `covariance` has shape (k, k), in the order of the `free` parameters. When `status` is
    `no_finite_mle`, `limit` is the index in the family's `limits` that the fit runs to, or −1.
    `several_peaks` says whether the search met a lower peak as well. `criterion` is what was maximised.
    A `model`'s fit has `statuses`, one for each free parameter. `status` is the first that is not OK.
    """

    model: Fitted
    covariance: Array
    status: Array
    log_likelihood: Array
    limit: Array
    several_peaks: Array
    free: tuple[str, ...] = static()
    criterion: Criterion = static(default=LIKELIHOOD)
    statuses: dict[str, Array] | None = None

    @property
    def lifetime(self) -> Fitted:
        return self.model

    def made_from(self, sample: Any) -> "Fit[Fitted]":
        """It remembers the sample, but outside the pytree, so that a batch of fits stays small."""
        object.__setattr__(self, "_sample", sample)
        return self

    @property
    def remembered_sample(self) -> Any:
        if "_sample" not in vars(self):
            raise InputError(
                "This fit has passed through jit or vmap, and no longer knows its sample. "
                "Give the sample too, after the fit."
            )
        return vars(self)["_sample"]

    def spoilt_by(self, cause: Any) -> "Fit":
        """With another cause for which it may not stand."""
        statuses = self.statuses and {name: first_cause(own, cause) for name, own in self.statuses.items()}
        return dataclasses.replace(self, status=first_cause(self.status, cause), statuses=statuses)

    def about(self, target: Any) -> "Fit":
        """With only the free parameters that a target reads, and their status. The others may be NaN."""
        return self if self.statuses is None else self.within(target.reads())

    def within(self, read: Container[str]) -> "Fit":
        assert self.statuses is not None
        indices = np.array([index for index, name in enumerate(self.free) if name in read], int)
        free = tuple(self.free[index] for index in indices)
        status = first_cause(*(self.statuses[name] for name in free)) + jnp.zeros_like(self.status)
        covariance = self.covariance[..., indices, :][..., indices]
        return dataclasses.replace(self, covariance=covariance, status=status, free=free, statuses=None)


class Estimate(NamedTuple):
    """A classical estimate. `std_error` is NaN where the method gives none."""

    value: Array
    std_error: Array
    status: Array


class BayesEstimate(NamedTuple):
    """`risk` is the posterior expected loss. It can be inf where the estimate itself exists."""

    value: Array
    risk: Array
    status: Array


class Expectation(NamedTuple):
    value: Array
    status: Array


class Interval(NamedTuple):
    """An interval estimate. An end that the data do not bound is the edge of the target's range."""

    lower: Array
    upper: Array
    status: Array


class PValue(NamedTuple):
    """`statistic` is NaN where a test gives none."""

    statistic: Array
    p_value: Array
    status: Array


def equal_tail_shares(level: Number) -> Array:
    """The shares below the two ends of an interval that misses as often on each side."""
    return floating([(1 - level) / 2, (1 + level) / 2])


def check_single(status: Array) -> None:
    if jnp.ndim(status):
        raise InputError(
            f"This takes one fit or posterior, and was given a batch of shape {jnp.shape(status)}. "
            "Put the call inside jax.vmap."
        )


def spoilt_by(result: Any, *causes: Any) -> Any:
    """A result of any kind, with earlier causes for which it may not stand."""
    status = first_cause(*causes, result.status)
    return type(result)(*(only_if_ok(status, number) for number in result[:-1]), status)


def checked_estimate(value: Array, std_error: Number, *causes: Any) -> Estimate:
    status = first_cause(*causes, (~jnp.isfinite(value), Status.UNDEFINED))
    return Estimate(only_if_ok(status, value), only_if_ok(status, std_error), status)


def checked_interval(lower: Array, upper: Array, *causes: Any) -> Interval:
    status = first_cause(*causes, (~(lower <= upper) | (lower == jnp.inf), Status.UNDEFINED))
    return Interval(only_if_ok(status, lower), only_if_ok(status, upper), status)


def checked_p_value(statistic: Number, p_value: Array, *causes: Any) -> PValue:
    status = first_cause(*causes, (~((p_value >= 0) & (p_value <= 1)), Status.UNDEFINED))
    return PValue(only_if_ok(status, statistic), only_if_ok(status, p_value), status)
