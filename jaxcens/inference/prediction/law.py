"""What the law of an unseen time and that of an unseen count have in common."""

import abc
import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxcens.backend.arrays import Number, epsilon, floating, in_front, largest_log

Map = Callable[[Array], Array]


class Law(abc.ABC):
    """The law of an unseen quantity Y, for each of an array of lifetimes."""

    @abc.abstractmethod
    def points(self) -> tuple[Array, Array]:
        """Values of Y and their log weights, on a new first axis."""

    @abc.abstractmethod
    def log_mean_exp(self, exponent: Map) -> Array:
        """log E[exp(exponent(Y))], which is inf where that diverges."""

    @abc.abstractmethod
    def cdf(self, y: Array) -> Array:
        """P(Y ≤ y). Any axes of y come before those of the lifetimes."""

    @abc.abstractmethod
    def quantile(self, q: Number) -> Array:
        """The least y at which the CDF reaches q."""

    @abc.abstractmethod
    def mixed_quantile(self, weights: Array, q: Array) -> Array:
        """The least y at which the lifetimes' CDFs, with these weights, reach q."""

    @abc.abstractmethod
    def mixed_shortest(self, weights: Array, level: Number) -> Array:
        """The two ends of the shortest interval that holds `level` of that mixture."""

    def mixed_cdf(self, weights: Array, y: Array) -> Array:
        each = jnp.where(weights > 0, self.cdf(in_front(y, weights.ndim)), 0)
        return jnp.sum(weights * each, axis=range(y.ndim, each.ndim))

    def log_moment(self, order: Number) -> Array:
        return self.log_mean_exp(lambda y: order * jnp.log(y))

    def log_mgf(self, s: Number) -> Array:
        return self.log_mean_exp(lambda y: s * y)

    def mean(self) -> Array:
        return jnp.exp(self.log_moment(1))

    def expected(self, function: Map) -> Array:
        """E[function(Y)], as that of its positive part less that of its negative part."""
        least = jnp.exp(floating(-largest_log()))

        def of_part(sign: int) -> Array:
            return jnp.exp(self.log_mean_exp(lambda y: jnp.log(jnp.maximum(sign * function(y), least))))

        return of_part(1) - of_part(-1)

    def expected_of_log(self, function: Map) -> Array:
        """E[function(log Y)]. A logarithm grows too slowly to need the far tail, or to make it diverge.

        So it is NaN, and not inf, where Y leaves the range of a float.
        """
        values, log_weights = self.points()
        matters = log_weights > 2 * math.log(epsilon())
        total = jnp.sum(jnp.where(matters, jnp.exp(log_weights) * function(jnp.log(values)), 0), axis=0)
        return jnp.where(jnp.isfinite(total), total, jnp.nan)
