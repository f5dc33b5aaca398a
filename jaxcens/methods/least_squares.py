"""Least squares: the parameters that minimise Σ (F(Xᵢ) − uᵢ)² over the failures.

With γⱼ units at risk at failure j, the survival S(Xᵢ) is a product of independent Beta(γⱼ, 1) variables.
So 1 − uᵢ = Πⱼ≤ᵢ γⱼ/(γⱼ + 1) is its mean, and its covariances are known too.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import Vector
from jaxcens.backend.reductions import sum_down
from jaxcens.families.ends import at_inner_times
from jaxcens.families.family import Family
from jaxcens.inference.criterion import Criterion
from jaxcens.methods.mle import Maximiser
from jaxcens.models.lifetime import Lifetime
from jaxcens.models.model import Model
from jaxcens.models.terms import Observed
from jaxcens.numerics.derivatives import along
from jaxcens.numerics.small_algebra import factorise

# With this weight, and residuals relative to the last u, the curvature is about that of a log-likelihood.
_WEIGHT = 6.0


class _Positions(NamedTuple):
    """For each slot: the mean of its failures' u, and `left` and `right`, whose product leftᵢ·rightₖ is
    the covariance of F at slots i ≤ k."""

    share: Array
    left: Array
    right: Array


def _positions(data: Observed) -> _Positions:
    at_risk = jnp.maximum(lax.cumsum(data.leaving, axis=0, reverse=True), 1)
    # The factors of tied failures telescope, so a slot takes them all at once.
    log_step = jnp.log1p(-data.failed / (at_risk + 1))
    log_mean = jnp.cumsum(log_step, axis=0)
    log_middle = log_mean - log_step + jnp.log1p(-(data.failed + 1) / (2 * (at_risk + 1)))
    log_relative_square = jnp.cumsum(jnp.log1p(-data.failed / (at_risk + 2)) - log_step, axis=0)
    mean = jnp.exp(log_mean)
    return _Positions(-jnp.expm1(log_middle), mean * jnp.expm1(log_relative_square), mean)


@at_inner_times()
def _closeness(_: Model, lifetime: Family, data: Observed) -> Array:
    share = _positions(data).share
    last = jnp.max(jnp.where(data.failed > 0, share, 0), axis=0)
    squares = data.failed * (lifetime.cdf(data.time) - share) ** 2
    return -_WEIGHT * sum_down(jnp.where(data.failed > 0, squares, 0)) / last**2


@at_inner_times()
def _sandwich(lifetime: Family, free: tuple[str, ...], data: Observed) -> Array:
    """(JᵀJ)⁻¹·JᵀCJ·(JᵀJ)⁻¹, with J the slopes of F at the failures and C the covariance of F there."""

    def cdf(values: Vector) -> Array:
        return lifetime.replace(**dict(zip(free, values, strict=True))).cdf(data.time)

    point, (_, left, right) = [getattr(lifetime, name) for name in free], _positions(data)
    slopes = [jnp.where(data.failed > 0, along(cdf, axis)(point)[1], 0) for axis in range(len(free))]
    bread = factorise([[sum_down(data.failed * a * b) for b in slopes] for a in slopes]).inverse()
    influence = data.failed * jnp.einsum("ab...,bs...->as...", bread, jnp.stack(slopes))
    # Counting a slot's own term by half gives each pair of slots once, in one triangle or the other.
    earlier = jnp.cumsum(influence * left, axis=1) - influence * left / 2
    triangle = jnp.einsum("as...,bs...->ab...", earlier, influence * right)
    return triangle + triangle.swapaxes(0, 1)


class LeastSquares(Maximiser):
    # A sum of squares can have several minima where the likelihood has one peak.
    criterion = Criterion(
        "least-squares", _closeness, covers=Lifetime, covariance=_sandwich, like_likelihood=False
    )
