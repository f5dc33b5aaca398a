"""Posterior expectations of a target, each with a verdict on whether it exists."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import Number, epsilon, floating, largest_log
from jaxcens.inference.bayes.diagnostics import is_imprecise
from jaxcens.inference.bayes.posterior import Posterior
from jaxcens.inference.bayes.quadrature import unresolved
from jaxcens.inference.bayes.quantiles import quantiles
from jaxcens.inference.bayes.tails import Tails
from jaxcens.inference.results import Expectation
from jaxcens.inference.targets import Target
from jaxcens.numerics.status import Status, first_cause

_MANY_ROWS, _THINNING = 200, 3


class Expectations:
    """Sums over the posterior's points, or the closed form where the target is a conjugate parameter."""

    def __init__(self, posterior: Posterior, target: Target) -> None:
        # A user's function may have kinks, for which a quick grid is too coarse.
        is_too_coarse = posterior.is_a_quick_grid and target.kind == "function"
        self.posterior = posterior.refined().normalised() if is_too_coarse else posterior
        self.target, self._for_quantiles = target, self.posterior
        # A prediction has an integral of its own at each node. Only quantiles need the finest grids.
        if target.law_size(1) and posterior.is_a_grid and len(posterior.log_weight) > _MANY_ROWS:
            self.posterior = posterior.thinned(_THINNING)
        self._law = posterior.laws[target.word] if target.is_parameter(*posterior.laws) else None

    def _diverges(self, tails: Tails, log_size: Callable[[Any], Array]) -> Array:
        far = lax.stop_gradient(log_size(tails.model))
        diverges = tails.diverges(far)
        if not self.target.is_an_integral:
            return diverges
        # Where the mean life itself is finite, an infinite function of it is an overflow.
        if self.target.kind == "mean":
            far = jnp.where(self.target.log(tails.model) == jnp.inf, far, 0)
        return diverges | jnp.any((far == jnp.inf) & jnp.isfinite(tails.log_mass))

    def _is_missed(self, mass: Array, values: Array, are_exponents: bool) -> Array | bool:
        """Whether the points are too few for an integrand of this `mass`. Chains do not say."""
        posterior = self.posterior
        if posterior.factors is not None:
            return is_imprecise(jnp.exp(posterior.log_weight), values, mass if are_exponents else None)
        return posterior.is_a_grid and unresolved(mass, posterior.is_a_quick_grid)

    def _judged(self, value: Array, missed: Array | bool, log_size: Callable[[Any], Array]) -> Expectation:
        posterior, tails = self.posterior, self.posterior.tails
        if tails is not None and not posterior.is_a_quick_grid:
            diverges = self._diverges(tails, log_size) | ~jnp.isfinite(value)
            return Expectation(
                value, first_cause((diverges, Status.UNDEFINED), (missed, Status.NOT_CONVERGED))
            )
        doubtful = (missed | ~jnp.isfinite(value), Status.NOT_CONVERGED)
        return Expectation(value, first_cause(posterior.status, self._at_the_ends(log_size), doubtful))

    def _at_the_ends(self, log_size: Callable[[Any], Array]) -> Array:
        """A first pass's verdict on the tails, if it looked. An end that overflows leaves a line's open."""
        if (tails := self.posterior.tails) is None:
            return first_cause()
        if len(self.posterior.free) > 1:
            return first_cause((self._diverges(tails, log_size), Status.UNDEFINED))
        far = lax.stop_gradient(log_size(tails.model))
        unseen = ~jnp.isfinite(far + tails.log_mass).all()
        return first_cause((unseen, Status.NOT_CONVERGED), (tails.diverges(far), Status.UNDEFINED))

    def _at_points(self, function: Callable[[Any], Array], nothing: float) -> Array:
        """A grid reaches lifetimes whose integrals are lost to rounding. Those of no weight add nothing."""
        values, log_weight = function(self.posterior.model), self.posterior.log_weight
        if not (self.target.is_an_integral or self.target.kind == "function"):
            return values
        # An infinity that is true so far out is left to the rays.
        is_overflow = (values == jnp.inf) & (log_weight < -largest_log())
        is_lost = jnp.isnan(values) & (log_weight < math.log(epsilon()) / 2)
        return jnp.where(is_overflow | is_lost, nothing, values)

    def of(self, function: Callable[[Any], Array]) -> Expectation:
        """E[function(model)]."""
        weights, values = jnp.exp(self.posterior.log_weight), self._at_points(function, 0.0)
        terms = weights * jnp.where(weights > 0, values, 0)
        # The square root of a sum of squares measures size without the kink of an absolute value.
        scale = lax.stop_gradient(jnp.sum(jnp.abs(terms)))
        missed = self._is_missed(jnp.hypot(terms, scale * weights), values, are_exponents=False)
        return self._judged(terms.sum(), missed, lambda model: jnp.log(jnp.abs(function(model))))

    def log_of_exp(self, exponent: Callable[[Any], Array]) -> Expectation:
        """log E[exp(exponent(model))]."""
        log_weight, values = self.posterior.log_weight, self._at_points(exponent, -jnp.inf)
        log_terms = log_weight + jnp.where(log_weight > -jnp.inf, values, 0.0)
        # One exponential serves the sum and the check of the grid, which takes masses of any size.
        top = lax.stop_gradient(log_terms.max())
        top = jnp.where(jnp.isfinite(top), top, 0)
        mass = jnp.exp(log_terms - top)
        missed = self._is_missed(mass, values, are_exponents=True)
        return self._judged(top + jnp.log(mass.sum()), missed, exponent)

    def log_moment(self, order: Number) -> Expectation:
        """log E[g^order], for a positive target."""
        if self._law is not None:
            return _exact(self._law.log_moment(order))
        return self.log_of_exp(lambda model: self.target.log_moment(model, order))

    def log_mgf(self, s: Number) -> Expectation:
        if self._law is not None:
            return _exact(self._law.log_mgf(s))
        return self.log_of_exp(lambda model: self.target.log_mgf(model, s))

    def mean(self) -> Expectation:
        if self.target.domain.low is None:
            return self.of(self.target)
        log_mean = self.log_moment(1)
        return log_mean._replace(value=jnp.exp(log_mean.value))

    def variance(self) -> Expectation:
        mean = self.mean().value
        if self._law is not None:
            return _exact(mean**2 * jnp.expm1(self._law.log_moment(2) - 2 * self._law.log_moment(1)))
        return self.of(lambda model: self.target.expected(model, lambda y: (y - mean) ** 2))

    def median(self) -> Expectation:
        return Expectation(*quantiles(self.target, self._for_quantiles, floating(0.5)))

    def of_loss(self, loss: Callable[[Array], Array]) -> Expectation:
        """E[loss(g)]. A kink fails the grid's test of smoothness, though it is integrated to second order."""
        value, status = self.of(lambda model: self.target.expected(model, loss))
        return Expectation(value, first_cause((status == Status.UNDEFINED, Status.UNDEFINED)))

    def mean_log(self) -> Expectation:
        return self.of(self.target.mean_log) if self._law is None else _exact(self._law.mean_log())

    def variance_log(self) -> Expectation:
        if self._law is not None:
            return _exact(self._law.variance_log())
        mean = self.mean_log().value
        return self.of(lambda model: self.target.expected_of_log(model, lambda log: (log - mean) ** 2))


def _exact(value: Array) -> Expectation:
    return Expectation(
        value, first_cause((jnp.isinf(value), Status.UNDEFINED), (jnp.isnan(value), Status.NOT_CONVERGED))
    )
