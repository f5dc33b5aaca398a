"""A likelihood as a product of factors that share no free parameter, so that each is maximised alone."""

import dataclasses
from collections.abc import Collection, Iterable
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcens.backend.arrays import Number, floating
from jaxcens.censoring.samples import AnySample, Samples
from jaxcens.families.family import Known
from jaxcens.lifetimes.compound import Compound
from jaxcens.lifetimes.structure import Member
from jaxcens.models.lifetime import Lifetime
from jaxcens.models.member_start import member_starts, units_of
from jaxcens.models.member_terms import as_seen_by, checked_samples, member_sums, terms_of, whole_total
from jaxcens.models.members import Members, count_events, never_ends
from jaxcens.models.model import Experiment, Model
from jaxcens.models.silence import Limit, limit_of, scale_of
from jaxcens.models.start import spread_of
from jaxcens.numerics.status import Status, first_cause


@dataclasses.dataclass(frozen=True)
class Joint(Model):
    """The likelihood of some members, in the limit where what no failure informs has run off.

    A spring holds each parameter that it no longer depends on, so that there is still a peak. All
    parameters but those in `fitted` are given as known. `is_simple` says: no steps, and nothing masked.
    """

    kind: type[Compound]
    members: tuple[Member, ...]
    fitted: tuple[str, ...]
    is_simple: bool

    def observe(self, sample: AnySample) -> Limit:
        return limit_of(self.members, terms_of(self.kind.structure, self.members, sample), self.fitted)

    def _springs(self, at: Compound, data: Limit) -> Number:
        units = self.time_unit(data) if data.flat else {}
        stretches = {name: self.domains[name].unconstrain(getattr(at, name)) for name in data.flat}
        return (
            sum(is_flat * (stretches[name] * units.get(name, 1)) ** 2 for name, is_flat in data.flat.items())
            / 2
        )

    def log_likelihood(self, at: Compound, data: Limit) -> Array:
        return whole_total(at, self.members, data.terms, data.silent) - self._springs(at, data)

    def log_likelihood_at_each(self, at: Compound, data: Limit) -> Array:
        return whole_total(at, self.members, data.terms, data.silent, True) - self._springs(at, data)

    def guess(self, known: Known, data: Limit) -> dict[str, Array]:
        guess = member_starts(self.kind, self.members, known, data.terms)
        rest = {name: self.domains[name].constrain(0.0) for name in data.flat}
        return guess | {
            name: jnp.where(is_flat > 0, rest[name], guess[name]) for name, is_flat in data.flat.items()
        }

    def events(self, data: Limit) -> Array:
        return count_events(self.members, data.terms)

    def part_of(self, experiment: Experiment) -> Any:
        return experiment.lifetime

    def placed_in(self, experiment: Experiment, at: Compound) -> Experiment:
        return experiment._replace(lifetime=at)

    def time_unit(self, data: Limit) -> dict[str, Array]:
        return units_of(self.kind, self.members, data.terms)

    def spread(self, data: Limit) -> Array:
        return reduce(jnp.maximum, (spread_of(term.observed) for term in data.terms))

    def flaw(self, data: Limit) -> Array:
        return never_ends(data.terms)

    def obstacle(self, data: Limit, free: tuple[str, ...]) -> Array:
        return first_cause((self.events(data) == 0, Status.NO_FAILURES), self.flaw(data))

    def may_spike(self, data: Limit) -> Array:
        """Scales and slopes can bring several failures to one exposure, which no simple test shows."""
        return jnp.bool_(True)

    @property
    def one_peak(self) -> bool:
        """Members of one such family that differ only in their time scale are a regression in log time."""
        shapes = {(x.family, *(name for name in x.own if name != scale_of(x))) for x in self.members}
        return self.is_simple and len(shapes) == 1 and self.members[0].family.one_peak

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
        sums = map(member_sums, [at] * len(self.members), self.members, data.terms)
        log_hazards, exposures = zip(*sums, strict=True)
        return reduce(jnp.add, log_hazards) - self._springs(at, data), reduce(jnp.add, exposures)


class Factor(NamedTuple):
    """A model and what to fit it to. `names` gives each of its free parameters its name in the whole."""

    model: Model
    sample: Any
    known: Known
    names: dict[str, str]

    def lacking(self) -> dict[str, Array]:
        """Whether each parameter that can do so has run off."""
        return self.model.observe(self.sample).lacking if isinstance(self.model, Joint) else {}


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


def _masks(whole: Members, samples: Samples) -> bool:
    """Whether a failure's term holds the hazards of other causes too."""
    return bool(whole.kind.structure.causes) and (samples.arrangement.masks or samples.lower is not None)


def _joint(whole: Members, members: tuple[Member, ...], samples: Samples, known: Known) -> Factor:
    fitted = tuple(name for name in whole.free(known) if any(name in member.names for member in members))
    unread = {
        name: floating(whole.domains[name].middling) for name in whole.free(known) if name not in fitted
    }
    has_steps = bool(whole.kind.structure.stresses) and len(samples.columns.steps) > 1
    model = Joint(whole.kind, members, fitted, not (has_steps or _masks(whole, samples)))
    return Factor(model, samples, {**known, **unread}, {name: name for name in fitted})


def _plain(whole: Members, member: Member, samples: Samples, known: Known) -> Factor:
    """A member that stands alone is a plain family, with all of its shortcuts and limits."""
    model, names = Lifetime(member.family), dict(zip(member.family.domains, member.own, strict=True))
    return Factor(
        model.hastened() if whole.is_hasty else model,
        as_seen_by(member, samples),
        {own: known[name] for own, name in names.items() if name in known},
        {own: name for own, name in names.items() if name not in known},
    )


def factors_of(whole: Members, sample: AnySample, known: Known) -> list[Factor]:
    samples = checked_samples(whole.kind.structure, sample)
    masks = _masks(whole, samples)
    return [
        _joint(whole, members, samples, known)
        if len(members) > 1 or members[0].slopes or masks
        else _plain(whole, members[0], samples, known)
        for members in _linked(whole.members, whole.free(known), masks)
    ]


def factor_around(whole: Members, sample: AnySample, known: Known, names: Collection[str]) -> Factor:
    """All of the likelihood that bears on these parameters, as one."""
    samples = checked_samples(whole.kind.structure, sample)
    linked = _linked(whole.members, whole.free(known), _masks(whole, samples))
    bearing = [own for own in linked if any(name in member.names for member in own for name in names)]
    members = tuple(member for member in whole.members if any(member in own for own in bearing or linked))
    return _joint(whole, members, samples, known)


def drawn_together(whole: Members, known: Known, pooled: bool) -> list[list[str]]:
    """Sets of free parameters, such that the resampled estimates in one depend on no other."""
    free = whole.free(known)
    linked = [whole.members] if pooled else _linked(whole.members, free, masks=True)
    return [[name for name in free if any(name in member.names for member in own)] for own in linked]
