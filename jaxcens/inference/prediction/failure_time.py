"""The j-th failure among n like units that were alive at an age x: T = H⁻¹(H(x) + W).

W is the j-th of n standard exponential lives, so its law is the same for every lifetime. An expectation is
a sum over nodes of W. Where those show a kink or a jump in H⁻¹, it is integrated again over time.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import logit, logsumexp

from jaxcens.backend.arrays import Number, axes_of, epsilon, floating, in_front, is_traced, largest_log
from jaxcens.families.axis import WholeLine, is_real
from jaxcens.families.ends import never_fails
from jaxcens.families.support import ROUNDING_HAZARD
from jaxcens.inference.prediction.law import Law, Map
from jaxcens.inference.shortest import shortest_ends
from jaxcens.lifetimes.unit import Unit
from jaxcens.numerics import exponential_order
from jaxcens.numerics.adaptive import integrate, is_rough, rough_share
from jaxcens.numerics.roots import increasing_root

# A step of stress puts a kink in H⁻¹, past which a sum converges slowly.
NODES, _NODES_WITH_STEPS = 64, 1024
# Below this H, a formula's rounding moves no expectation.
_CHECKED_FROM = 0.5
# An integrand that grows at this share of the rate at which the density falls is taken to diverge.
_AS_FAST = 0.999
_LEAST_LOGIT = -1e4
_NEGLIGIBLE = 1e-12
_MANY_LIFETIMES, _FEWEST_TRUSTED = 256, 3
_SMOOTHING_PASSES = 3


def _row(values: Array, index: Array) -> Array:
    is_it = in_front(jnp.arange(len(values)), index.ndim) == index
    return jnp.sum(jnp.where(is_it, values, 0), axis=0)


def _smoothed(weights: Array) -> Array:
    """The weights fall so steeply that they have short waves of their own, which would pass for a kink."""
    for _ in range(_SMOOTHING_PASSES):
        weights = (jnp.roll(weights, 1, 0) + 2 * weights + jnp.roll(weights, -1, 0)) / 4
    return weights


class FailureTime(Law):
    """A life that a threshold below zero would end before `age` ends at `age`."""

    def __init__(self, unit: Unit, age: Array, order: exponential_order.Order) -> None:
        self.unit, self.age, self.order = unit, age, order
        self._reached = unit.hazard_reached_by(age)

    def _time_at(self, w: Array) -> Array:
        return jnp.maximum(self.unit.inverse_cumulative_hazard(self._reached + w), self.age)

    def _hazard_since(self, t: Array) -> Array:
        return self.unit.hazard_reached_by(t) - self._reached

    @cached_property
    def _nodes(self) -> tuple[Array, Array, Array]:
        """W, its log weights, and the times there."""
        count = _NODES_WITH_STEPS if len(self.unit.causes[0].starts) > 1 else NODES
        w, log_weights = (in_front(x, axes_of(self.unit)) for x in self.order.nodes(count))
        # A numerical inverse runs until its last root is found, and those of the far nodes are slow.
        times = lax.map(self._time_at, w) if self._reached.size >= _MANY_LIFETIMES else self._time_at(w)
        return w, log_weights, times

    @cached_property
    def _trusted(self) -> Array:
        """Where H was truly inverted. Further out a time overflows, or a formula has lost its digits."""
        w, _, times = self._nodes
        wanted, found = lax.stop_gradient((self._reached + w, self.unit.hazard_reached_by(times)))
        is_root = (wanted < _CHECKED_FROM) | (jnp.abs(found - wanted) < epsilon() ** 0.4 * wanted)
        return jnp.isfinite(times) & (is_root | (times == self.age))

    def points(self) -> tuple[Array, Array]:
        _, log_weights, times = self._nodes
        return times, log_weights

    def _continued(self, values: Array, last: Array) -> tuple[Array, Array]:
        """log E exp(values), with those past the node `last` drawn on in a straight line, and its slope.

        That is exact for a power of T under a tail that falls as a power, which alone leaves much out there.
        """
        w, log_weights, _ = self._nodes
        end, reached = _row(values, last), _row(w, last)
        slope = (end - _row(values, last - 1)) / (reached - _row(w, last - 1))
        slope = jnp.where(jnp.isnan(slope), 0, slope)
        beyond = end + jnp.minimum(slope, _AS_FAST * self.order.last_at_risk) * (w - reached)
        return logsumexp(jnp.where(w <= reached, values, beyond) + log_weights, axis=0), slope

    def _with_the_far_tail(self, values: Array) -> Array:
        """log E exp(values), for values that grow without bound."""
        index = in_front(jnp.arange(len(values)), values.ndim - 1)
        count = jnp.min(jnp.where(self._trusted & (values < jnp.inf), len(values), index), axis=0)
        value, slope = self._continued(values, count - 1)
        earlier, _ = self._continued(lax.stop_gradient(values), count - 2)
        is_unsure = jnp.abs(value - earlier) > epsilon() ** 0.25 * jnp.maximum(jnp.abs(value), 1)
        diverges = (slope >= _AS_FAST * self.order.last_at_risk) | (count < _FEWEST_TRUSTED)
        # Under a lifetime that the units could hardly have outlived, H⁻¹ may fail for lack of digits.
        verdict = jnp.where(self._reached > ROUNDING_HAZARD, jnp.nan, jnp.inf)
        return jnp.where(diverges, verdict, jnp.where(is_unsure, jnp.nan, value))

    @cached_property
    def _log_waits(self) -> Array:
        """The logarithm of each node's time since `age`, or NaN where that is not known."""
        log_waits = lax.stop_gradient(jnp.log(self._nodes[2] - self.age))
        return jnp.where(self._trusted & jnp.isfinite(log_waits), log_waits, jnp.nan)

    @cached_property
    def _typical_log_wait(self) -> Array:
        return jnp.nansum(jnp.exp(self._nodes[1]) * self._log_waits, axis=0)

    @cached_property
    def _is_rough(self) -> Array:
        weights = jnp.exp(self._nodes[1])
        # Where much of the mass has no time, the sum has a status already, or an infinity that is true.
        has_times = jnp.sum(jnp.where(jnp.isnan(self._log_waits), weights, 0), axis=0) < rough_share() / 10
        # A wait that is tiny beside the age is rough with rounding, and no kink in it could move the time.
        has_digits = jnp.exp(self._typical_log_wait) > epsilon() ** 0.4 * jnp.abs(self.age)
        deviations = self._log_waits - self._typical_log_wait
        return has_times & has_digits & is_rough(jnp.nan_to_num(_smoothed(weights) * deviations), 0)

    def _by_parts(
        self, function: Callable[[Array, Array], Array], unit: Array, terms: Array, wanted: Array
    ) -> Array:
        """E g(T) = g(c) + ∫ P(T > t) dg above c − ∫ P(T ≤ t) dg below it, for g(t) = function(t, unit).

        `terms` are those of the sum over nodes. They show how far the integral must reach.
        """

        def integrand(log_wait: Array, given: tuple[Any, ...]) -> Array:
            life, age, order, unit, side = given
            t = age + jnp.exp(log_wait)
            odds = exponential_order.logit(order, life.hazard_reached_by(t) - life.hazard_reached_by(age))
            slope = jax.jvp(lambda t: function(t, unit), (t,), (jnp.exp(log_wait) + jnp.zeros_like(t),))[1]
            return side * slope * jax.nn.sigmoid(-side * odds)

        sizes, centre = lax.stop_gradient(jnp.abs(terms)), self._typical_log_wait
        counts = (sizes > _NEGLIGIBLE * sizes.sum(axis=0)) | (self._nodes[1] > math.log(_NEGLIGIBLE))
        # The nodes are sparse in the tails, so the integral goes on to the first one that does not count.
        reached = jnp.where(
            counts | jnp.roll(counts, 1, 0) | jnp.roll(counts, -1, 0), self._log_waits, jnp.nan
        )
        side = in_front(floating([-1, 1]), centre.ndim)
        low = jnp.where(side > 0, centre, jnp.nanmin(reached, axis=0))
        high = jnp.where(side > 0, jnp.nanmax(reached, axis=0), centre)
        is_closed = not is_traced(jax.make_jaxpr(function)(1.0, 1.0).consts)
        given = self.unit, self.age, self.order, unit, side
        inner = integrate(integrand, given, low, high, wanted, is_closed)
        value = function(self.age + jnp.exp(centre), unit) + inner.sum(axis=0)
        is_cut_short = jnp.sum(jnp.where(self._trusted, 0, sizes), axis=0) > rough_share() * sizes.sum(axis=0)
        return jnp.where(is_cut_short, jnp.nan, value)

    def expected_of_log(self, function: Map) -> Array:
        summed, (times, log_weights) = super().expected_of_log(function), self.points()
        terms = jnp.nan_to_num(jnp.exp(log_weights) * function(jnp.log(times)), posinf=0, neginf=0)
        unit, rough = lax.stop_gradient(jnp.abs(terms).sum(axis=0)), self._is_rough & jnp.isfinite(summed)
        refined = self._by_parts(lambda t, unit: function(jnp.log(t)) / unit, unit, terms, rough)
        return jnp.where(rough, unit * refined, summed)

    def log_mean_exp(self, exponent: Map) -> Array:
        summed, (times, log_weights) = self._summed(exponent), self.points()
        unit = lax.stop_gradient(jnp.where(jnp.isfinite(summed), summed, 0))
        terms = jnp.nan_to_num(jnp.exp(exponent(times) + log_weights - unit), posinf=0)
        # A tail that still counts where times overflow is beyond an integral, and it outweighs any kink.
        is_near = self._trusted & jnp.roll(self._trusted, -1, 0) & (log_weights > -largest_log() / 2)
        is_in_reach = jnp.sum(jnp.where(is_near, terms, 0), axis=0) > 1 - rough_share()
        rough = self._is_rough & jnp.isfinite(summed) & is_in_reach
        refined = self._by_parts(lambda t, unit: jnp.exp(exponent(t) - unit), unit, terms, rough)
        return jnp.where(rough, unit + jnp.log(jnp.where(rough, refined, 1)), summed)

    def _summed(self, exponent: Map) -> Array:
        w, log_weights, times = self._nodes
        values = exponent(times)
        # An infinite time does no harm to a bounded exponent, and is no overflow if some units never fail.
        is_plain = (exponent(floating(jnp.inf)) < jnp.inf) | never_fails(self.unit)
        plain = logsumexp(
            jnp.where(jnp.isnan(times), exponent(floating(jnp.inf)), values) + log_weights, axis=0
        )
        first_slope = (values[1] - values[0]) / jnp.log(w[1] / w[0])
        is_too_steep = first_slope <= -_AS_FAST * self.order.rank
        value = jnp.where(is_plain, plain, self._with_the_far_tail(values))
        return jnp.where((exponent(self.age) == jnp.inf) & is_too_steep, jnp.inf, value)

    def mean(self) -> Array:
        return self.expected(lambda t: t) if is_real(self.unit) else super().mean()

    def cdf(self, y: Array) -> Array:
        return exponential_order.cdf(self.order, self._hazard_since(y))

    def quantile(self, q: Number) -> Array:
        return self._time_at(self.order.at_logit(logit(floating(q))))

    def _earliest_and_scale(self) -> tuple[Array, Array]:
        earliest = self._time_at(floating(0))
        return earliest, self._time_at(floating(1)) - earliest

    def score(self, y: Array) -> Array:
        """The logit of the CDF. Before a threshold, where that is 0, it goes on falling with the time."""
        earliest, scale = self._earliest_and_scale()
        inside = jnp.maximum(exponential_order.logit(self.order, self._hazard_since(y)), _LEAST_LOGIT)
        return jnp.where(y < earliest, _LEAST_LOGIT + (y - earliest) / scale, inside)

    def at_score(self, score: Array) -> Array:
        earliest, scale = self._earliest_and_scale()
        early = jnp.maximum(earliest + (score - _LEAST_LOGIT) * scale, self.age)
        return jnp.where(score < _LEAST_LOGIT, early, self._time_at(self.order.at_logit(score)))

    def _under_the_heaviest(self, weights: Array) -> "FailureTime":
        def heaviest(value: Array) -> Array:
            return jnp.broadcast_to(value, weights.shape).ravel()[jnp.argmax(weights)]

        return FailureTime(jax.tree.map(heaviest, self.unit), self.age, self.order)

    def mixed_quantile(self, weights: Array, q: Array) -> Array:
        """On the log of the wait since `age`, the logit of the CDF is nearly straight."""

        def excess_at(t: Array) -> Array:
            below = self.mixed_cdf(weights, t)
            return logit(jnp.clip(below, math.exp(-largest_log()), 1 - epsilon())) - logit(q)

        def excess(log_wait: Array) -> Array:
            return excess_at(self.age + jnp.exp(log_wait))

        if is_real(self.unit):
            heaviest = self._under_the_heaviest(weights)
            centre, width = heaviest.quantile(q), heaviest.quantile(0.75) - heaviest.quantile(0.25)
            axis = WholeLine(*lax.stop_gradient((centre, width)))
            return axis.time(
                increasing_root(lambda x: excess_at(axis.time(x)), 0 * axis.centre, largest_log())
            )
        wait = lax.stop_gradient(self._under_the_heaviest(weights).quantile(q) - self.age)
        start = jnp.where(jnp.isfinite(jnp.log(wait)), jnp.log(wait), floating(0))
        return self.age + jnp.exp(increasing_root(excess, start, largest_log()))

    def mixed_shortest(self, weights: Array, level: Number) -> Array:
        return shortest_ends(lambda q: self.mixed_quantile(weights, q), level)
