"""Units in the field, each watched from its own entry to its own end. A bootstrap keeps both."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcens.backend.arrays import floating, static
from jaxcens.backend.random_keys import fold_in, key_words
from jaxcens.censoring.protocol import CensoringPlan
from jaxcens.censoring.sample import Sample
from jaxcens.censoring.sampler import causes_at, with_masks
from jaxcens.censoring.samples import LATE_ENTRY, MASKS, NO_CAUSE, Columns, Samples
from jaxcens.censoring.steps import Steps
from jaxcens.errors import LIMITS
from jaxcens.families.family import Family
from jaxcens.lifetimes.model import as_model
from jaxcens.numerics.random import uniforms

_SPACING_STREAM = 0
# A cohort has slots for this many times the failures that the data suggest, and for so many more. Should a
# resample fill them, the cohort's watch ends at that failure, which leaves the likelihood right.
_MOST_FOR_EACH, _MOST_MORE = 3, 12


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Cohorts:
    """Units with one entry, end and stress are a cohort, with a slot for each failure that it may have.

    Every array has the shape (slots,). `first` is the index of the first slot of a slot's cohort.
    """

    entry: Array
    end: Array
    at_risk: Array
    first: Any
    is_last: Any
    steps: Steps
    label: str = static()


def _ends(part: Columns) -> np.ndarray:
    """When the watch on each slot's failed units would have ended, which the data do not show.

    It is taken from the censored units that outlasted them and entered nearest to them: the middle one.
    """
    time, failed, censored = part.sample[:3]
    entry, order = np.asarray(part.entry), np.argsort(time)
    survivors = order[censored[order] > 0]
    ends = np.full(len(time), time.max() if survivors.size else np.inf)
    for slot in np.flatnonzero(failed):
        if (later := survivors[np.searchsorted(time[survivors], time[slot]) :]).size:
            distance = np.abs(entry[later] - entry[slot])
            nearest = later[distance == distance.min()]
            counts = np.cumsum(censored[nearest])
            ends[slot] = time[nearest[np.searchsorted(counts, counts[-1] / 2)]]
    return ends


def _cohorts(label: str, part: Columns) -> _Cohorts:
    time, failed, censored = part.sample[:3]
    leaves, structure = jax.tree.flatten(part.steps)
    rows = np.concatenate([np.column_stack([part.entry, end, *leaves]) for end in (_ends(part), time)])
    counts, failures = np.append(failed, censored), np.append(failed, 0 * failed)
    rows, cohort = np.unique(rows[counts > 0], axis=0, return_inverse=True)
    units, seen = (np.bincount(cohort.ravel(), x[counts > 0]) for x in (counts, failures))
    likely = np.maximum(seen, units * seen.sum() / units.sum())
    slots = np.minimum(units, np.ceil(_MOST_FOR_EACH * likely) + _MOST_MORE).astype(int)
    entry, end, *leaves = np.repeat(rows, slots, axis=0).T
    first = np.repeat(np.cumsum(slots) - slots, slots)
    rank = np.arange(len(first)) - first
    is_last = rank == np.repeat(slots, slots) - 1
    at_risk, steps = np.repeat(units, slots) - rank, jax.tree.unflatten(structure, leaves)
    return _Cohorts(entry, end, at_risk, 1.0 * first, 1.0 * is_last, steps, label)


def _watch(key: Array, lifetime: Family, cohorts: _Cohorts, masked: Array | None) -> Columns:
    """Each cohort's failures are the spacings of its cumulative hazard, from its entry on."""
    life, cohorts = as_model(lifetime), jax.tree.map(floating, cohorts)
    unit, first = life.unit(cohorts.label, cohorts.steps), cohorts.first.astype(int)
    spacings = -jnp.log(uniforms(key_words(key), _SPACING_STREAM, jnp.arange(len(first)))) / cohorts.at_risk
    summed = jnp.cumsum(spacings)
    at_entry = jnp.where(cohorts.entry > 0, unit.hazard_reached_by(cohorts.entry), 0)
    hazard = at_entry + summed - (summed - spacings)[first]
    fails = hazard < lax.stop_gradient(unit).hazard_reached_by(cohorts.end)
    time = jnp.where(fails, unit.inverse_cumulative_hazard(jnp.where(fails, hazard, 1e-3)), cohorts.end)
    is_reached = (jnp.arange(len(first)) == first) | jnp.roll(fails, 1)
    censored = jnp.where(fails, cohorts.is_last * (cohorts.at_risk - 1), is_reached * cohorts.at_risk)
    sample = Sample(time, floating(fails), censored)
    cause = causes_at(key, unit, time) if life.structure.causes else None
    return with_masks(key, Columns(sample, cause, cohorts.steps, entry=cohorts.entry), masked)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Watched(CensoringPlan):
    """`masked` is the chance that a failure's cause stays unknown."""

    samples: tuple[_Cohorts, ...]
    masked: Array | None

    @classmethod
    def like(cls, samples: Samples) -> "Watched | None":
        """None for data with intervals or weights, and past the limits of a plan."""
        failed, censored = samples.failed, samples.censored
        is_too_large = np.count_nonzero(failed) * np.count_nonzero(censored) > LIMITS["groups on test"]
        if samples.lower is not None or np.any(failed % 1) or np.any(censored % 1) or is_too_large:
            return None
        if _MOST_FOR_EACH * failed.sum() > LIMITS["failures in a plan"]:
            return None
        masked = failed[samples.cause == NO_CAUSE].sum() / failed.sum() if samples.arrangement.masks else None
        return cls(tuple(_cohorts(label, samples.part(label)) for label in samples.labels), masked)

    def generate(self, key: Array, lifetime: Family) -> Samples:
        parts = [
            (cohorts.label, _watch(fold_in(key, jnp.uint32(number)), lifetime, cohorts, self.masked))
            for number, cohorts in enumerate(self.samples)
        ]
        return Samples.joined(parts, as_model(lifetime).structure.causes, self.masked is not None)

    @property
    def slots(self) -> int:
        return sum(len(cohorts.entry) for cohorts in self.samples)

    @property
    def terms(self) -> frozenset[str]:
        return frozenset([LATE_ENTRY] if self.masked is None else [LATE_ENTRY, MASKS])

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(cohorts.label for cohorts in self.samples)

    def settings(self) -> dict[str, Any]:
        return {"watched": [[each.entry.tolist(), each.end.tolist()] for each in self.samples]}

    def describe(self) -> str:
        return "each unit is watched from its own entry to its own end"

    def as_given(self) -> None:
        """It is no plan that a user could run."""
