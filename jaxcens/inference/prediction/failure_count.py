"""N, how many of a test's censored units fail by an age t, which may depend on their own.

Each slot adds a binomial count, so N's generating function is a product. Its values at a few frequencies
give the whole law, for any number of units: N keeps within ten standard deviations of its mean, and on a
window of that width the higher frequencies have died away.
"""

import dataclasses
import math
from collections.abc import Callable, Mapping
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import logsumexp

from jaxcens.backend.arrays import Number, epsilon, floating, in_front
from jaxcens.censoring.samples import Columns
from jaxcens.censoring.steps import Steps
from jaxcens.inference.prediction.law import Law, Map
from jaxcens.lifetimes.unit import Unit

FREQUENCIES, _DEVIATIONS = 32, 10
_POINTS = 2 * FREQUENCIES + 1
_NUMBERS_AT_ONCE = 2**14
# The shares of 1 − level that are tried below the shortest interval. With a half, equal tails are too.
_SHARES_BELOW = np.maximum(np.linspace(0, 1, 17), 1e-3)

# A generating function's values, and the power to which each is raised.
Factor = tuple[Array, Array]


def _whole_power(base: Array, exponent: Array) -> Array:
    """By squaring, since the logarithm of a complex number costs far more."""

    def next_bit(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        power, square, left = state
        half = jnp.floor(left / 2)
        return jnp.where(left > 2 * half, power * square, power), square * square, half

    return lax.while_loop(
        lambda state: jnp.any(state[2] > 0), next_bit, (jnp.ones_like(base), base, exponent)
    )[0]


def _rest_of_a_group(unit: Unit, part: Columns, t: Number, z: Array) -> Array:
    """The generating function for the k − 1 units that left with a failure, somewhere in its interval.

    All k were alive at its start, and one or more had failed by its end. The first of them is not counted.
    """
    start, k = unit.hazard_reached_by(part.lower), floating(part.group_size)
    by_t, by_end = (
        jnp.exp(jnp.minimum(start - unit.hazard_reached_by(age), 0)) for age in (t, part.sample.time)
    )
    by_either = jnp.maximum(by_t, by_end)
    some_failed = (by_t + (1 - by_t) * z) ** k - (by_t + (by_either - by_t) * z) ** k
    return (by_either**k - by_end**k + some_failed / z) / (1 - by_end**k)


def _factors(unit: Unit, part: Columns, t: Number, z: Array) -> list[Factor]:
    time, failed, censored = part.sample[:3]
    since = unit.hazard_reached_by(t) - unit.hazard_reached_by(time)
    single = 1 - jnp.expm1(-jnp.where((time < t) & (since > 0), since, 0)) * (z - 1)
    if part.group_size is None:
        return [(single, censored)]
    groups = jnp.where((part.lower < time) & (part.group_size > 1), failed, 0)
    rest = jnp.where(groups > 0, _rest_of_a_group(unit, part, t, z), 1)
    return [(single, censored - groups * (part.group_size - 1)), (rest, groups)]


def _least(is_enough: Map, low: Array, high: Array) -> Array:
    """The least whole number above `low` that is enough, given that `high` is."""

    def halve(ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = jnp.ceil((ends[0] + ends[1]) / 2)
        holds = is_enough(middle) | (middle == ends[1])
        return jnp.where(holds, ends[0], middle), jnp.where(holds, middle, ends[1])

    # Past the whole numbers that a float can hold, a gap of 1 is never reached.
    return lax.while_loop(lambda x: jnp.any(x[1] - x[0] > 1 + epsilon() * x[1]), halve, (low, high))[1]


class _Window(NamedTuple):
    """`width` whole numbers from `first` on, and the Fourier coefficients of the law there and of its CDF."""

    first: Array
    width: Array
    of_mass: Array
    of_cdf: Array

    def _series(self, coefficients: Array, offset: Array) -> Array:
        """2·Re Σₖ coefficientₖ·exp(−2πik·offset/width)."""
        turn = jnp.exp(-2j * math.pi * offset / self.width)
        total = lax.scan(lambda total, c: ((total + c) * turn, None), 0 * turn, coefficients, reverse=True)[0]
        return 2 * jnp.real(total)

    def mass(self, y: Array) -> Array:
        return (1 + self._series(self.of_mass, y - self.first)) / self.width

    def cdf(self, y: Array) -> Array:
        count = jnp.clip(y - self.first + 1, 0, self.width)
        waves = 2 * jnp.real(self.of_cdf.sum(axis=0)) - self._series(self.of_cdf, count)
        return (count + waves) / self.width


def _powers(angle: Array) -> Array:
    """exp(ik·angle) for each frequency k, on a new first axis. Products cost far less than sines do."""
    turn = jnp.exp(1j * angle)
    return lax.scan(lambda power, _: (power * turn, power), turn, length=FREQUENCIES)[1]


@dataclasses.dataclass(frozen=True, eq=False)
class FailureCount(Law):
    """`unit(label, steps)` is the life of a sample's units. `shape` is that of the lifetimes.
    `horizon` gives t for the ages at which units were last seen."""

    unit: Callable[[str, Steps], Any]
    shape: tuple[int, ...]
    parts: Mapping[str, Columns]
    horizon: Map

    def _folded(self, z: Array, total: Array, add: Callable[[Array, Factor], Array]) -> Array:
        """`add` over the slots' factors, in chunks, so that a long file times a posterior fits in memory."""

        def with_chunk(label: str, total: Array, chunk: Columns) -> tuple[Array, None]:
            def added() -> Array:
                t = self.horizon(chunk.sample.time)
                return reduce(add, _factors(self.unit(label, chunk.steps), chunk, t, z), total)

            return lax.cond(jnp.any(chunk.sample.censored > 0), added, lambda: total), None

        for label, part in self.parts.items():
            slots = len(part.sample.time)
            chunks = min(-(-slots * z.size // _NUMBERS_AT_ONCE), slots)
            even = part.resized(chunks * -(-slots // chunks))

            split = jax.tree.map(lambda x, chunks=chunks: in_front(x.reshape(chunks, -1), z.ndim), even)
            total = lax.scan(partial(with_chunk, label), total, split)[0]
        return total

    def log_mgf(self, s: Number) -> Array:
        def add(total: Array, factor: Factor) -> Array:
            return total + jnp.sum(factor[1] * jnp.log(factor[0]), axis=0)

        zero = floating(jnp.zeros(self.shape))
        return self._folded(jnp.exp(zero + s), zero, add)

    def _mean_if_tilted(self, s: Array) -> Array:
        return jax.jvp(self.log_mgf, (s,), (floating(1),))[1]

    def mean(self) -> Array:
        return self._mean_if_tilted(floating(0))

    @cached_property
    def _mean_and_deviation(self) -> tuple[Array, Array]:
        mean, variance = jax.jvp(self._mean_if_tilted, (floating(0),), (floating(1),))
        return mean, jnp.sqrt(jnp.maximum(variance, epsilon()))

    @cached_property
    def _most(self) -> Array:
        return sum((jnp.sum(part.sample.censored) for part in self.parts.values()), floating(0))

    @cached_property
    def _window(self) -> _Window:
        def multiply(total: Array, factor: Factor) -> Array:
            return total * jnp.prod(_whole_power(*factor), axis=0)

        mean, deviation = self._mean_and_deviation
        half = jnp.maximum(jnp.ceil(_DEVIATIONS * deviation), FREQUENCIES)
        first, width = jnp.maximum(jnp.round(mean) - half, 0), 2 * half + 1
        z = _powers(2 * math.pi / width)
        waves = self._folded(z, _powers(-2 * math.pi * first / width), multiply)
        return _Window(first, width, waves, waves * z / (z - 1))

    def points(self) -> tuple[Array, Array]:
        """Every count, or evenly spaced ones where they are so many that their law is smooth."""
        window = self._window
        offsets = in_front(floating(np.arange(_POINTS)), len(self.shape)) * jnp.ceil(window.width / _POINTS)
        mass = window.mass(window.first + offsets)
        log_mass = jnp.where((offsets < window.width) & (mass > epsilon() ** 0.8), jnp.log(mass), -jnp.inf)
        return window.first + offsets, log_mass - logsumexp(log_mass, axis=0)

    def log_mean_exp(self, exponent: Map) -> Array:
        counts, log_weights = self.points()
        return logsumexp(jnp.where(log_weights > -jnp.inf, exponent(counts) + log_weights, -jnp.inf), axis=0)

    def log_moment(self, order: Number) -> Array:
        if order == 1:
            return jnp.log(self.mean())
        if order == 2:
            return 2 * jnp.log(jnp.hypot(*self._mean_and_deviation))
        return super().log_moment(order)

    def cdf(self, y: Array) -> Array:
        return self._window.cdf(y)

    def _least_reaching(self, cdf: Map, q: Array) -> Array:
        none = jnp.zeros_like(q)
        # The window is made here, since one made inside the search's loop would be trapped there.
        is_sound = jnp.isfinite(self._window.first).any()
        return jnp.where(is_sound, _least(lambda y: cdf(y) >= q, none - 1, none + self._most), jnp.nan)

    def quantile(self, q: Number) -> Array:
        return self._least_reaching(self.cdf, floating(q) + jnp.zeros(self.shape))

    def mixed_quantile(self, weights: Array, q: Array) -> Array:
        return self._least_reaching(partial(self.mixed_cdf, weights), q)

    def mixed_shortest(self, weights: Array, level: Number) -> Array:
        """Of intervals that are as short, it is the one that holds most."""
        lower = self.mixed_quantile(weights, (1 - level) * floating(_SHARES_BELOW))
        below = self.mixed_cdf(weights, lower - 1)
        upper = self.mixed_quantile(weights, below + level)
        best = jnp.argmin(upper - lower - (self.mixed_cdf(weights, upper) - below))
        return jnp.stack([lower[best], upper[best]])
