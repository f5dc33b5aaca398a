"""The likelihood of several samples, competing causes and stresses, and the factors that it is fitted in."""

import dataclasses
from collections.abc import Collection, Iterable
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxcens.backend.arrays import Number, floating
from jaxcens.backend.reductions import sum_down
from jaxcens.censoring.samples import Samples, checked_samples
from jaxcens.censoring.sequences import in_sequences
from jaxcens.families.family import Known
from jaxcens.lifetimes.compound import Compound
from jaxcens.lifetimes.structure import Member
from jaxcens.lifetimes.unit import Cause
from jaxcens.models.lifetime import Lifetime
from jaxcens.models.member_start import member_starts, units_of
from jaxcens.models.member_terms import as_seen_by, cause_of, member_sums, terms_of, whole_total
from jaxcens.models.model import Factor, LifeModel
from jaxcens.models.silence import Limit, limit_of, scale_of
from jaxcens.models.start import spread_of
from jaxcens.models.terms import Observed
from jaxcens.numerics.status import Status, first_cause


def _linked(members: Iterable[Member], free: Collection[str], masks: bool) -> list[tuple[Member, ...]]:
    """Members are linked by a free parameter, or by masked failures that either may have caused."""
    members, sets = list(members), list[tuple[set[Any], list[Member]]]()
    for member in members:
        links: set[Any] = {name for name in member.names if name in free} | (
            {(member.sample,)} if masks else set()
        )
        met = [each for each in sets if each[0] & links]
        sets = [each for each in sets if each not in met]
        sets.append(
            (links.union(*(each[0] for each in met)), [x for each in met for x in each[1]] + [member])
        )
    linked = [tuple(sorted(own, key=members.index)) for links, own in sets if not links.isdisjoint(free)]
    return sorted(linked, key=lambda own: members.index(own[0]))


@dataclasses.dataclass(frozen=True)
class Members(LifeModel):
    """The whole likelihood, which posteriors read, or that of the members in `chosen`, which is a factor.

    In a factor the parameters in `bounded` may have their estimates at the boundary (see `silence.py`). A
    penalty then stands in for the terms that have vanished, so that there is still a peak.
    `is_simple` says: no steps, and nothing masked.
    """

    kind: type[Compound]
    chosen: tuple[Member, ...] = ()
    bounded: tuple[str, ...] = ()
    is_simple: bool = False

    @property
    def members(self) -> tuple[Member, ...]:
        return self.chosen or self.kind.structure.members

    def _checked(self, samples: Samples) -> Samples:
        return samples if self.chosen else checked_samples(self.kind.structure, samples)

    def observe(self, samples: Samples) -> Limit:
        terms = terms_of(self.kind.structure, self.members, self._checked(samples))
        return limit_of(self.members, terms, self.bounded)

    def _penalised(self, value: Array, at: Compound, data: Limit) -> Array:
        units = self.time_unit(data) if data.flat else {}
        for name, is_flat in data.flat.items():
            value -= (
                is_flat * (self.domains[name].unconstrain(getattr(at, name)) * units.get(name, 1)) ** 2 / 2
            )
        return value

    def log_likelihood(self, at: Compound, data: Limit) -> Array:
        return self._penalised(whole_total(at, self.members, data.terms, data.silent), at, data)

    def log_likelihood_at_each(self, at: Compound, data: Limit) -> Array:
        return self._penalised(whole_total(at, self.members, data.terms, data.silent, True), at, data)

    def sequences(self, at: Compound, data: Limit) -> list[tuple[Cause, Observed]]:
        pairs = zip(self.members, data.terms, strict=True)
        return [(cause_of(at, member, term), term.observed) for member, term in pairs]

    def guess(self, known: Known, data: Limit) -> dict[str, Array]:
        guess = member_starts(self.kind, self.members, known, data.terms)
        for name, is_flat in data.flat.items():
            guess[name] = jnp.where(is_flat > 0, self.domains[name].constrain(0.0), guess[name])
        return guess

    def events(self, data: Limit) -> Array:
        masked = {member.sample: term.masked for member, term in zip(self.members, data.terms, strict=True)}
        counts = [*(term.observed.failed for term in data.terms), *jax.tree.leaves(masked)]
        return reduce(jnp.add, map(sum_down, counts))

    def time_unit(self, data: Limit) -> dict[str, Array]:
        return units_of(self.kind, self.members, data.terms)

    def spread(self, data: Limit) -> Array:
        return reduce(jnp.maximum, (spread_of(term.observed) for term in data.terms))

    def flaw(self, data: Limit) -> Array:
        is_endless = reduce(jnp.logical_or, (jnp.isinf(term.observed.sketch.last) for term in data.terms))
        return first_cause((is_endless, Status.UNDEFINED))

    def obstacle(self, data: Limit, free: tuple[str, ...]) -> Array:
        return first_cause((self.events(data) == 0, Status.NO_FAILURES), self.flaw(data))

    def lacking(self, data: Limit) -> dict[str, Array]:
        return data.lacking

    def may_spike(self, data: Limit) -> Array:
        """In a fit, scales and slopes can bring several failures to one exposure, which no test shows."""
        return jnp.bool_(bool(self.chosen))

    @property
    def one_peak(self) -> bool:
        """Members of one such family that differ only in their time scale are a regression in log time."""
        if not self.is_simple:
            return False
        shapes = {(x.family, *(name for name in x.own if name != scale_of(x))) for x in self.members}
        return len(shapes) == 1 and self.members[0].family.one_peak

    @property
    def multiplier(self) -> str | None:
        first = self.members[0]
        are_alike = self.is_simple and all(
            (x.family, x.own) == (first.family, first.own) for x in self.members
        )
        return first.name_for(first.family.multiplier) if are_alike and first.family.multiplier else None

    def multiplier_in(self, data: Limit) -> str | None:
        return self.multiplier if data.terms[0].observed.lower is None else None

    def multiplier_power(self, at: Compound) -> Number:
        return at.life_of(self.members[0]).multiplier_power()

    def multiplier_sums(self, at: Compound, data: Limit) -> tuple[Array, Array]:
        log_hazards, exposures = zip(*map(partial(member_sums, at), self.members, data.terms), strict=True)
        return self._penalised(reduce(jnp.add, log_hazards), at, data), reduce(jnp.add, exposures)

    @property
    def linear_multipliers(self) -> set[str]:
        others = set()
        for member in self.members:
            others |= set(member.names) - set(
                map(member.name_for, Lifetime(member.family).linear_multipliers)
            )
        return self.domains.keys() - others

    def gamma_sums(self, at: Compound, free: tuple[str, ...], data: Limit) -> dict[str, tuple[Array, Array]]:
        if any(term.masked is not None or term.observed.lower is not None for term in data.terms):
            return {}
        sums = dict.fromkeys(free, (floating(0), floating(0)))
        for member, term in zip(self.members, data.terms, strict=True):
            for name in sums.keys() & member.own:
                own = sum_down(term.observed.failed), member_sums(at, member, term)[1]
                sums[name] = jax.tree.map(jnp.add, sums[name], own)
        return sums

    def _masks(self, samples: Samples) -> bool:
        """Whether a failure's term holds the hazards of other causes too."""
        return bool(self.kind.structure.causes) and (samples.arrangement.masks or samples.lower is not None)

    def _joint(self, members: tuple[Member, ...], samples: Samples, known: Known, in_order: bool) -> Factor:
        free = self.free(known)
        fitted = tuple(name for name in free if any(name in member.names for member in members))
        unread = {name: floating(self.domains[name].middling) for name in free if name not in fitted}
        has_steps = bool(self.kind.structure.stresses) and len(samples.columns.steps) > 1
        model = Members(
            self.kind, members, () if in_order else fitted, not (has_steps or self._masks(samples))
        )
        return Factor(model, samples, {**known, **unread}, {name: name for name in fitted})

    def factors(self, samples: Samples, known: Known, in_order: bool) -> list[Factor]:
        if self.chosen:
            return []
        members, masks = self.members, self._masks(self._checked(samples))
        if in_order:
            samples, origins = in_sequences(samples)
            members = tuple(
                member._replace(sample=sequence)
                for sequence, label in origins.items()
                for member in members
                if member.sample in ("", label)
            )
        return [
            self._joint(own, samples, known, in_order)
            if len(own) > 1 or own[0].slopes or masks
            else _alone(own[0], samples, known)
            for own in _linked(members, self.free(known), masks)
        ]

    def factor_around(self, samples: Samples, known: Known, names: Collection[str]) -> Factor:
        linked = _linked(self.members, self.free(known), self._masks(self._checked(samples)))
        bearing = [own for own in linked if any(name in member.names for member in own for name in names)]
        members = tuple(member for member in self.members if any(member in own for own in bearing or linked))
        return self._joint(members, samples, known, in_order=False)

    def drawn_together(self, known: Known, pooled: bool) -> list[list[str]]:
        free = self.free(known)
        linked = [self.members] if pooled else _linked(self.members, free, masks=True)
        return [[name for name in free if any(name in member.names for member in own)] for own in linked]


def _alone(member: Member, samples: Samples, known: Known) -> Factor:
    """A member that stands alone is a plain family, with all of its shortcuts and limits."""
    names = dict(zip(member.family.domains, member.own, strict=True))
    return Factor(
        Lifetime(member.family),
        as_seen_by(member, samples),
        {own: known[name] for own, name in names.items() if name in known},
        {own: name for own, name in names.items() if name not in known},
    )
