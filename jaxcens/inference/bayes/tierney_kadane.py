"""Tierney and Kadane's (1986) approximation to a posterior expectation: a ratio of two Laplace integrals.

E u ≈ √(det Σ*/det Σ)·exp(L*(θ*) − L(θ)), where L is the log posterior, L* = L + log u, and each has its
mode θ and the inverse Σ of its Hessian there. A function that is not positive has no logarithm. Its
mean is the slope at 0 of this approximation to its cumulant function (Tierney, Kass and Kadane, 1989),
which is a second-order expansion about the mode.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import Vector
from jaxcens.inference.bayes.approximation import Approximation, Expansion, OfModel, skew
from jaxcens.inference.bayes.density import LogPosterior, find_mode
from jaxcens.inference.targets import Target
from jaxcens.numerics.derivatives import expand, partials
from jaxcens.numerics.newton import Outcome, maximise
from jaxcens.numerics.small_algebra import Factors, StackedFactors, factorise, matmul, negated
from jaxcens.numerics.status import Status, first_cause

_MOST_STEPS = 60
# A target counts as positive if it stays so this many standard deviations from the mode.
_CLEARANCE = 3.0


class _Peak(NamedTuple):
    """A mode of the density in the natural parameters. `point` and `information` are in its coordinates."""

    point: Vector
    information: Factors | StackedFactors
    log_integral: Array


def _laplace(density: LogPosterior, tilt: OfModel, start: Vector) -> _Peak:
    def height_of(density: LogPosterior) -> Callable[[Vector], Array]:
        space = density.space
        return jax.jit(
            lambda point: density(point) - sum(space.log_jacobians(point)) + tilt(space.model(point))
        )

    ascent = maximise(height_of(lax.stop_gradient(density)), lax.stop_gradient(start), _MOST_STEPS)
    # One more Newton step moves nothing, and carries the mode's derivative in the data and the priors.
    _, gradient, hessian = expand(height_of(density), ascent.point)
    step = factorise(negated(hessian)).solve(gradient)
    point = [u + du for u, du in zip(ascent.point, step, strict=True)]
    height, _, hessian = expand(height_of(density), point)
    information = factorise(negated(hessian))
    log_width = sum(density.space.log_jacobians(point)) - sum(map(jnp.log, information.pivots)) / 2
    return _Peak(point, information, jnp.where(ascent.outcome == Outcome.PEAK, height + log_width, jnp.nan))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class TierneyKadane(Approximation):
    density: LogPosterior
    peak: _Peak

    def log_of_exp(self, exponent: OfModel) -> Array:
        return _laplace(self.density, exponent, self.peak.point).log_integral - self.peak.log_integral

    def mean(self, target: Target) -> Array:
        by_ratio = jnp.exp(self.log_of_exp(target.log))
        if target.domain.low is not None:
            return by_ratio
        return jnp.where(self._is_positive(target), by_ratio, self.expansion.of(target))

    def _is_positive(self, target: Target) -> Array:
        def value(point: Vector) -> Array:
            return target(self.density.space.model(point))

        point = self.peak.point
        gradient = partials(value, point)
        uphill = jnp.stack(self.peak.information.solve(gradient))
        one_deviation = uphill / jnp.sqrt(matmul(uphill, jnp.stack(gradient)))
        return (value(point) > 0) & (value(list(jnp.stack(point) - _CLEARANCE * one_deviation)) > 0)


@jax.jit
def tierney_kadane(density: LogPosterior, status: Array) -> TierneyKadane:
    peak = _laplace(density, lambda at: jnp.zeros(()), find_mode(lax.stop_gradient(density)).point)
    at, free = density.space.model(peak.point), tuple(density.space.domains)
    jacobians = jnp.exp(jnp.stack(density.space.log_jacobians(peak.point)))
    covariance = peak.information.inverse() * jnp.outer(jacobians, jacobians)

    def log_posterior(at: object) -> Array:
        return density.model.log_likelihood(at, density.data) + density.log_prior(at)

    expansion = Expansion(at, matmul(covariance, skew(log_posterior, at, free, covariance)), covariance, free)
    status = first_cause(status, (~jnp.isfinite(peak.log_integral), Status.UNDEFINED))
    return TierneyKadane(expansion, status, density.priors, density, peak)
