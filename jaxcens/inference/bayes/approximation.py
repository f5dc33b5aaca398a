"""What Lindley's and Tierney and Kadane's approximations share. Both work in the natural parameters."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxcens.backend.arrays import Number, static
from jaxcens.inference.results import Expectation
from jaxcens.inference.space import in_free
from jaxcens.inference.targets import Target
from jaxcens.numerics.derivatives import expand, partials
from jaxcens.numerics.small_algebra import matmul
from jaxcens.numerics.status import Status, first_cause

OfModel = Callable[[Any], Array]


def _contracted(hessian: list[list[Array]], covariance: Array) -> Array:
    return jnp.sum(jnp.array(hessian) * covariance)


def gradient_of(function: OfModel, at: Any, free: tuple[str, ...]) -> Array:
    return jnp.stack(partials(*in_free(jax.jit(lambda at: function(at)), at, free)))


def skew(log_density: OfModel, at: Any, free: tuple[str, ...], covariance: Array) -> Array:
    """½·Σᵢⱼ Lᵢⱼₖ·σᵢⱼ for each k, from the third derivatives of L."""
    return (
        gradient_of(
            lambda at: _contracted(expand(*in_free(jax.jit(log_density), at, free))[2], covariance), at, free
        )
        / 2
    )


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Expansion:
    """The posterior to second order about the point `at`: its mean lies `shift` away, with `covariance`."""

    at: Any
    shift: Array
    covariance: Array
    free: tuple[str, ...] = static()

    def of(self, function: OfModel) -> Array:
        """E u ≈ u + Σ uᵢ·shiftᵢ + ½·Σ uᵢⱼ·σᵢⱼ."""
        value, gradient, hessian = expand(*in_free(jax.jit(lambda at: function(at)), self.at, self.free))
        return value + matmul(jnp.stack(gradient), self.shift) + _contracted(hessian, self.covariance) / 2


@dataclasses.dataclass(frozen=True)
class Approximation(abc.ABC):
    """In place of a posterior: a rule for its expectations. `priors` has any empirical rates filled in."""

    expansion: Expansion
    status: Array
    priors: dict[str, Any]

    diagnostics = None

    @property
    def model(self) -> Any:
        return self.expansion.at

    @abc.abstractmethod
    def log_of_exp(self, exponent: OfModel) -> Array:
        """log E[exp(exponent)], or NaN where the approximation breaks down."""

    @abc.abstractmethod
    def mean(self, target: Target) -> Array: ...


class ApproximateExpectations:
    """Those of `Expectations` that an approximation can give."""

    def __init__(self, approximation: Approximation, target: Target) -> None:
        self._approximation, self._target = approximation, target

    def log_moment(self, order: Number) -> Expectation:
        return _judged(self._approximation.log_of_exp(lambda at: self._target.log_moment(at, order)))

    def log_mgf(self, s: Number) -> Expectation:
        return _judged(self._approximation.log_of_exp(lambda at: self._target.log_mgf(at, s)))

    def mean(self) -> Expectation:
        return _judged(self._approximation.mean(self._target))

    def mean_log(self) -> Expectation:
        return _judged(self._approximation.expansion.of(self._target.mean_log))


def _judged(value: Array) -> Expectation:
    return Expectation(value, first_cause((~jnp.isfinite(value), Status.UNDEFINED)))
