"""Posterior quantiles of a target."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from jaxcens.errors import InputError
from jaxcens.inference.bayes.posterior import Posterior
from jaxcens.inference.targets import Target
from jaxcens.numerics.arrays import epsilon, largest_log
from jaxcens.numerics.roots import increasing_root
from jaxcens.numerics.sorting import sample_quantile, sort

Quantile = Callable[[Array], Array]


def _grid_cdf(values: Array, weights: Array) -> Callable[[Array], Array]:
    """The CDF of a smooth function on a grid, from cubics between neighbours along its steeper axis."""
    if values.shape[0] > 1:
        down, across = (jnp.sum(weights * jnp.abs(jnp.gradient(values, axis=axis))) for axis in (0, 1))  # type: ignore[arg-type]
        values, weights = (jnp.where(down > across, x.T, x) for x in (values, weights))
    left, right = weights[:, :-1], weights[:, 1:]
    wide = jnp.pad(weights, ((0, 0), (1, 1)))
    mass = (13 * (left + right) - wide[:, :-3] - wide[:, 3:]) / 24
    rise = jnp.diff(values, axis=1)
    steps = jnp.pad(rise, ((0, 0), (1, 1)), "edge")
    rise = jnp.where(jnp.abs(rise) < epsilon(), epsilon(), rise)
    bend = jnp.clip((steps[:, 2:] - steps[:, :-2]) / (4 * rise), -0.5, 0.5)
    square, cube = 3 * mass - 2 * left - right, left + right - 2 * mass
    falling, slope = jnp.sum(jnp.where(rise < 0, mass, 0)), 1 / rise

    def cdf(y: Array) -> Array:
        share = jnp.clip((y[..., None, None] - values[:, :-1]) * slope, 0, 1)
        share += bend * share * (1 - share) * (1 + bend * (1 - 2 * share))
        before = share * (left + share * (square + share * cube))
        return (falling + jnp.where(slope < 0, -before, before).sum(-2).sum(-1)) / mass.sum()

    return cdf


def _grid_quantile(posterior: Posterior, target: Target) -> Quantile:
    # On these scales the target is close to linear in the grid's coordinates.
    reliability = target.kind == "reliability"
    smooth = -jnp.log(-target.log(posterior.model)) if reliability else target.unconstrained(posterior.model)
    weights = jnp.exp(posterior.log_weight)
    finite = jnp.isfinite(smooth)
    usable, safe = jnp.where(finite, weights, 0), jnp.where(finite, smooth, 0)
    centre = lax.stop_gradient(jnp.sum(usable * safe) / usable.sum())
    spread = lax.stop_gradient(jnp.sqrt(jnp.sum(usable * (safe - centre) ** 2) / usable.sum()))
    spread = jnp.maximum(spread, epsilon() * jnp.abs(centre) + epsilon() ** 4)
    reach = 2 * largest_log()
    standard = jnp.where(
        finite, (safe - centre) / spread, jnp.where(smooth < 0, -1, 1) * reach / epsilon() ** 0.5
    )
    cdf = _grid_cdf(jnp.broadcast_to(standard, weights.shape), weights)

    def quantile(q: Array) -> Array:
        y = centre + spread * increasing_root(lambda y: cdf(y) - q, lax.stop_gradient(ndtri(q)), reach)
        return jnp.exp(-jnp.exp(-y)) if reliability else target.domain.constrain(y)

    return quantile


def sorted_draws(posterior: Posterior, target: Target) -> Array:
    return sort(jnp.broadcast_to(target(posterior.model), posterior.log_weight.shape).ravel())


def quantile_function(posterior: Posterior, target: Target) -> Quantile:
    if posterior.diagnostics is not None:
        return partial(sample_quantile, sorted_draws(posterior, target))
    law = posterior.law
    if law is None or target.kind == "function":
        return _grid_quantile(posterior, target)

    # Every named target is monotone in a conjugate parameter. Reliability and times fall as it rises.
    def quantile(q: Array) -> Array:
        value = law.quantile(q if target.kind in ("parameter", "hazard") else 1 - q)
        return target(posterior.model.replace(**{posterior.free[0]: value})) + jnp.zeros_like(q)

    return quantile


def check_whole(posterior: object, wanted: str) -> None:
    if not isinstance(posterior, Posterior):
        raise InputError(
            f"{wanted} needs the whole posterior, and this engine approximates only its expectations. "
            "Use quadrature, nuts or gibbs."
        )
