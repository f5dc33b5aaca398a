"""A criterion to maximise, in unconstrained coordinates, and one climb on it. Everything is lanewise."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcens.families.family import Family, Known
from jaxcens.inference.likelihood import Observed, hazard_sums, total
from jaxcens.inference.space import Space
from jaxcens.inference.start import starting_values
from jaxcens.numerics.arrays import Number, Vector, epsilon, floating, static
from jaxcens.numerics.lanes import count_lanes
from jaxcens.numerics.newton import Outcome, maximise_lanes

Criterion = Callable[[Family, Observed], Array]


class Best(NamedTuple):
    """Where a climb ended."""

    point: Vector
    value: Array
    log_multiplier: Array
    outcome: Array

    @property
    def is_peak(self) -> Array:
        return self.outcome == Outcome.PEAK

    @property
    def rank(self) -> Array:
        """The value, with a lead for a climb that settled, where values cannot be told apart."""
        margin = epsilon() ** 0.6 * jnp.maximum(jnp.abs(self.value), 1) / 10
        lead = jnp.where(self.is_peak, 2, self.outcome == Outcome.PLATEAU)
        return jnp.where(jnp.isfinite(self.value), self.value + lead * margin, -jnp.inf)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Problem:
    """A free multiplier sits in `fixed` and is profiled out."""

    data: Observed
    fixed: Known
    failures: Array
    time_unit: Array
    start: Vector
    family: type[Family] = static()
    criterion: Criterion = static()
    profiled: str | None = static()

    @property
    def space(self) -> Space:
        return Space.of(self.family, self.fixed, self.time_unit)

    def objective(self, point: Vector) -> tuple[Array, Array]:
        lifetime = self.space.model(point)
        if self.profiled is None:
            value = self.criterion(lifetime, self.data)
            return value, jnp.zeros_like(value)
        log_hazards, exposure = hazard_sums(lifetime, self.data)
        log_ratio = jnp.log(self.failures / exposure)
        log_multiplier = jnp.log(self.fixed[self.profiled]) + log_ratio / lifetime.multiplier_power()
        return log_hazards + self.failures * (log_ratio - 1), log_multiplier


def pose(family: type[Family], known: Known, data: Observed, criterion: Criterion) -> Problem:
    guess, sketch = starting_values(family, known, data), data.sketch
    profiled = family.multiplier if criterion is total and family.multiplier in guess else None
    fixed = {**known, profiled: guess[profiled]} if profiled else known
    start = Space.of(family, fixed, sketch.typical).point(guess)
    lanes = jnp.zeros(count_lanes((known, data)), data.time.dtype)
    problem = Problem(
        data, fixed, sketch.failures, sketch.typical, [u + lanes for u in start], family, criterion, profiled
    )
    return jax.tree.map(lambda x: jnp.atleast_1d(floating(x)), problem)


def newton(problem: Problem, start: Vector, steps: Number) -> Best:
    if not start:
        value, log_multiplier = problem.objective([])
        return Best([], value, log_multiplier, jnp.full_like(value, Outcome.PEAK))
    ascent = maximise_lanes(lambda problem: problem.objective, start, problem, steps)
    return Best(ascent.point, ascent.value, ascent.companion, ascent.outcome)
