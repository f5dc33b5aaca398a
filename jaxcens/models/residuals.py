"""What a lifetime gives each slot of a test, whatever its sample, cause and stress."""

import operator
from collections.abc import Iterator

import jax
import jax.numpy as jnp
from jax import Array

from jaxcens.censoring.sample import Sample
from jaxcens.censoring.samples import Columns, Samples, checked_samples
from jaxcens.families.family import Family
from jaxcens.lifetimes.model import LifetimeModel, as_model
from jaxcens.lifetimes.unit import Unit
from jaxcens.models.terms import from_the_origin, reached_by


def _units(life: LifetimeModel, samples: Samples) -> Iterator[tuple[Unit, Columns]]:
    for label in samples.labels:
        part = samples.part(label)
        yield life.unit(label, part.steps), from_the_origin(part, life)


def _ages(unit: Unit, part: Columns) -> tuple[Array, Array | None, Array | None]:
    """H at each slot's time, lower end and entry. Where failures lie in intervals, it is a group's."""
    time = part.sample.time
    size = 1 if part.group_size is None else part.group_size
    hazard = size * unit.cumulative_hazard(time)

    def earlier(age: Array) -> Array:
        return jnp.where(age < time, size * reached_by(unit, age, time), hazard)

    lower, entry = jax.tree.map(earlier, (part.lower, part.entry))
    return hazard, lower, entry


def residuals(life: Family, samples: Samples) -> Columns:
    """Each time as the cumulative hazard reached by then, in order. Under the model they are standard
    exponential (Cox and Snell, 1968), and censored as the times are."""
    life = as_model(life)
    checked_samples(life.structure, samples)
    ages = jax.tree.map(lambda *x: jnp.concatenate(x), *(_ages(*pair) for pair in _units(life, samples)))
    is_used = (samples.failed + samples.censored > 0) & (samples.time > life._origin)
    hazards = jnp.where(is_used, ages[0], jnp.max(jnp.where(is_used, ages[0], 0)))
    counts = samples.columns.by_group().sample[1:3]
    whole = Columns(Sample(hazards, *counts), None, (), *ages[1:])
    if samples.arrangement.is_bare:
        return whole
    return jax.tree.map(operator.itemgetter(jnp.lexsort((-samples.failed, hazards))), whole)


def failure_log_hazards(life: LifetimeModel, samples: Samples) -> Array:
    """The log hazard of each slot's cause, or of all the causes where it has none."""
    found = []
    for unit, part in _units(life, samples):
        log_hazard, each = unit.log_hazard(part.sample.time), unit.log_hazards(part.sample.time)
        for number, cause in enumerate(samples.causes):
            log_hazard = jnp.where(part.cause == number, each[life.structure.causes.index(cause)], log_hazard)
        found.append(log_hazard)
    return jnp.concatenate(found)
