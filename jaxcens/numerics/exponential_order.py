"""W, the j-th smallest of n standard exponential lives.

W ≤ w when at least j of them have ended, so each tail is a binomial sum. Its terms are all positive, and
are added from the largest outward, which keeps every digit for any n.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln, logsumexp

from jaxcens.backend.arrays import epsilon, floating, largest_log
from jaxcens.numerics.logs import log1mexp
from jaxcens.numerics.roots import increasing_root

# Nodes are evenly spaced within about this many standard deviations of log W, and ever sparser beyond.
_EVEN_WITHIN = 3.0
# They reach until the upper tail has fallen by exp(−this), since the time at W may grow nearly as fast.
_DEEPEST = 3e4


class Order(NamedTuple):
    """Both are scalars."""

    rank: Array
    among: Array

    @property
    def last_at_risk(self) -> Array:
        """The rate at which the upper tail falls."""
        return self.among - self.rank + 1

    @property
    def typical(self) -> Array:
        """Close to the mean."""
        return jnp.log1p(self.rank / (self.last_at_risk - 0.5))

    @property
    def spread(self) -> Array:
        """Close to the standard deviation of log W."""
        return jnp.sqrt(self.rank / ((self.last_at_risk - 0.4) * (self.among + 0.6))) / self.typical

    def at_logit(self, wanted: Array) -> Array:
        """The w at which the CDF has this logit."""

        def excess(x: Array) -> Array:
            return logit(self, self.typical * jnp.exp(self.spread * x)) - wanted

        x = increasing_root(excess, jnp.zeros_like(wanted), largest_log() ** 2)
        return self.typical * jnp.exp(self.spread * x)

    def nodes(self, count: int) -> tuple[Array, Array]:
        """Rising values of W and their log weights, for expectations. The last two only probe the tail."""
        reach = jnp.stack([-largest_log() / 7, jnp.log1p(_DEEPEST / (self.last_at_risk * self.typical))])
        low, high = jnp.arcsinh(reach / (_EVEN_WITHIN * self.spread))
        steps = low + (high - low) * floating(np.linspace(0, 1, count - 2))
        probes = floating(np.exp(largest_log() * np.array([0.25, 0.5])))
        w = jnp.append(self.typical * jnp.exp(self.spread * _EVEN_WITHIN * jnp.sinh(steps)), probes)
        log_cell = jnp.log(w) + jnp.pad(jnp.log(jnp.cosh(steps)), (0, 2))
        log_mass = (self.rank - 1) * log1mexp(w) - self.last_at_risk * w + log_cell
        return w, log_mass - logsumexp(log_mass)


class _Tail(NamedTuple):
    """The smaller tail is exp(`log_first`)·`series`, and the density is `rate` times that."""

    is_lower: Array
    log_first: Array
    series: Array
    rate: Array


def _log_choose(n: Array, k: Array) -> Array:
    return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)


@jax.jit
def _smaller_tail(order: Order, w: Array) -> _Tail:
    (j, n), widest = order, np.exp(largest_log() / 2)
    w = jnp.clip(w, 1 / widest, widest)
    log_ended = log1mexp(w)
    is_lower = log_ended < jnp.log(j / (n + 1))
    log_first = jnp.where(
        is_lower,
        _log_choose(n, j) + j * log_ended - (n - j) * w,
        _log_choose(n, j - 1) + (j - 1) * log_ended - order.last_at_risk * w,
    )
    odds = jnp.exp(jnp.where(is_lower, log_ended + w, -log_ended - w))

    def add_term(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        k, term, total = state
        term = term * odds * jnp.where(is_lower, (n - j - k) / (j + k + 1), (j - 1 - k) / (n - j + k + 2))
        return k + 1, term, total + term

    one = jnp.ones_like(odds)
    series = lax.while_loop(lambda state: jnp.any(state[1] > epsilon()), add_term, (floating(0), one, one))[2]
    return _Tail(is_lower, log_first, series, jnp.where(is_lower, j / odds, order.last_at_risk) / series)


def _with_its_slope(
    value_and_slope: Callable[[Order, Array], tuple[Array, Array]],
) -> Callable[[Order, Array], Array]:
    """The value alone, whose derivative in w is the slope and does not pass through the sum."""

    def value(order: Order, w: Array) -> Array:
        return value_and_slope(order, w)[0]

    def rule(primals: tuple[Order, Array], tangents: tuple[Order, Array]) -> tuple[Array, Array]:
        found, slope = value_and_slope(*primals)
        return found, slope * tangents[1]

    function = jax.custom_jvp(value)
    function.defjvp(rule)
    return function


@_with_its_slope
def cdf(order: Order, w: Array) -> tuple[Array, Array]:
    """P(W ≤ w)."""
    tail = _smaller_tail(order, w)
    mass = jnp.exp(tail.log_first) * tail.series
    return jnp.where(tail.is_lower, mass, 1 - mass), tail.rate * mass


@_with_its_slope
def logit(order: Order, w: Array) -> tuple[Array, Array]:
    """log(P(W ≤ w)/P(W > w)), however small either is."""
    tail = _smaller_tail(order, w)
    log_mass = tail.log_first + jnp.log(tail.series)
    rest = -jnp.expm1(log_mass)
    return jnp.where(tail.is_lower, 1, -1) * (log_mass - jnp.log(rest)), tail.rate / rest
