"""The model of several samples, competing causes and stresses."""

import dataclasses
from collections.abc import Sequence
from functools import reduce
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxcens.backend.reductions import sum_down
from jaxcens.censoring.samples import AnySample
from jaxcens.families.family import Known
from jaxcens.lifetimes.compound import Compound
from jaxcens.lifetimes.structure import Member
from jaxcens.models.member_start import member_starts, units_of
from jaxcens.models.member_terms import Term, terms_of, whole_total
from jaxcens.models.model import Experiment, Model
from jaxcens.numerics.status import Status, first_cause

Terms = tuple[Term, ...]


def count_events(members: Sequence[Member], terms: Terms) -> Array:
    masked = {member.sample: term.masked for member, term in zip(members, terms, strict=True)}
    counts = [*(term.observed.failed for term in terms), *(x for x in masked.values() if x is not None)]
    return reduce(jnp.add, map(sum_down, counts))


def never_ends(terms: Terms) -> Array:
    is_endless = reduce(jnp.logical_or, (jnp.isinf(term.observed.sketch.last) for term in terms))
    return first_cause((is_endless, Status.UNDEFINED))


@dataclasses.dataclass(frozen=True)
class Members(Model):
    """The whole likelihood, which posteriors read. A fit takes it apart: see `factors.py`."""

    kind: type[Compound]
    is_hasty: bool = False

    @property
    def members(self) -> tuple[Member, ...]:
        return self.kind.structure.members

    def observe(self, sample: AnySample) -> Terms:
        return terms_of(self.kind.structure, self.members, sample)

    def log_likelihood(self, at: Compound, data: Terms) -> Array:
        return whole_total(at, self.members, data)

    def log_likelihood_at_each(self, at: Compound, data: Terms) -> Array:
        return whole_total(at, self.members, data, at_each=True)

    def guess(self, known: Known, data: Terms) -> dict[str, Array]:
        return member_starts(self.kind, self.members, known, data)

    def events(self, data: Terms) -> Array:
        return count_events(self.members, data)

    def part_of(self, experiment: Experiment) -> Any:
        return experiment.lifetime

    def placed_in(self, experiment: Experiment, at: Compound) -> Experiment:
        return experiment._replace(lifetime=at)

    def hastened(self) -> "Members":
        return Members(self.kind, is_hasty=True)

    def time_unit(self, data: Terms) -> dict[str, Array]:
        return units_of(self.kind, self.members, data)

    def flaw(self, data: Terms) -> Array:
        return never_ends(data)
