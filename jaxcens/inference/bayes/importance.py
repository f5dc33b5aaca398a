"""Importance sampling: a posterior as weighted points from a Student-t proposal about its mode.

The points are quasi-random, so a thousand likelihoods do the work of a long chain, all at once.
Where the weights are uneven, the proposal takes the mean and covariance that they give, and is tried again.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri

from jaxcens.backend.arrays import Vector, floating, in_front, is_concrete, select
from jaxcens.backend.random_keys import Words
from jaxcens.inference.bayes.density import LogPosterior, Mode
from jaxcens.inference.bayes.diagnostics import effective_size
from jaxcens.inference.bayes.quadrature import normalised
from jaxcens.numerics.derivatives import partials
from jaxcens.numerics.random import uniforms
from jaxcens.numerics.small_algebra import cholesky, dot

# Tails this heavy cover a posterior that falls exponentially, and lose a tenth of the points on a normal.
_DEGREES_OF_FREEDOM = 6
# A proposal is adapted, so many times at most, while its effective size is under this share of its points.
_MOST_ADAPTATIONS, _GOOD_SHARE = 4, 0.5
# The old proposal counts for so many points for each coordinate, so that a few heavy ones cannot collapse it.
_POINTS_OF_THE_OLD = 2


class WeightedPoints(NamedTuple):
    """Each coordinate and the normalised log weights have shape (points,)."""

    point: Vector
    log_weight: Array


class _Proposal(NamedTuple):
    """Shapes (k,) and (k, k)."""

    centre: Array
    scatter: Array


@functools.cache
def _standard_points(size: int, count: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Points of the standard t, of shape (size, count), and its log density there up to a constant.

    Sobol's first coordinate gives the radius and the others the direction. Each point has its opposite.
    Every `order` but the first shuffles them, so that the factors of a posterior pair up independently.
    """
    from scipy import special
    from scipy.stats import qmc

    half = count // 2
    radial, *others = qmc.Sobol(size + 1, scramble=False).random(half).T + 0.5 / half
    radius = np.sqrt(size * special.fdtri(size, _DEGREES_OF_FREEDOM, radial))
    normals = special.ndtri(others)
    points = radius * normals / np.linalg.norm(normals, axis=0)
    points = np.hstack([points, -points])
    if order:
        # The stream of this generator is frozen, so a stored study goes on with the same points.
        points = points[:, np.random.RandomState(order).permutation(count)]
    squares = np.sum(points**2, axis=0)
    return points, -(_DEGREES_OF_FREEDOM + size) / 2 * np.log1p(squares / _DEGREES_OF_FREEDOM)


def _reflected(points: Array, words: Words, order: int) -> Array:
    """In a random plane, so that the points' own error differs from one sample to the next."""
    normal = ndtri(uniforms(words, order, jnp.arange(len(points))))[:, None]
    return points - 2 * normal * jnp.sum(normal * points, axis=0) / jnp.sum(normal**2)


class _Coordinates(NamedTuple):
    """The density's own, but with a multiplier θ replaced by the log of the sample's exposure, B·θʳ.

    In the likelihood that is independent of the other parameters, so θ is in effect integrated out: the
    ridge along which it makes up for them is gone. A gamma prior's rate counts as exposure.
    """

    density: LogPosterior

    @property
    def has_exposure(self) -> bool:
        name = self.density.multiplier
        if name is None:
            return False
        # A prior with bounds of its own takes θ off the log scale.
        domain = self.density.space.domains[name]
        return domain.high is None and is_concrete(domain.low) and domain.low == 0

    def _line(self, others: Vector) -> tuple[Array, Array]:
        """The log exposure is intercept + slope·log θ."""
        density = self.density
        guess = density.guess[str(density.multiplier)]
        values = density.space.values([*others, jnp.log(guess)])
        power = floating(density.model.multiplier_power(density.model.kind(**density.known, **values)))
        exposure = density.sums_at_guess(values)[1]
        if density.conjugate is not None:
            exposure += density.conjugate[1] * guess
        return jnp.log(exposure) - power * jnp.log(guess), power

    def of(self, point: Vector) -> Array:
        """The last coordinate."""
        intercept, slope = self._line(point[:-1])
        return intercept + slope * point[-1]

    def proposal_at(self, mode: Mode) -> _Proposal:
        centre, jacobian = jnp.stack(mode.point), jnp.eye(len(mode.point))
        if not self.has_exposure:
            return _Proposal(centre, mode.covariance)
        jacobian = jnp.concatenate([jacobian[:-1], jnp.stack(partials(self.of, mode.point))[None]])
        scatter = jnp.einsum("ij,jk,lk->il", jacobian, mode.covariance, jacobian, precision="highest")
        return _Proposal(jnp.append(centre[:-1], self.of(mode.point)), scatter)

    def back(self, drawn: Vector) -> tuple[Vector, Array]:
        """The density's coordinates, and the log of the volume that they give a unit of these."""
        if not self.has_exposure:
            return drawn, floating(0)
        intercept, slope = self._line(drawn[:-1])
        return [*drawn[:-1], (drawn[-1] - intercept) / slope], -jnp.log(jnp.abs(slope))


def _adapted(old: _Proposal, drawn: Array, log_weight: Array) -> _Proposal:
    weights, size = jnp.exp(log_weight), effective_size(log_weight)
    centre = jnp.sum(weights * drawn, axis=1)
    deviations = drawn - centre[:, None]
    covariance = jnp.sum(weights * deviations[:, None] * deviations, axis=-1)
    trust = size / (size + _POINTS_OF_THE_OLD * len(centre))
    return _Proposal(centre, trust * covariance + (1 - trust) * old.scatter)


class _Round(NamedTuple):
    """The best points so far with their effective size, and the proposal to try next."""

    number: Array
    proposal: _Proposal
    point: Array
    log_weight: Array
    size: Array


def weighted_points(
    words: Words | None, density: LogPosterior, mode: Mode, count: int, order: int
) -> WeightedPoints:
    """`order` numbers the factors of a posterior. Derivatives pass through the weights alone."""
    frozen, size = lax.stop_gradient(density), len(mode.point)
    coordinates = _Coordinates(frozen)
    standard, log_proposal = map(floating, _standard_points(size, count, order))
    standard = standard if words is None else _reflected(standard, words, order)

    def draw(old: _Round) -> _Round:
        rows = cholesky([list(row) for row in old.proposal.scatter])
        drawn = [
            x + dot(row, list(standard[: len(row)])) for x, row in zip(old.proposal.centre, rows, strict=True)
        ]
        point, log_volume = coordinates.back(drawn)
        log_weight = normalised(frozen(point) + log_volume - log_proposal)
        # A point of no weight may have no coordinates, and a NaN would spoil a sum.
        finite = jnp.where(log_weight > -jnp.inf, jnp.stack(point), in_front(jnp.stack(mode.point), 1))
        new = finite, log_weight, effective_size(log_weight)
        best = select(new[2] > old.size, new, old[2:])
        return _Round(old.number + 1, _adapted(old.proposal, jnp.stack(drawn), log_weight), *best)

    def goes_on(last: _Round) -> Array:
        return (last.number <= _MOST_ADAPTATIONS) & (last.size < _GOOD_SHARE * count)

    nothing = jnp.full((size, count), math.nan, standard.dtype)
    first = _Round(jnp.int32(0), coordinates.proposal_at(mode), nothing, nothing[0], floating(0))
    last = lax.while_loop(goes_on, jax.jit(draw), first)
    point = list(last.point)
    return WeightedPoints(point, _with_derivatives(last.log_weight, density, point))


@jax.custom_jvp
def _with_derivatives(log_weight: Array, density: LogPosterior, point: Vector) -> Array:
    return log_weight


@_with_derivatives.defjvp
def _with_derivatives_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """The points stand still, so a log weight moves as the density does, less the weighted mean of that."""
    log_weight, density, point = primals
    shift = jax.jvp(lambda density: density(point), (density,), (tangents[1],))[1]
    shift = jnp.where(log_weight > -jnp.inf, shift, 0)
    return _with_derivatives(*primals), shift - jnp.sum(jnp.exp(_with_derivatives(*primals)) * shift)
