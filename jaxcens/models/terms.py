"""The terms of one likelihood: failures at a time or in an interval, and units last seen alive.

Each unit counts from its entry. Data without intervals or entries have None for them, and pay nothing.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import epsilon, floating, largest_log
from jaxcens.backend.reductions import max_down, min_down, sum_down
from jaxcens.censoring.samples import Columns
from jaxcens.families.axis import is_real
from jaxcens.families.ends import at_inner_times
from jaxcens.families.family import Family
from jaxcens.families.summary_statistics import SummaryStatistics
from jaxcens.numerics.logs import expm1_over, log1mexp


class Observed(NamedTuple):
    """A sample made ready for sums over its first axis. `leaving` counts failed and censored units."""

    time: Array
    failed: Array
    leaving: Array
    lower: Array | None = None
    entry: Array | None = None
    group_size: Array | None = None

    @property
    def size(self) -> Array | int:
        return 1 if self.group_size is None else self.group_size

    @property
    def summary(self) -> SummaryStatistics:
        """It takes a failure at the middle of its interval."""
        if self.lower is None:
            return SummaryStatistics(self.time, self.failed, self.leaving)
        has_a_middle = (self.failed > 0) & (self.lower > -jnp.inf)
        middle = jnp.where(has_a_middle, (self.lower + self.time) / 2, self.time)
        return SummaryStatistics(middle, self.failed, self.leaving)

    @property
    def first_failure(self) -> Array:
        """The time by which some unit has surely failed."""
        return min_down(jnp.where(self.failed > 0, self.time, jnp.inf))

    @property
    def last_alive(self) -> Array:
        """The latest time that some unit surely reached."""
        if self.lower is None:
            return max_down(self.time)
        return max_down(
            jnp.where(
                self.leaving > self.size * self.failed, self.time, jnp.where(self.failed > 0, self.lower, 0)
            )
        )

    def padded(self, extra: Any) -> "Observed":
        """With empty slots. `extra` is as `jnp.pad` takes it."""
        whole = jax.tree.map(lambda x: jnp.pad(x, extra, "edge"), self)
        return whole._replace(failed=jnp.pad(self.failed, extra), leaving=jnp.pad(self.leaving, extra))


def from_the_origin(part: Columns, life: Any) -> Columns:
    """An entry at 0 means from the start, which on the whole line is −inf. So does an interval from 0, unless
    the data show that they go on below it."""
    if not is_real(life):
        return part
    lower, entry, time = part.lower, part.entry, part.sample.time
    if lower is not None:
        is_open = (lower == 0) & (lower < time) & (min_down(jnp.minimum(lower, time)) >= 0)
        lower = jnp.where(is_open, -jnp.inf, lower)
    return part._replace(lower=lower, entry=None if entry is None else jnp.where(entry == 0, -jnp.inf, entry))


def observe(part: Columns, family: type[Family]) -> Observed:
    """Slots that add nothing take the last time, where every term and its gradient is finite."""
    part, origin = from_the_origin(part, family), family._origin
    time, failed, censored = part.sample[:3]
    counts = (failed > 0) | ((censored > 0) & (time != origin))
    last = max_down(jnp.where(counts, time, origin))
    time = jnp.where(counts, time, lax.stop_gradient(jnp.where(last > origin, last, 0.5)))
    lower = None if part.lower is None else jnp.where(failed > 0, part.lower, time)
    entry = None if part.entry is None else jnp.where(counts, part.entry, origin)
    size = None if part.group_size is None else floating(part.group_size)
    return Observed(time, failed, jnp.where(counts, failed + censored, 0), lower, entry, size)


@at_inner_times()
def reached_by(lifetime: Any, age: Array, later: Array) -> Array:
    """H(age), for an age that may be the origin, where a formula's derivatives are often NaN."""
    is_later = age > lifetime._origin
    return jnp.where(is_later, lifetime.cumulative_hazard(jnp.where(is_later, age, later)), 0)


def _before_entry(lifetime: Any, data: Observed) -> Array:
    """Σ leaving·H(entry), which was never observed."""
    return sum_down(data.leaving * reached_by(lifetime, data.entry, data.time))  # type: ignore[arg-type]


@at_inner_times()
def total_with_intervals(lifetime: Any, data: Observed) -> Array:
    """A failure in (a, b] has the chance S(a)·(1 − exp(−ΔH)), which keeps its digits far in the tail.

    Where the interval is narrow ΔH would cancel, so there it is the width times h at the middle. The first
    failure among k units has k times their hazard.
    """
    assert data.lower is not None
    width = data.time - data.lower
    is_narrow = width < epsilon() ** (1 / 3) * data.time
    if is_real(lifetime):
        is_narrow = width <= epsilon() ** (1 / 3) * lax.stop_gradient(data.summary.deviation)
        width = jnp.where(is_narrow, width, 0)
    before, hazard = reached_by(lifetime, data.lower, data.time), lifetime.cumulative_hazard(data.time)
    log_hazard, span = lifetime.log_hazard(data.time - width / 2), data.size * width
    # An exact failure is the limit, without the factor of its width.
    narrow = log_hazard + jnp.log(jnp.where(width > 0, span, 1))
    narrow += jnp.log(expm1_over(-jnp.where(is_narrow & (width > 0), span * jnp.exp(log_hazard), 0)))
    rise = data.size * (hazard - before)
    is_certain = (rise >= largest_log()) | (hazard == jnp.inf)
    wide = jnp.where(is_certain, 0, log1mexp(jnp.where(is_narrow | is_certain, 1, rise)))
    log_chance = jnp.where(is_narrow, narrow, wide) - data.size * before
    failures = jnp.where(data.failed > 0, data.failed * log_chance, 0)
    censored = data.leaving - data.size * data.failed
    value = sum_down(failures - jnp.where(censored > 0, censored * hazard, 0))
    return value if data.entry is None else value + _before_entry(lifetime, data)


def _terms(lifetime: Family, data: Observed) -> tuple[Array, Array]:
    hazard, log_hazard = lifetime._hazard_terms(data.time)
    return jnp.where(data.failed > 0, data.failed * log_hazard, 0), data.leaving * hazard


def hazard_sums(lifetime: Family, data: Observed) -> tuple[Array, Array]:
    """Σ failed·log h and Σ leaving·H. The log-likelihood is their difference, unless there are intervals."""
    log_hazards, exposures = _terms(lifetime, data)
    exposure = sum_down(exposures)
    return sum_down(log_hazards), exposure if data.entry is None else exposure - _before_entry(lifetime, data)


@at_inner_times()
def log_densities(lifetime: Family, data: Observed) -> Array:
    """Σ failed·log f."""
    return sum_down(jnp.where(data.failed > 0, data.failed * lifetime.log_density(data.time), 0))


@at_inner_times()
def total(lifetime: Family, data: Observed) -> Array:
    if data.lower is not None:
        return total_with_intervals(lifetime, data)
    if data.entry is not None:
        return total(lifetime, data._replace(entry=None)) + _before_entry(lifetime, data)
    if not lifetime._by_density():
        return sum_down(jnp.subtract(*_terms(lifetime, data)))
    # A failure does not need H, which may have rounded to inf, so there H is taken at an early time.
    censored = data.leaving - data.failed
    early = lax.stop_gradient(min_down(jnp.where(data.time > lifetime._origin, data.time, jnp.inf)))
    exposures = censored * lifetime.cumulative_hazard(jnp.where(censored > 0, data.time, early))
    return log_densities(lifetime, data) - sum_down(jnp.where(censored > 0, exposures, 0))
