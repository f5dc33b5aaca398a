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


def _along_the_steeper_axis(values: Array, weights: Array) -> tuple[Array, Array]:
    """Both as flat arrays, which a CPU vectorises, with neighbours on that axis side by side."""
    flat, heavy = fence(values.ravel()), weights.ravel()
    if len(values) == 1:
        return flat, heavy

    def rise(stride: int, is_a_pair: np.ndarray | bool) -> Array:
        steps = (heavy[stride:] + heavy[:-stride]) * jnp.abs(flat[stride:] - flat[:-stride])
        return fence(jnp.sum(jnp.where(is_a_pair, steps, 0)))

    nodes = values.shape[1]
    is_down = rise(nodes, True) > rise(1, np.arange(1, values.size) % nodes > 0)
    return jnp.where(is_down, fence(flat.reshape(values.shape).T).ravel(), flat), jnp.where(
        is_down, fence(weights.T).ravel(), heavy
    )


def _cdf(values: Array, weights: Array) -> tuple[Cdf, Cdf]:
    """The CDF of a smooth function on a grid, from cubics between neighbours along its steeper axis.

    The second result is a rough one, from straight lines. A cell runs from a node to the next on its line.
    """
    nodes, size = values.shape[1], values.size

    def shifted(flat: Array) -> list[Array]:
        """At each cell: the node before it, its two ends, and the node after."""
        padded = fence(jnp.concatenate([flat[:1], fence(flat), flat[:2]]))
        return [padded[shift : shift + size] for shift in range(4)]

    place = np.arange(size) % nodes
    has_before, is_a_cell, has_after = place > 0, place < nodes - 1, place < nodes - 2
    (earlier, start, end, later), (before, left, right, after) = map(
        shifted, _along_the_steeper_axis(values, weights)
    )
    step = end - start
    slope = fence(1 / jnp.where(jnp.abs(step) < epsilon(), epsilon(), step))
    growth = jnp.where(has_after, later - end, step) - jnp.where(has_before, start - earlier, step)
    bend = fence(jnp.clip(growth * slope / 4, -0.5, 0.5))
    # A cell along which the values fall counts whole at first, and is then taken away as it is passed.
    sign = fence(jnp.where(is_a_cell, jnp.where(slope < 0, -1.0, 1.0), 0))
    outer = jnp.where(has_before, before, 0) + jnp.where(has_after, after, 0)
    mass = fence(sign * (13 * (left + right) - outer) / 24)
    falling, total = fence(jnp.sum(jnp.where(sign < 0, -mass, 0))), fence(jnp.sum(sign * mass))
    linear, square, cube = map(
        fence, (sign * left, 3 * mass - sign * (2 * left + right), sign * (left + right) - 2 * mass)
    )

    def cdf(y: Array) -> Array:
        share = jnp.clip((y[..., None] - start) * slope, 0, 1)
        share += bend * share * (1 - share) * (1 + bend * (1 - 2 * share))
        passed = share * (linear + share * (square + share * cube))
        return (falling + fence(passed.sum(-1))) / total

    def rough_cdf(y: Array) -> Array:
        share = jnp.clip((y[..., None] - start) * slope, 0, 1)
        return (falling + fence((share * mass).sum(-1))) / total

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


def _weights(posterior: Posterior) -> Array:
    return fence(jnp.exp(posterior.log_weight))


def _standardised(posterior: Posterior, target: Target) -> tuple[Array, Callable[[Array], Array]]:
    """The target at each node, on a scale with mean 0 and deviation 1, and the map back from that scale."""
    # On these scales the target is close to linear in the grid's coordinates.
    reliability = target.kind == "reliability"
    smooth = -jnp.log(-target.log(posterior.model)) if reliability else target.unconstrained(posterior.model)
    shape, weights = posterior.log_weight.shape, _weights(posterior).ravel()
    smooth = fence(jnp.broadcast_to(smooth, shape).ravel())
    finite = jnp.isfinite(smooth)
    usable, safe = jnp.where(finite, weights, 0), jnp.where(finite, smooth, 0)

    def average(values: Array) -> Array:
        return lax.stop_gradient(fence(jnp.sum(usable * values)) / fence(usable.sum()))

    centre = average(safe)
    spread = jnp.sqrt(average((safe - centre) ** 2))
    spread = jnp.maximum(spread, epsilon() * jnp.abs(centre) + epsilon() ** 4)
    beyond = jnp.where(smooth < 0, -2, 2) * largest_log() / epsilon() ** 0.5
    standard = jnp.where(finite, (safe - centre) * (1 / spread), beyond)

    def natural(y: Array) -> Array:
        y = centre + spread * y
        return jnp.exp(-jnp.exp(-y)) if reliability else target.domain.constrain(y)

    return standard.reshape(shape), natural


def grid_law(posterior: Posterior, target: Target) -> GridLaw:
    standard, natural = _standardised(posterior, target)
    return GridLaw(*_cdf(standard, _weights(posterior)), natural)


def of_each_law(function: Callable[[GridLaw], Any], posterior: Posterior, targets: Sequence[Target]) -> Any:
    """`function` of each target's law, stacked. As one batch, many targets take the code of one."""
    standards, naturals = zip(*(_standardised(posterior, target) for target in targets), strict=True)

    def of_one(place: Array, standard: Array) -> Any:
        def natural(y: Array) -> Array:
            return lax.select_n(jnp.broadcast_to(place, y.shape), *(each(y) for each in naturals))

        return function(GridLaw(*_cdf(standard, _weights(posterior)), natural))

    return jax.vmap(of_one)(jnp.arange(len(targets)), jnp.stack(standards))
