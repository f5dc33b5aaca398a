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
from jaxcens.numerics.cpu_hints import fence
from jaxcens.numerics.roots import increasing_root, on_the_line

# A table's entries, in standard deviations: closer in the bulk, and out to seven.
_TABLE = 1.5 * np.sinh(np.linspace(-2.3, 2.3, 10))
_LEAST_TAIL = 1e-12
# In standard deviations: how far a parabola stands for the quantile function.
NEARBY = 0.06

Cdf = Callable[[Array], Array]


def _cdf(values: Array, weights: Array) -> tuple[Cdf, Cdf]:
    """The CDF of a smooth function on a grid, from cubics between neighbours along its steeper axis.

    The second result is a rough one, from straight lines.
    """
    if values.shape[0] > 1:
        down = jnp.sum((weights[1:] + weights[:-1]) * jnp.abs(values[1:] - values[:-1]))
        across = jnp.sum((weights[:, 1:] + weights[:, :-1]) * jnp.abs(values[:, 1:] - values[:, :-1]))
        values, weights = (jnp.where(down > across, x.T, x) for x in (values, weights))
    # A cell runs from each node to the next on its line. As flat arrays of one length, the cells vectorise.
    place = np.arange(values.size) % values.shape[1]
    is_first, is_last = place == 0, place == values.shape[1] - 1

    def before(x: Array, at_the_start: Array | float) -> Array:
        return jnp.where(is_first, at_the_start, jnp.pad(x, (1, 0))[:-1])

    def after(x: Array, at_the_end: Array | float) -> Array:
        return jnp.where(is_last, at_the_end, jnp.pad(x, (0, 1))[1:])

    start, here = fence(values.ravel()), fence(weights.ravel())
    right, step = fence(after(here, 0)), fence(after(start, start) - start)
    left = jnp.where(is_last, 0, here)
    mass = fence(jnp.where(is_last, 0, 13 * (left + right) - before(here, 0) - after(right, 0)) / 24)
    slope = fence(1 / jnp.where(jnp.abs(step) < epsilon(), epsilon(), step))
    next_step = jnp.where(np.roll(is_last, -1), step, after(step, step))
    bend = fence(jnp.clip((next_step - before(step, step)) * slope / 4, -0.5, 0.5))
    falling, total = jnp.sum(jnp.where(slope < 0, mass, 0)), mass.sum()
    powers = (left, 3 * mass - 2 * left - right, left + right - 2 * mass)
    linear, square, cube = (fence(jnp.where(slope < 0, -each, each)) for each in powers)

    def cdf(y: Array) -> Array:
        share = jnp.clip((y[..., None] - start) * slope, 0, 1)
        share += bend * share * (1 - share) * (1 + bend * (1 - 2 * share))
        passed = share * (linear + share * (square + share * cube))
        return (falling + fence(passed.sum(-1))) / total

    def rough_cdf(y: Array) -> Array:
        share = jnp.clip((y[..., None] - start) * slope, 0, 1)
        return (falling + fence((share * jnp.where(slope < 0, -mass, mass)).sum(-1))) / total

    return cdf, rough_cdf


def _logit(share: Array) -> Array:
    share = jnp.clip(share, _LEAST_TAIL, 1 - max(_LEAST_TAIL, epsilon()))
    return jnp.log(share / (1 - share))


def _score(share: Array) -> Array:
    """Nearly the normal score of a share, at far less cost. Quantiles are close to linear in it."""
    logit = _logit(share)
    return logit / jnp.sqrt(1.28 + jnp.sqrt(1.64 + 0.17 * logit**2))


class GridLaw(NamedTuple):
    """`cdf` takes the target on a standardised scale, and `natural` maps that scale back."""

    cdf: Cdf
    rough_cdf: Cdf
    natural: Callable[[Array], Array]

    def quantile(self, q: Array) -> Array:
        start = lax.stop_gradient(ndtri(q))
        return self.natural(increasing_root(lambda y: self.cdf(y) - q, start, 2 * largest_log()))

    def rough(self, q: Array) -> Array:
        """Standardised quantiles from one table of the CDF, for a search that needs many."""
        return on_the_line(_score(q), _score(self.rough_cdf(floating(_TABLE))), floating(_TABLE))

    def near(self, y: Array) -> Callable[[Array], Array]:
        """The standardised quantile function within `NEARBY` of the points y, as a parabola in the score."""
        low, middle, high = _score(self.cdf(y + floating([[-NEARBY], [0], [NEARBY]])))
        below, above = NEARBY / (middle - low), NEARBY / (high - middle)
        bend = (above - below) / (high - low)

        def quantile(q: Array) -> Array:
            score = _score(q)
            # Further off, the parabola goes on as a straight line.
            return y + (score - middle) * (below + bend * (jnp.clip(score, low - 1, high + 1) - low))

        return quantile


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
    return GridLaw(*_cdf(standard, jnp.exp(posterior.log_weight)), natural)


def of_each_law(function: Callable[[GridLaw], Any], posterior: Posterior, targets: Sequence[Target]) -> Any:
    """`function` of each target's law, stacked. As one batch, many targets take the code of one."""
    standards, naturals = zip(*(_standardised(posterior, target) for target in targets), strict=True)

    def of_one(place: Array, standard: Array) -> Any:
        def natural(y: Array) -> Array:
            return lax.select_n(jnp.broadcast_to(place, y.shape), *(each(y) for each in naturals))

        return function(GridLaw(*_cdf(standard, jnp.exp(posterior.log_weight)), natural))

    return jax.vmap(of_one)(jnp.arange(len(targets)), jnp.stack(standards))
