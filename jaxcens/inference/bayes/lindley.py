"""Lindley's (1980) approximation to a posterior expectation, taken at the MLE.

E u ≈ u + ½·Σ (uᵢⱼ + 2·uᵢ·ρⱼ)·σᵢⱼ + ½·Σ Lᵢⱼₖ·σᵢⱼ·σₖₗ·uₗ, where L is the log-likelihood, σ the inverse of
the observed information, and ρ the log prior.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.inference.bayes.approximation import Approximation, Expansion, OfModel, gradient_of, skew
from jaxcens.inference.bayes.density import LogPosterior
from jaxcens.inference.joint_prior import JOINT
from jaxcens.inference.results import Fit
from jaxcens.inference.targets import Target
from jaxcens.numerics.small_algebra import matmul
from jaxcens.numerics.status import Status, first_cause


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Lindley(Approximation):
    def log_of_exp(self, exponent: OfModel) -> Array:
        # The expansion is linear, so taking out the value at the MLE changes nothing but avoids overflow.
        centre = lax.stop_gradient(exponent(self.model))
        return centre + jnp.log(self.expansion.of(lambda at: jnp.exp(exponent(at) - centre)))

    def mean(self, target: Target) -> Array:
        return self.expansion.of(target)


@jax.jit
def lindley(density: LogPosterior, mle: Fit, status: Array) -> Lindley:
    def log_likelihood(at: Any) -> Array:
        return density.model.log_likelihood(at, density.data)

    pull = gradient_of(density.log_prior, mle.model, mle.free)
    shift = matmul(mle.covariance, pull + skew(log_likelihood, mle.model, mle.free, mle.covariance))
    # Outside its prior's support the MLE says nothing of the posterior.
    inside = jnp.isfinite(sum(density.space.point(mle.model.parameters)))
    if JOINT in density.priors:
        inside &= density.log_prior(mle.model) > -jnp.inf
    return Lindley(
        Expansion(mle.model, shift, mle.covariance, mle.free),
        first_cause(status, mle.status, (~inside, Status.UNDEFINED)),
        density.priors,
    )
