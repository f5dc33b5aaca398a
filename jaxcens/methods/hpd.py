"""The shortest credible interval."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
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

_HPD_STEPS, _QUICK_STEPS, _LOCAL_STEPS = 7, 6, 4
# Where a quick search looks first, beside the two edges.
_FIRST_LOOK = np.sinh(np.linspace(-2.8, 2.8, 23))
# Its interval stands if its last step moves the ends by under this share of its length.
_SETTLED = 3e-4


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


class _Secant(NamedTuple):
    """The log of the ratio of the densities at the two ends, the gap, is nearly linear in x. So a few secant
    steps find its zero."""

    x: Array
    last_x: Array
    last_gap: Array

    @classmethod
    def at(cls, x: Array) -> "_Secant":
        return cls(x, floating(jnp.nan), floating(jnp.nan))

    def after(self, slopes: Array) -> "_Secant":
        """The next step, given the quantile function's slopes at the ends."""
        gap = jnp.nan_to_num(jnp.log(slopes[0] / slopes[1]))
        secant = jnp.nan_to_num((self.last_gap - gap) / (self.x - self.last_x), nan=0.8)
        return _Secant(jnp.clip(self.x + gap / jnp.clip(secant, 0.1, 3), -_edge(), _edge()), self.x, gap)


def _search(quantile: Callable[[Array], Array], level: Number) -> Array:
    """The shortest of the intervals tried. The density may be highest at an edge, so both edges are tried.

    A grid's density is rough where the target hardly changes along its rows. So the steps are kept between
    the last points seen on either side of the zero.
    """

    def step(state: tuple[_Secant, Array], forced: Array) -> tuple[tuple[_Secant, Array], Array]:
        secant, bracket = state
        tails = _tails(jnp.where(jnp.isnan(forced), secant.x, forced), level)
        ends, slopes = jax.jvp(quantile, (tails,), (jnp.ones_like(tails),))
        secant = secant.after(slopes)
        low, high = bracket = bracket.at[jnp.where(secant.last_gap > 0, 0, 1)].set(secant.last_x)
        strays = (secant.x < low) | (secant.x > high)
        return (secant._replace(x=jnp.where(strays, (low + high) / 2, secant.x)), bracket), ends

    edges = [-_edge(), _edge()]
    schedule = floating([math.nan] * _HPD_STEPS + edges)
    ends = lax.scan(step, (_Secant.at(floating(0)), floating(edges)), schedule)[1]
    return ends[jnp.nanargmin(ends[:, 1] - ends[:, 0])]


def _quick_search(law: Any, level: Number, status: Array) -> Interval:
    """A table shows roughly where the interval is. The search then runs on curves fitted near its ends."""
    from jaxcens.inference.bayes.grid_cdf import NEARBY

    places = floating([-_edge(), *_FIRST_LOOK, _edge()])
    rough = law.rough(_tails(places[:, None], level))
    best = jnp.nanargmin(jnp.diff(law.natural(rough))[:, 0])

    def step(state: tuple[Array, _Secant, Array, Array]) -> tuple[Array, _Secant, Array, Array]:
        count, secant, ends, _ = state
        nearby = law.near(ends)

        def closer(_: Array, secant: _Secant) -> _Secant:
            tails = _tails(secant.x, level)
            return secant.after(
                jax.jvp(lambda q: law.natural(nearby(q)), (tails,), (jnp.ones_like(tails),))[1]
            )

        secant = lax.fori_loop(0, _LOCAL_STEPS, closer, _Secant.at(secant.x))
        before, moved = (nearby(_tails(x, level)) for x in (secant.last_x, secant.x))
        is_settled = jnp.abs(moved - before).max() < _SETTLED * (moved[1] - moved[0])
        return count + 1, secant, moved, is_settled & (jnp.abs(moved - ends).max() < NEARBY)

    first = jnp.int32(0), _Secant.at(places[best]), rough[best], jnp.bool_(False)
    _, _, standard, stands = lax.while_loop(lambda state: (state[0] < _QUICK_STEPS) & ~state[3], step, first)
    ends = law.natural(standard)
    return checked_interval(ends[0], ends[1], status, (~stands, Status.NOT_CONVERGED))


@jax.jit
def _shortest(posterior: Any, target: Target, level: Number) -> Interval:
    from jaxcens.inference.bayes.quantiles import check_whole, over_the_grid, quantile_function, sorted_draws

    def searched(posterior: Any, target: Target, level: Number) -> Interval:
        if posterior.diagnostics is not None:
            return checked_interval(*_shortest_span(sorted_draws(posterior, target), level), posterior.status)
        lower, upper = _search(quantile_function(posterior, target), level)
        return checked_interval(lower, upper, posterior.status)

    check_whole(posterior, "An HPD interval")
    return over_the_grid(searched, posterior, target, level)


class HighestDensity(Bayes, IntervalMethod):
    word = "hpd"

    def interval(self, test: AnalysedTest, target: Target, level: Number) -> Interval:
        return hpd_interval(test.read(POSTERIOR), target, level)

    def equal_tails(self, test: AnalysedTest, target: Target, level: Number) -> Interval:
        return credible_interval(test.read(POSTERIOR), target, level)

    def results(self, test: AnalysedTest, targets: Sequence[Target]) -> list[Any]:
        from jaxcens.inference.bayes.grid_cdf import of_each_law
        from jaxcens.inference.bayes.quantiles import over_the_grid

        def searched(fine: Any, targets: Sequence[Target], level: Number) -> Interval:
            return of_each_law(lambda law: _quick_search(law, level, fine.status), fine, targets)

        posterior = test.read(POSTERIOR)
        if not posterior.is_quick or test.analysis.side != "both":
            return super().results(test, targets)
        stacked = over_the_grid(searched, posterior, list(targets), test.analysis.level)
        return list(map(Interval._make, zip(*stacked, strict=True)))
