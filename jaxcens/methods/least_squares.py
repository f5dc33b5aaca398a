"""Least squares: the parameters that minimise Σ (F(Xᵢ) − uᵢ)² over the failures.

With γⱼ units at risk at failure j, the survival S(Xᵢ) is a product of independent Beta(γⱼ, 1) variables.
So 1 − uᵢ = Πⱼ≤ᵢ γⱼ/(γⱼ + 1) is its mean, and its covariances are known too.
"""

import itertools
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import PyTree, Vector
from jaxcens.backend.reductions import sum_down
from jaxcens.families.family import Family
from jaxcens.inference.criterion import Criterion
from jaxcens.inference.space import in_free
from jaxcens.methods.mle import Maximiser
from jaxcens.models.model import ModelOfTimes
from jaxcens.models.terms import Observed
from jaxcens.numerics.derivatives import along
from jaxcens.numerics.small_algebra import factorise

# With this weight, and residuals relative to the last u, the Hessian is about that of a log-likelihood.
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


def _closeness(model: ModelOfTimes, at: Family, data: PyTree) -> Array:
    sums, lasts = [], []
    for life, own in model.sequences(at, data):
        share = _positions(own).share
        lasts.append(jnp.max(jnp.where(own.failed > 0, share, 0), axis=0))
        sums.append(sum_down(jnp.where(own.failed > 0, own.failed * (life.cdf(own.time) - share) ** 2, 0)))
    return -_WEIGHT * reduce(jnp.add, sums) / reduce(jnp.maximum, lasts) ** 2


def _sandwich(model: ModelOfTimes, at: Family, free: tuple[str, ...], data: PyTree) -> Array:
    """(JᵀJ)⁻¹·JᵀCJ·(JᵀJ)⁻¹, with J the gradients of F at the failures and C the covariance of F there."""

    def cdfs(moved: Family) -> list[Array]:
        return [
            jnp.where(own.failed > 0, life.cdf(own.time), 0) for life, own in model.sequences(moved, data)
        ]

    (of_free, point), observed = in_free(cdfs, at, free), [own for _, own in model.sequences(at, data)]
    gradients = zip(*(along(of_free, axis)(point)[1] for axis in range(len(free))), strict=True)
    pairs, axes = list(zip(observed, gradients, strict=True)), range(len(free))
    bread = factorise(
        [
            [reduce(jnp.add, (sum_down(own.failed * x[i] * x[j]) for own, x in pairs)) for j in axes]
            for i in axes
        ]
    ).inverse()

    def of_one_sequence(own: Observed, gradient: Vector) -> Array:
        _, left, right = _positions(own)
        influence = own.failed * jnp.einsum("ab...,bs...->as...", bread, jnp.stack(gradient))
        # Counting a slot's own term by half gives each pair of slots once, in one triangle or the other.
        earlier = jnp.cumsum(influence * left, axis=1) - influence * left / 2
        return jnp.einsum("as...,bs...->ab...", earlier, influence * right)

    triangle = reduce(jnp.add, itertools.starmap(of_one_sequence, pairs))
    return triangle + triangle.swapaxes(0, 1)


class LeastSquares(Maximiser):
    # A sum of squares can have several minima where the likelihood has one peak.
    criterion = Criterion("least-squares", _closeness, ModelOfTimes, _sandwich, like_likelihood=False)
