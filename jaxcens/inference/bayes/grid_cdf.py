"""The distribution of a target over a posterior's grid."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtri

from jaxcens.inference.bayes.posterior import Posterior
from jaxcens.inference.targets import Target
from jaxcens.numerics.arrays import epsilon, floating, largest_log
from jaxcens.numerics.roots import increasing_root, on_the_line

# A table's entries, in standard deviations: closer in the bulk, and out to seven.
_TABLE = 1.5 * np.sinh(np.linspace(-2.3, 2.3, 10))
_LEAST_TAIL = 1e-12


def _cdf(values: Array, weights: Array) -> Callable[[Array], Array]:
    """The CDF of a smooth function on a grid, from cubics between neighbours along its steeper axis."""
    if values.shape[0] > 1:
        down = jnp.sum((weights[1:] + weights[:-1]) * jnp.abs(values[1:] - values[:-1]))
        across = jnp.sum((weights[:, 1:] + weights[:, :-1]) * jnp.abs(values[:, 1:] - values[:, :-1]))
        values, weights = (jnp.where(down > across, x.T, x) for x in (values, weights))
    left, right = weights[:, :-1], weights[:, 1:]
    wide = jnp.pad(weights, ((0, 0), (1, 1)))
    mass = (13 * (left + right) - wide[:, :-3] - wide[:, 3:]) / 24
    rise = jnp.diff(values, axis=1)
    steps = jnp.concatenate([rise[:, :1], rise, rise[:, -1:]], axis=1)
    rise = jnp.where(jnp.abs(rise) < epsilon(), epsilon(), rise)
    bend = jnp.clip((steps[:, 2:] - steps[:, :-2]) / (4 * rise), -0.5, 0.5)
    falling, total = jnp.sum(jnp.where(rise < 0, mass, 0)), mass.sum()
    # As one flat array that is summed by a product, the cells vectorise.
    cells = jnp.stack(
        [values[:, :-1], 1 / rise, bend, left, 3 * mass - 2 * left - right, left + right - 2 * mass]
    )
    start, slope, bend, linear, square, cube = lax.optimization_barrier(cells.reshape(len(cells), -1))

    def cdf(y: Array) -> Array:
        share = jnp.clip((y[..., None] - start) * slope, 0, 1)
        share += bend * share * (1 - share) * (1 + bend * (1 - 2 * share))
        before = share * (linear + share * (square + share * cube))
        return (falling + jnp.dot(before, jnp.sign(slope), precision=lax.Precision.HIGHEST)) / total

    return cdf


def _logit(share: Array) -> Array:
    share = jnp.clip(share, _LEAST_TAIL, 1 - max(_LEAST_TAIL, epsilon()))
    return jnp.log(share / (1 - share))


def _score(share: Array) -> Array:
    """Nearly the normal score of a share, at far less cost. Quantiles are close to linear in it."""
    logit = _logit(share)
    return logit / jnp.sqrt(1.28 + jnp.sqrt(1.64 + 0.17 * logit**2))


class GridLaw(NamedTuple):
    """`cdf` takes the target on a standardised scale, and `natural` maps that scale back."""

    cdf: Callable[[Array], Array]
    natural: Callable[[Array], Array]

    def quantile(self, q: Array) -> Array:
        start = lax.stop_gradient(ndtri(q))
        return self.natural(increasing_root(lambda y: self.cdf(y) - q, start, 2 * largest_log()))

    def rough(self, q: Array) -> Array:
        """Standardised quantiles from one table of the CDF, for a search that needs many."""
        return on_the_line(_score(q), _score(self.cdf(floating(_TABLE))), floating(_TABLE))

    def tangent(self, y: Array) -> Callable[[Array], Array]:
        """The standardised quantile function, to first order about the points y. It takes a Newton step."""
        scores, slopes = jax.jvp(lambda y: _score(self.cdf(y)), (y,), (jnp.ones_like(y),))
        return lambda q: y + (_score(q) - scores) / slopes


def _standardised(posterior: Posterior, target: Target) -> tuple[Array, Callable[[Array], Array]]:
    """The target at each node, on a scale with mean 0 and deviation 1, and the map back from that scale."""
    # On these scales the target is close to linear in the grid's coordinates.
    reliability = target.kind == "reliability"
    smooth = -jnp.log(-target.log(posterior.model)) if reliability else target.unconstrained(posterior.model)
    weights = jnp.exp(posterior.log_weight)
    finite = jnp.isfinite(smooth)
    usable, safe = jnp.where(finite, weights, 0), jnp.where(finite, smooth, 0)
    centre = lax.stop_gradient(jnp.sum(usable * safe) / usable.sum())
    spread = lax.stop_gradient(jnp.sqrt(jnp.sum(usable * (safe - centre) ** 2) / usable.sum()))
    spread = jnp.maximum(spread, epsilon() * jnp.abs(centre) + epsilon() ** 4)
    beyond = jnp.where(smooth < 0, -2, 2) * largest_log() / epsilon() ** 0.5
    standard = jnp.where(finite, (safe - centre) / spread, beyond)

    def natural(y: Array) -> Array:
        y = centre + spread * y
        return jnp.exp(-jnp.exp(-y)) if reliability else target.domain.constrain(y)

    return jnp.broadcast_to(standard, weights.shape), natural


def grid_law(posterior: Posterior, target: Target) -> GridLaw:
    standard, natural = _standardised(posterior, target)
    return GridLaw(_cdf(standard, jnp.exp(posterior.log_weight)), natural)


def of_each_law(function: Callable[[GridLaw], Any], posterior: Posterior, targets: Sequence[Target]) -> Any:
    """`function` of each target's law, stacked. As one batch, many targets take the code of one."""
    standards, naturals = zip(*(_standardised(posterior, target) for target in targets), strict=True)

    def of_one(place: Array, standard: Array) -> Any:
        def natural(y: Array) -> Array:
            return lax.select_n(jnp.broadcast_to(place, y.shape), *(each(y) for each in naturals))

        return function(GridLaw(_cdf(standard, jnp.exp(posterior.log_weight)), natural))

    return jax.vmap(of_one)(jnp.arange(len(targets)), jnp.stack(standards))
