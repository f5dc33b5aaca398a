"""The shortest credible interval."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.defaults import LEVEL
from jaxcens.inference.results import Interval, check_single, checked_interval
from jaxcens.inference.targets import Target, TargetLike, as_target
from jaxcens.methods.bayes import Bayes
from jaxcens.methods.credible import credible_interval
from jaxcens.numerics.arrays import Number, epsilon, floating
from jaxcens.stages.analysed import AnalysedTest
from jaxcens.stages.method import IntervalMethod
from jaxcens.stages.pieces import POSTERIOR

_HPD_STEPS = 7


def hpd_interval(posterior: Any, target: TargetLike, level: Number = LEVEL) -> Interval:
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


def _shortest_span(ordered: Array, level: Number) -> tuple[Array, Array]:
    span = jnp.clip(jnp.round(level * ordered.size), 1, ordered.size - 1).astype(int)
    ahead = jnp.arange(ordered.size) + span
    first = jnp.nanargmin(ordered.at[ahead].get(mode="fill", fill_value=jnp.nan) - ordered)
    return ordered[first], ordered[first + span]


@jax.jit
def _shortest(posterior: Any, target: Target, level: Number) -> Interval:
    from jaxcens.inference.bayes.quantiles import check_whole, quantile_function, sorted_draws

    check_whole(posterior, "An HPD interval")
    if posterior.diagnostics is not None:
        return checked_interval(*_shortest_span(sorted_draws(posterior, target), level), posterior.status)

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


class HighestDensity(Bayes, IntervalMethod):
    word = "hpd"

    def interval(self, test: AnalysedTest, target: Target, level: Number) -> Interval:
        return hpd_interval(test.read(POSTERIOR), target, level)

    def equal_tails(self, test: AnalysedTest, target: Target, level: Number) -> Interval:
        return credible_interval(test.read(POSTERIOR), target, level)
