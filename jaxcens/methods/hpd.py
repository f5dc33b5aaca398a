"""The shortest credible interval."""

import math
from collections.abc import Callable, Sequence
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
from jaxcens.numerics.status import Status
from jaxcens.stages.analysed import AnalysedTest
from jaxcens.stages.method import IntervalMethod
from jaxcens.stages.pieces import POSTERIOR

_HPD_STEPS = 7
# A table's interval stands if polishing moves its ends by under this share of its length, and if the log
# densities at its ends agree this well.
_POLISHED, _LEVEL = 2e-3, 0.02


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


def _edge() -> float:
    return -0.35 * math.log(epsilon())


def _tails(x: Array, level: Number) -> Array:
    """x is the logit of the share of 1 − level that lies below the interval."""
    return (1 - level) * jax.nn.sigmoid(x) + floating([0, level])


def _search(quantile: Callable[[Array], Array], level: Number) -> tuple[Array, Array]:
    """The x of the shortest interval, and its ends.

    The log of the ratio of the densities at the two ends is nearly linear in x, so a few secant steps find
    its zero. The density may instead be highest at an edge of the range, so both edges are tried as well.
    """

    def step(state: tuple[Array, Array, Array], forced: Array) -> tuple[tuple[Array, Array, Array], Any]:
        x, last_x, last_gap = state
        here = jnp.where(jnp.isnan(forced), x, forced)
        ends, slopes = jax.jvp(quantile, (_tails(here, level),), (floating([1, 1]),))
        gap = jnp.nan_to_num(jnp.log(slopes[0] / slopes[1]))
        secant = jnp.nan_to_num((last_gap - gap) / (x - last_x), nan=0.8)
        return (jnp.clip(x + gap / jnp.clip(secant, 0.1, 3), -_edge(), _edge()), x, gap), (here, ends)

    schedule = floating([math.nan] * _HPD_STEPS + [-_edge(), _edge()])
    middle = (floating(0), floating(jnp.nan), floating(jnp.nan))
    places, ends = (part[_HPD_STEPS - 1 :] for part in lax.scan(step, middle, schedule)[1])
    best = jnp.nanargmin(ends[:, 1] - ends[:, 0])
    return places[best], ends[best]


def _by_a_table(law: Any, level: Number, status: Array) -> Interval:
    """The search on a table of the CDF, checked on the CDF itself."""
    rough = law.tabulated()
    x, rough_ends = _search(lambda q: law.natural(rough(q)), level)
    ends, slopes = law.polished(_tails(x, level), rough(_tails(x, level)))
    gap = jnp.log(slopes[0] / slopes[1])
    is_shortest = (jnp.abs(gap) < _LEVEL) | ((jnp.abs(x) > _edge() / 2) & (gap * x > 0))
    stands = is_shortest & (jnp.abs(ends - rough_ends).max() < _POLISHED * (ends[1] - ends[0]))
    return checked_interval(ends[0], ends[1], status, (~stands, Status.NOT_CONVERGED))


@jax.jit
def _shortest(posterior: Any, target: Target, level: Number) -> Interval:
    from jaxcens.inference.bayes.quantiles import check_whole, quantile_function, sorted_draws

    check_whole(posterior, "An HPD interval")
    if posterior.diagnostics is not None:
        return checked_interval(*_shortest_span(sorted_draws(posterior, target), level), posterior.status)
    lower, upper = _search(quantile_function(posterior, target), level)[1]
    return checked_interval(lower, upper, posterior.status)


class HighestDensity(Bayes, IntervalMethod):
    word = "hpd"

    def interval(self, test: AnalysedTest, target: Target, level: Number) -> Interval:
        return hpd_interval(test.read(POSTERIOR), target, level)

    def equal_tails(self, test: AnalysedTest, target: Target, level: Number) -> Interval:
        return credible_interval(test.read(POSTERIOR), target, level)

    def results(self, test: AnalysedTest, targets: Sequence[Target]) -> list[Any]:
        from jaxcens.inference.bayes.grid_cdf import of_each_law

        posterior, level = test.read(POSTERIOR), test.analysis.level
        if not posterior.is_quick or test.analysis.side != "both":
            return super().results(test, targets)
        stacked = of_each_law(lambda law: _by_a_table(law, level, posterior.status), posterior, targets)
        return list(map(Interval._make, zip(*stacked, strict=True)))
