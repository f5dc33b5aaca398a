"""Posterior quantiles of a target, and the intervals made from them."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from jaxcens.inference.bayes.posterior import Posterior
from jaxcens.inference.results import Interval, check_single, checked_interval
from jaxcens.inference.targets import Target, TargetLike, as_target
from jaxcens.numerics.arrays import Number, epsilon, floating, largest_log
from jaxcens.numerics.roots import increasing_root
from jaxcens.numerics.sorting import sample_quantile, sort

Quantile = Callable[[Array], Array]
_HPD_STEPS = 7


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


def _sorted_draws(posterior: Posterior, target: Target) -> Array:
    return sort(jnp.broadcast_to(target(posterior.model), posterior.log_weight.shape).ravel())


def quantile_function(posterior: Posterior, target: Target) -> Quantile:
    if posterior.diagnostics is not None:
        return partial(sample_quantile, _sorted_draws(posterior, target))
    law = posterior.law
    if law is None or target.kind == "function":
        return _grid_quantile(posterior, target)

    # Every named target is monotone in a conjugate parameter. Reliability and times fall as it rises.
    def quantile(q: Array) -> Array:
        value = law.quantile(q if target.kind in ("parameter", "hazard") else 1 - q)
        return target(posterior.model.replace(**{posterior.free[0]: value})) + jnp.zeros_like(q)

    return quantile


def credible_interval(posterior: Posterior, target: TargetLike, level: Number = 0.95) -> Interval:
    """The posterior quantiles (1 − level)/2 and (1 + level)/2 of a target, as scalars.

    >>> import jaxcens as jc
    >>> sample = jc.Sample(time=[1.0, 3.0], failed=[1, 1], censored=[1, 1])
    >>> post = jc.posterior(None, jc.Exponential, sample, {"rate": "gamma(1, 2)"})
    >>> print("{:.3f} to {:.3f}".format(*jc.credible_interval(post, "rate")))
    0.062 to 0.722
    """
    check_single(posterior.status)
    return _equal_tails(posterior, as_target(target, type(posterior.model)), level)


@partial(jax.jit, static_argnums=1)
def _equal_tails(posterior: Posterior, target: Target, level: Number) -> Interval:
    lower, upper = quantile_function(posterior, target)(floating([(1 - level) / 2, (1 + level) / 2]))
    return checked_interval(lower, upper, posterior.status)


def hpd_interval(posterior: Posterior, target: TargetLike, level: float = 0.95) -> Interval:
    """The shortest [Q(α), Q(α + level)] over α, as scalars, where Q is the target's posterior quantile.

    For a posterior with one mode this is the region of highest density.

    >>> import jaxcens as jc
    >>> sample = jc.Sample(time=[1.0, 3.0], failed=[1, 1], censored=[1, 1])
    >>> post = jc.posterior(None, jc.Exponential, sample, {"rate": "gamma(1, 2)"})
    >>> print("{:.3f} to {:.3f}".format(*jc.hpd_interval(post, "rate")))
    0.030 to 0.640
    """
    check_single(posterior.status)
    return _shortest(lax.stop_gradient(posterior), as_target(target, type(posterior.model)), level)


@partial(jax.jit, static_argnums=(1, 2))
def _shortest(posterior: Posterior, target: Target, level: float) -> Interval:
    if posterior.diagnostics is not None:
        ordered = _sorted_draws(posterior, target)
        span = min(max(round(level * ordered.size), 1), ordered.size - 1)
        first = jnp.nanargmin(ordered[span:] - ordered[:-span])
        return checked_interval(ordered[first], ordered[first + span], posterior.status)

    quantile = quantile_function(posterior, target)
    edge = -0.35 * jnp.log(epsilon())

    # x is the logit of the share of 1 − level that lies below the interval. The log of the ratio
    # of the densities at the two ends is nearly linear in x, so a few secant steps find its zero.
    def step(state: tuple[Array, Array, Array], forced: Array) -> tuple[tuple[Array, Array, Array], Array]:
        x, last_x, last_gap = state
        here = jnp.where(jnp.isnan(forced), x, forced)
        tails = (1 - level) * jax.nn.sigmoid(here) + floating([0, level])
        ends, slopes = jax.jvp(quantile, (tails,), (jnp.ones_like(tails),))
        gap = jnp.nan_to_num(jnp.log(slopes[0] / slopes[1]))
        secant = jnp.nan_to_num((last_gap - gap) / (x - last_x), nan=0.8)
        return (jnp.clip(x + gap / jnp.clip(secant, 0.1, 3), -edge, edge), x, gap), ends

    # The density may instead be highest at an edge of the range, so both edges are tried as well.
    schedule = jnp.concatenate([jnp.full(_HPD_STEPS, jnp.nan), jnp.stack([-edge, edge])])
    middle = (floating(0), floating(jnp.nan), floating(jnp.nan))
    ends = lax.scan(step, middle, floating(schedule))[1][_HPD_STEPS - 1 :]
    lower, upper = ends[jnp.nanargmin(ends[:, 1] - ends[:, 0])]
    return checked_interval(lower, upper, posterior.status)
