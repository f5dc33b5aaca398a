"""The information and duration of a test that ends by the clock, for any model: a Type-I plan.

With R(t) groups of k expected at risk, the information is ∫ R·k·h·E[∇log h·∇log hᵀ] dt. If failures are only
counted it is Σ R(tⱼ)·∇qⱼ·∇qⱼᵀ/(qⱼ(1 − qⱼ)), where qⱼ is the chance of failing before the next inspection.
The integrals' panels end at every step and removal, and move with them, so their derivatives are right too.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import legendre

from jaxcens.backend.arrays import floating, largest_log
from jaxcens.censoring.plan import Plan, count_slots, inspection_times
from jaxcens.censoring.removals import AtTimes
from jaxcens.design.at_risk import laws_at_risk
from jaxcens.design.failures import MOST_UNRESOLVED, Integral, LikeUnits
from jaxcens.families.axis import Axis, common_axis
from jaxcens.families.ends import at_inner_times
from jaxcens.inference.space import in_free
from jaxcens.lifetimes.unit import Unit
from jaxcens.numerics.derivatives import partials
from jaxcens.numerics.logs import log1mexp

# A group's cumulative hazard at the panels' edges. The early ones shrink for a test that ends sooner.
_EARLY, _LATE = np.geomspace(1e-12, 1, 32), np.r_[np.arange(2.0, 12), np.arange(12.0, 50, 3)]
_NODES, _WEIGHTS = legendre.leggauss(10)
_HIGHEST_TERM = np.linalg.inv(legendre.legvander(_NODES, len(_NODES) - 1))[-1]


def _hazard_by(unit: Unit, t: Array) -> Array:
    """H(t), which is held to a finite number, with a finite derivative at infinity."""
    is_finite = jnp.isfinite(t)
    hazard = unit.hazard_reached_by(jnp.where(is_finite, t, 1))
    return jnp.where(is_finite, jnp.minimum(hazard, largest_log()), largest_log())


def _panels(edges: Array, axis: Axis) -> tuple[Array, Array]:
    """Gauss's nodes on the axis and their weights, of shape (panels, nodes). A constant comes out exact."""
    edges = jnp.sort(edges)
    low, high = axis.place(edges[:-1, None]), axis.place(edges[1:, None])
    places = (low + high) / 2 + (high - low) / 2 * floating(_NODES)
    shares = jax.nn.softmax(axis.log_slope(places) + floating(np.log(_WEIGHTS)), axis=1)
    return axis.time(places), shares * jnp.diff(edges)[:, None]


def _is_resolved(terms: Array, total: Array) -> Array:
    """`terms` are the weighted values, with the panels and their nodes first."""
    highest = jnp.tensordot(floating(_HIGHEST_TERM / _WEIGHTS), terms, (0, 1), precision="highest")
    return jnp.all(jnp.abs(highest).sum(axis=0) <= MOST_UNRESOLVED * total)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Cohort:
    """`size` groups of like units under a plan. Each of its `ends` closes a stage, and the last the test."""

    units: LikeUnits
    plan: Plan
    size: Any

    @property
    def ends(self) -> Array:
        table = self.plan.removals
        return table.times if isinstance(table, AtTimes) else self.plan.stop_at[None]

    def _rises(self, unit: Unit) -> Array:
        return self.plan.group_size * jnp.diff(_hazard_by(unit, self.ends), prepend=0)

    @functools.cached_property
    def _counts(self) -> tuple[Array, Array]:
        """The numbers that may be at risk, and their chances at the start of each stage."""
        if not isinstance(table := self.plan.removals, AtTimes):
            return floating(self.size)[None], floating([[1]])
        n = count_slots(self.plan) - len(table.times)
        return floating(np.arange(n + 1)), laws_at_risk(table, self._rises(self.units.unit), n)

    @property
    def _expected_at_risk(self) -> Array:
        return jnp.sum(jnp.multiply(*self._counts), axis=1)

    def _place(self, t: Array) -> tuple[Array, Array]:
        """Each time's stage, and a group's cumulative hazard since the stage began."""
        stage = jnp.sum(t[..., None] > self.ends[:-1], axis=-1)
        before = jnp.append(0, _hazard_by(self.units.unit, self.ends[:-1]))[stage]
        return stage, self.plan.group_size * (_hazard_by(self.units.unit, t) - before)

    @property
    def failures(self) -> Array:
        return jnp.sum(self._expected_at_risk * -jnp.expm1(-self._rises(self.units.unit)))

    @at_inner_times()
    def edges(self) -> tuple[Array, Array]:
        """They span all but a negligible share of the failures, unless the second result is False."""
        unit, size, end = self.units.unit, self.plan.group_size, self.ends[-1]
        fixed = lax.stop_gradient(unit)
        reached = lax.stop_gradient(size * _hazard_by(fixed, end))
        hazards = jnp.append(jnp.minimum(reached, 1) * floating(_EARLY), floating(_LATE))
        rough = fixed.inverse_cumulative_hazard(hazards / lax.stop_gradient(size))
        is_usable = (hazards < reached) & (rough > unit._origin) & (rough < end)
        times = unit.inverse_cumulative_hazard(
            jnp.where(is_usable, hazards, hazards[jnp.argmax(is_usable)]) / size
        )
        first, is_spent = times[jnp.argmax(is_usable)], is_usable[-1]
        last = jnp.where(is_spent | jnp.isinf(end), times[jnp.argmax(jnp.where(is_usable, hazards, 0))], end)
        changes = jnp.concatenate([self.ends[:-1], floating([x.start for x in self.units.batch.steps[1:]])])
        changes = jnp.where(changes <= first, first, jnp.where(changes < last, changes, last))
        edges = jnp.concatenate([jnp.where(is_usable, times, last), changes, last[None]])
        # Before a threshold nothing fails, and any edges will do.
        return jnp.where(is_usable.any(), edges, lax.stop_gradient(end)), is_spent | jnp.isfinite(end)

    def _of_counts(self) -> Array:
        units = self.units
        rises_at, point = in_free(lambda life: self._rises(units.unit_under(life)), units.life, units.free)
        rises, gradients = rises_at(point), jnp.stack(partials(rises_at, point), axis=-1)
        informs = (rises > 0) & jnp.isfinite(gradients).all(axis=-1)
        rises = jnp.where(informs, rises, 1)
        weights = jnp.where(informs, self._expected_at_risk * jnp.exp(-rises) / -jnp.expm1(-rises), 0)
        gradients = jnp.where(informs[:, None], gradients, 0)
        return jnp.einsum("j,ja,jb->ab", weights, gradients, gradients, precision="highest")

    @at_inner_times()
    def information(self) -> Integral:
        if inspection_times(self.plan) is not None:
            return Integral(self._of_counts(), jnp.bool_(True))
        edges, is_whole = self.edges()
        nodes, weights = _panels(edges, common_axis(self.units.life))
        is_usable, nodes = self.units.usable(nodes)
        stage, rise = self._place(nodes)
        rate = self._expected_at_risk[stage] * jnp.exp(self.units.unit.log_hazard(nodes) - rise)
        failures = self.plan.group_size * weights * rate
        terms = failures[..., None, None] * self.units.information_at(nodes, is_usable)
        total = terms.sum(axis=(0, 1))
        return Integral(total, is_whole & _is_resolved(jnp.diagonal(terms, 0, 2, 3), jnp.diagonal(total)))

    def chance_of_running(self, t: Array) -> Array:
        """That some group is still on test. An inspected test does not see the last one fail."""
        (counts, laws), (stage, rise) = self._counts, self._place(t)
        log_failed = log1mexp(jnp.maximum(rise, np.exp(-largest_log() / 4)))[..., None]
        is_inspected = inspection_times(self.plan) is not None
        survives = counts > 0 if is_inspected else -jnp.expm1(counts * log_failed)
        return jnp.where(t < self.ends[-1], jnp.sum(laws[stage] * survives, axis=-1), 0)


@jax.jit
def type_one_information(cohort: Cohort) -> tuple[Integral, Array]:
    """With the expected number of failures. Units with their own levels of stress are summed singly."""
    steps = cohort.units.batch.steps
    if not any(map(jnp.ndim, jax.tree.leaves(steps))):
        return cohort.information(), cohort.failures

    def of_one(index: Array) -> tuple[Integral, Array]:
        own = jax.tree.map(lambda x: x[index] if x.ndim else x, steps)
        units = dataclasses.replace(cohort.units, batch=dataclasses.replace(cohort.units.batch, steps=own))
        return type_one_information(Cohort(units, cohort.plan, floating(1)))

    each, failures = lax.map(jax.checkpoint(of_one), jnp.arange(cohort.units.batch.size), batch_size=64)
    return Integral(each.value.sum(axis=0), each.is_resolved.all()), failures.sum()


@jax.jit
def type_one_duration(cohorts: Sequence[Cohort]) -> Integral:
    """∫ P(some cohort is still on test at t) dt."""
    own, are_whole = zip(*(cohort.edges() for cohort in cohorts), strict=True)
    edges, ends = jnp.concatenate(own), jnp.concatenate([cohort.ends for cohort in cohorts])
    first, last = edges[jnp.argmin(edges)], edges[jnp.argmax(edges)]
    edges = jnp.concatenate([edges, jnp.where(jnp.isfinite(ends), ends, last)])
    first = jnp.where(ends.min() < first, ends[jnp.argmin(ends)], first)
    nodes, weights = _panels(edges, common_axis(cohorts[0].units.life))

    def running(t: Array) -> Array:
        return 1 - functools.reduce(jnp.multiply, (1 - cohort.chance_of_running(t) for cohort in cohorts))

    terms = weights * running(nodes)
    duration = first + terms.sum()
    # With no end, a long tail may hold much of the mean beyond the last edge.
    tail = last * sum(jnp.where(jnp.isinf(x.ends[-1]), x.chance_of_running(last), 0) for x in cohorts)
    size = jnp.abs(first) + terms.sum()
    is_resolved = _is_resolved(terms, size) & jnp.all(jnp.stack(are_whole))
    return Integral(duration, is_resolved & (jnp.abs(tail) < MOST_UNRESOLVED**2 * size))
