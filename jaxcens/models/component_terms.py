"""The likelihood of samples, causes and stresses: each component is a plain family, on its own clock."""

import itertools
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import axes_of, in_front
from jaxcens.backend.reductions import sum_down
from jaxcens.censoring.sample import Sample
from jaxcens.censoring.samples import NO_CAUSE, Columns, Samples, failures_from
from jaxcens.censoring.steps import Steps, has_ramps
from jaxcens.families.ends import at_inner_times
from jaxcens.lifetimes.model import LifetimeModel
from jaxcens.lifetimes.stress import in_force, time_spent
from jaxcens.lifetimes.structure import Component, Structure
from jaxcens.lifetimes.unit import Cause
from jaxcens.models.component_intervals import CompetingRisks, total_of_competing_risks
from jaxcens.models.grid_sums import MANY_SLOTS, SLOTS_AT_ONCE, in_slices
from jaxcens.models.terms import Observed, hazard_sums, observe, total


class Stay(NamedTuple):
    """The time that each slot spent in one step, and each stress's x(level) − x(use) there.

    A ramp is taken at the slot's own time.
    """

    time: Array
    excesses: tuple[Array, ...]
    start: Array


class ComponentData(NamedTuple):
    """What one component reads. `observed.failed` are its own failures, and `masked` those that may be.
    `current` has the excesses at each slot's time. Every array has the slots first."""

    observed: Observed
    masked: Array | None
    stays: tuple[Stay, ...]
    current: tuple[Array, ...]
    # The whole history, where it has a ramp.
    ramped: Steps = ()

    @property
    def possible_failures(self) -> Array:
        return self.observed.failed if self.masked is None else self.observed.failed + self.masked


class _Share(NamedTuple):
    component: Component
    term: ComponentData
    is_vanished: Array | None


def as_seen_by(component: Component, samples: Samples) -> Samples:
    """Its sample, in which a failure from another cause is censored."""
    part, own = samples.part(component.sample), failures_from(samples, component.sample, component.cause)
    sample = Sample(part.sample.time, own, part.sample.censored + part.sample.failed - own)
    return Samples.joined([("", part._replace(sample=sample, cause=None, steps=()))], (), False)


def _term(structure: Structure, component: Component, samples: Samples) -> ComponentData:
    part: Columns = samples.part(component.sample)
    observed = observe(part, component.family)._replace(
        failed=failures_from(samples, component.sample, component.cause)
    )
    is_masked = bool(component.cause) and samples.arrangement.masks
    masked = jnp.where(part.cause == NO_CAUSE, part.sample.failed, 0) if is_masked else None
    if not structure.stresses:
        return ComponentData(observed, masked, (), ())
    # An empty slot borrows the first one's history, since its own may be one that no unit could survive.
    time, lower, steps = jax.tree.map(
        lambda x: jnp.where(observed.leaving > 0, x, x[:1]), (observed.time, observed.lower, part.steps)
    )
    starts = [step.start for step in steps]
    excesses = [
        tuple(stress.excess(step.level_at(stress.name, time)) for stress in structure.stresses)
        for step in steps
    ]
    stays = tuple(map(Stay, time_spent(time, starts), excesses, starts))
    current = tuple(in_force(time, starts, values) for values in zip(*excesses, strict=True))
    return ComponentData(
        observed._replace(time=time, lower=lower), masked, stays, current, steps if has_ramps(steps) else ()
    )


def terms_of(
    structure: Structure, components: Sequence[Component], samples: Samples
) -> tuple[ComponentData, ...]:
    return tuple(_term(structure, component, samples) for component in components)


def cause_of(at: LifetimeModel, component: Component, term: ComponentData) -> Cause:
    if term.ramped:
        return at.cause_of(component, term.ramped)
    log_paces = tuple(at.log_pace(component, stay.excesses) for stay in term.stays)
    return Cause(at.life_of(component), tuple(stay.start for stay in term.stays), log_paces)


def on_its_clock(at: LifetimeModel, component: Component, term: ComponentData) -> Observed:
    """With each time replaced by its exposure: the time at the use stress that ages a unit as much."""
    if not term.stays:
        return term.observed
    exposure = cause_of(at, component, term).exposure
    lower, entry = jax.tree.map(exposure, (term.observed.lower, term.observed.entry))
    in_steps = (stay.time * jnp.exp(at.log_pace(component, stay.excesses)) for stay in term.stays)
    time = exposure(term.observed.time) if term.ramped else reduce(jnp.add, in_steps)
    return term.observed._replace(time=time, lower=lower, entry=entry)


def _log_paces(at: LifetimeModel, component: Component, term: ComponentData) -> Array | float:
    return sum_down(term.observed.failed * at.log_pace(component, term.current)) if term.stays else 0.0


def component_sums(at: LifetimeModel, component: Component, term: ComponentData) -> tuple[Array, Array]:
    """Σ failed·log h and Σ leaving·H."""
    log_hazards, exposure = hazard_sums(at.life_of(component), on_its_clock(at, component, term))
    return log_hazards + _log_paces(at, component, term), exposure


@at_inner_times()
def _masked_total(at: LifetimeModel, shares: Sequence[_Share]) -> Array | float:
    """Σ masked·log Σ h, over the causes of one sample."""
    if (masked := shares[0].term.masked) is None:
        return 0.0
    log_hazards = (
        at.life_of(component).log_hazard(on_its_clock(at, component, term).time)
        + at.log_pace(component, term.current)
        for component, term, _ in shares
    )
    return sum_down(jnp.where(masked > 0, masked * reduce(jnp.logaddexp, log_hazards), 0))


def _sample_total(at: LifetimeModel, shares: Sequence[_Share]) -> Array:
    if shares[0].term.observed.lower is not None:
        unit = CompetingRisks(
            [cause_of(at, component, term) for component, term, _ in shares], [x.is_vanished for x in shares]
        )
        return total_of_competing_risks(
            unit, [share.term.observed for share in shares], shares[0].term.masked
        )
    value: Any = _masked_total(at, shares)
    for component, term, is_vanished in shares:
        own = total(at.life_of(component), on_its_clock(at, component, term)) + _log_paces(
            at, component, term
        )
        value = value + (own if is_vanished is None else jnp.where(is_vanished > 0, 0, own))
    return value


def _in_chunks(term: ComponentData) -> ComponentData:
    extra = (0, -len(term.observed.time) % SLOTS_AT_ONCE)
    whole = jax.tree.map(lambda x: jnp.pad(x, extra, "edge"), term)
    masked = jax.tree.map(lambda x: jnp.pad(x, extra), term.masked)
    whole = whole._replace(observed=term.observed.padded(extra), masked=masked)
    return jax.tree.map(lambda x: x.reshape(-1, SLOTS_AT_ONCE), whole)


def _sample_total_at_each(at: LifetimeModel, shares: Sequence[_Share]) -> Array:
    return in_slices(lambda at: _sample_total_at_once(at, shares), at, len(shares[0].term.observed.time))


def _sample_total_at_once(at: LifetimeModel, shares: Sequence[_Share]) -> Array:
    axes, terms = axes_of(at), [share.term for share in shares]

    def part(terms: Sequence[ComponentData]) -> Array:
        spread = jax.tree.map(lambda x: in_front(x, axes), terms)
        return _sample_total(at, [share._replace(term=x) for share, x in zip(shares, spread, strict=True)])

    if len(terms[0].observed.time) <= MANY_SLOTS or not axes:
        return part(terms)
    return lax.map(part, list(map(_in_chunks, terms))).sum(0)


def whole_total(
    at: LifetimeModel,
    components: Sequence[Component],
    terms: Sequence[ComponentData],
    vanished: Sequence[Array | None],
    at_each: bool = False,
) -> Array:
    """The log-likelihood, without the components that have `vanished`.

    It is lanewise. With `at_each` it is for one test, has the shape of the parameters, and bounds its memory.
    """
    shares = map(_Share, components, terms, vanished)
    of_a_sample = _sample_total_at_each if at_each else _sample_total
    samples = itertools.groupby(shares, lambda share: share.component.sample)
    return reduce(jnp.add, (of_a_sample(at, list(own)) for _, own in samples))
