"""The likelihood of several samples, competing causes and stresses, and the factors that it is fitted in."""

import dataclasses
from collections.abc import Collection, Container, Iterable
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxcens.backend.arrays import Number, floating
from jaxcens.backend.reductions import sum_down
from jaxcens.censoring.samples import Samples, checked_samples
from jaxcens.censoring.sequences import in_sequences
from jaxcens.censoring.steps import has_ramps
from jaxcens.families.family import Known
from jaxcens.families.mixture import in_order_of_medians
from jaxcens.lifetimes.model import LifetimeModel
from jaxcens.lifetimes.structure import Component
from jaxcens.lifetimes.unit import Cause
from jaxcens.models.boundary import Boundary, boundary_of, scale_of
from jaxcens.models.component_start import component_starts, other_component_starts, units_of
from jaxcens.models.component_terms import (
    as_seen_by,
    cause_of,
    component_sums,
    on_its_clock,
    terms_of,
    whole_total,
)
from jaxcens.models.mixtures import least_explained
from jaxcens.models.model import Factor, ModelOfTimes
from jaxcens.models.one_component import OneComponent
from jaxcens.models.start import spread_of
from jaxcens.models.terms import Observed
from jaxcens.numerics.status import Status, first_cause


def _linked(
    components: Iterable[Component], free: Collection[str], masks: bool
) -> list[tuple[Component, ...]]:
    """Components are linked by a free parameter, or by masked failures that either may have caused."""
    components, sets = list(components), list[tuple[set[Any], list[Component]]]()
    for component in components:
        links: set[Any] = {name for name in component.names if name in free} | (
            {(component.sample,)} if masks else set()
        )
        met = [each for each in sets if each[0] & links]
        sets = [each for each in sets if each not in met]
        sets.append(
            (links.union(*(each[0] for each in met)), [x for each in met for x in each[1]] + [component])
        )
    linked = [tuple(sorted(own, key=components.index)) for links, own in sets if not links.isdisjoint(free)]
    return sorted(linked, key=lambda own: components.index(own[0]))


@dataclasses.dataclass(frozen=True)
class Components(ModelOfTimes):
    """The whole likelihood, which posteriors read, or that of the components in `chosen`, which is a factor.

    In a factor the parameters in `bounded` may have their estimates at the boundary (see `boundary.py`). A
    penalty then stands in for the terms that have vanished, so that there is still a peak.
    `is_simple` says: no steps or ramps, and nothing masked.
    """

    kind: type[LifetimeModel]
    chosen: tuple[Component, ...] = ()
    bounded: tuple[str, ...] = ()
    is_simple: bool = False

    @property
    def components(self) -> tuple[Component, ...]:
        return self.chosen or self.kind.structure.components

    def _checked(self, samples: Samples) -> Samples:
        return samples if self.chosen else checked_samples(self.kind.structure, samples)

    def observe(self, samples: Samples) -> Boundary:
        terms = terms_of(self.kind.structure, self.components, self._checked(samples))
        return boundary_of(self.components, terms, self.bounded)

    def _penalised(self, value: Array, at: LifetimeModel, data: Boundary) -> Array:
        units = self.time_unit(data) if data.flat else {}
        for name, is_flat in data.flat.items():
            value -= (
                is_flat * (self.domains[name].unconstrain(getattr(at, name)) * units.get(name, 1)) ** 2 / 2
            )
        return value

    def log_likelihood(self, at: LifetimeModel, data: Boundary) -> Array:
        return self._penalised(whole_total(at, self.components, data.terms, data.vanished), at, data)

    def log_likelihood_at_each(self, at: LifetimeModel, data: Boundary) -> Array:
        return self._penalised(whole_total(at, self.components, data.terms, data.vanished, True), at, data)

    def sequences(self, at: LifetimeModel, data: Boundary) -> list[tuple[Cause, Observed]]:
        pairs = zip(self.components, data.terms, strict=True)
        return [(cause_of(at, component, term), term.observed) for component, term in pairs]

    def guess(self, known: Known, data: Boundary) -> dict[str, Array]:
        guess = component_starts(self.kind, self.components, known, data.terms)
        for name, is_flat in data.flat.items():
            guess[name] = jnp.where(is_flat > 0, self.domains[name].constrain(0.0), guess[name])
        return guess

    @property
    def has_mixtures(self) -> bool:
        return any(len(component.family._parts) > 1 for component in self.components)

    def other_starts(self, known: Known, data: Boundary) -> dict[str, Array]:
        if not self.has_mixtures:
            return {}
        return other_component_starts(self.kind, self.components, known, data.terms, self.guess(known, data))

    def least_explained(self, at: LifetimeModel, free: tuple[str, ...], data: Boundary) -> Array:
        """Components that are one mixture are judged on their failures together."""
        seen: dict[tuple[str, ...], tuple[Component, list[Observed]]] = {}
        for component, term in zip(self.components, data.terms, strict=True):
            if len(component.family._parts) > 1:
                seen.setdefault(component.own, (component, []))[1].append(on_its_clock(at, component, term))
        counts = [
            least_explained(
                at.life_of(component),
                [own for own in component.family.domains if component.name_for(own) in free],
                jax.tree.map(lambda *x: jnp.concatenate(x), *own),
            )
            for component, own in seen.values()
        ]
        return reduce(jnp.minimum, counts)

    def in_order(self, values: Known, known: Container[str]) -> dict[str, Array]:
        """A parameter that two different mixtures share ties its part to its name, as a known one does."""
        values, mixtures = dict(values), {x.own: x for x in self.components if x.family._parts}
        for own, component in mixtures.items():
            shared = {name for x in self.components if x.own != own for name in x.own}
            names = dict(zip(component.family.domains, own, strict=True))
            movable = {
                x: values[name] for x, name in names.items() if name not in known and name not in shared
            }
            ordered = in_order_of_medians(component.family, movable, names.keys() - movable.keys())
            values |= {names[x]: value for x, value in ordered.items()}
        return values

    def events(self, data: Boundary) -> Array:
        masked = {
            component.sample: term.masked for component, term in zip(self.components, data.terms, strict=True)
        }
        counts = [*(term.observed.failed for term in data.terms), *jax.tree.leaves(masked)]
        return reduce(jnp.add, map(sum_down, counts))

    def time_unit(self, data: Boundary) -> dict[str, Array]:
        return units_of(self.kind, self.components, data.terms)

    def spread(self, data: Boundary) -> Array:
        return reduce(jnp.maximum, (spread_of(term.observed) for term in data.terms))

    def flaw(self, data: Boundary) -> Array:
        is_endless = reduce(jnp.logical_or, (jnp.isinf(term.observed.summary.last) for term in data.terms))
        return first_cause((is_endless, Status.UNDEFINED))

    def obstacle(self, data: Boundary, free: tuple[str, ...]) -> Array:
        return first_cause((self.events(data) == 0, Status.NO_FAILURES), self.flaw(data))

    def lacking(self, data: Boundary) -> dict[str, Array]:
        return data.lacking

    def may_spike(self, data: Boundary) -> Array:
        """In a fit, scales and slopes can bring several failures to one exposure, which no test shows."""
        return jnp.bool_(bool(self.chosen))

    @property
    def one_peak(self) -> bool:
        """Components of one such family that differ only in their time scale are a regression in log time."""
        if not self.is_simple:
            return False
        shapes = {(x.family, *(name for name in x.own if name != scale_of(x))) for x in self.components}
        return len(shapes) == 1 and self.components[0].family.one_peak

    @property
    def multiplier(self) -> str | None:
        first = self.components[0]
        are_alike = self.is_simple and all(
            (x.family, x.own) == (first.family, first.own) for x in self.components
        )
        return first.name_for(first.family.multiplier) if are_alike and first.family.multiplier else None

    def multiplier_in(self, data: Boundary) -> str | None:
        return self.multiplier if data.terms[0].observed.lower is None else None

    def multiplier_power(self, at: LifetimeModel) -> Number:
        return at.life_of(self.components[0]).multiplier_power()

    def multiplier_sums(self, at: LifetimeModel, data: Boundary) -> tuple[Array, Array]:
        log_hazards, exposures = zip(
            *map(partial(component_sums, at), self.components, data.terms), strict=True
        )
        return self._penalised(reduce(jnp.add, log_hazards), at, data), reduce(jnp.add, exposures)

    @property
    def linear_multipliers(self) -> set[str]:
        others = set()
        for component in self.components:
            others |= set(component.names) - set(
                map(component.name_for, OneComponent(component.family).linear_multipliers)
            )
        return self.domains.keys() - others

    def gamma_sums(
        self, at: LifetimeModel, free: tuple[str, ...], data: Boundary
    ) -> dict[str, tuple[Array, Array]]:
        if any(term.masked is not None or term.observed.lower is not None for term in data.terms):
            return {}
        sums = dict.fromkeys(free, (floating(0), floating(0)))
        for component, term in zip(self.components, data.terms, strict=True):
            for name in sums.keys() & component.own:
                own = sum_down(term.observed.failed), component_sums(at, component, term)[1]
                sums[name] = jax.tree.map(jnp.add, sums[name], own)
        return sums

    def _masks(self, samples: Samples) -> bool:
        """Whether a failure's term holds the hazards of other causes too."""
        return bool(self.kind.structure.causes) and (samples.arrangement.masks or samples.lower is not None)

    def _joint(
        self, components: tuple[Component, ...], samples: Samples, known: Known, in_order: bool
    ) -> Factor:
        free = self.free(known)
        fitted = tuple(name for name in free if any(name in component.names for component in components))
        unread = {name: floating(self.domains[name].middling) for name in free if name not in fitted}
        steps = samples.columns.steps if self.kind.structure.stresses else ()
        has_steps = len(steps) > 1 or has_ramps(steps)
        model = Components(
            self.kind, components, () if in_order else fitted, not (has_steps or self._masks(samples))
        )
        return Factor(model, samples, {**known, **unread}, {name: name for name in fitted})

    def in_sequences(self, samples: Samples) -> tuple["Components", Samples]:
        samples, origins = in_sequences(self._checked(samples))
        components = tuple(
            component._replace(sample=sequence)
            for sequence, label in origins.items()
            for component in self.components
            if component.sample in ("", label)
        )
        return Components(self.kind, components), samples

    def factors(self, samples: Samples, known: Known, in_order: bool) -> list[Factor]:
        if self.chosen:
            return []
        components, masks = self.components, self._masks(self._checked(samples))
        if in_order:
            ordered, samples = self.in_sequences(samples)
            components = ordered.components
        return [
            self._joint(own, samples, known, in_order)
            if len(own) > 1 or own[0].slopes or masks
            else _alone(own[0], samples, known)
            for own in _linked(components, self.free(known), masks)
        ]

    def independent_parts(self, samples: Samples, known: Known) -> list[Factor]:
        # A posterior needs no boundary, and reads the likelihood of linked components as it is.
        return [
            factor._replace(model=Components(self.kind, factor.model.chosen))
            if isinstance(factor.model, Components)
            else factor
            for factor in self.factors(samples, known, in_order=False)
        ]

    def factor_around(self, samples: Samples, known: Known, names: Collection[str]) -> Factor:
        linked = _linked(self.components, self.free(known), self._masks(self._checked(samples)))
        bearing = [
            own for own in linked if any(name in component.names for component in own for name in names)
        ]
        components = tuple(
            component for component in self.components if any(component in own for own in bearing or linked)
        )
        return self._joint(components, samples, known, in_order=False)

    def drawn_together(self, known: Known, pooled: bool) -> list[list[str]]:
        free = self.free(known)
        linked = [self.components] if pooled else _linked(self.components, free, masks=True)
        return [
            [name for name in free if any(name in component.names for component in own)] for own in linked
        ]


def _alone(component: Component, samples: Samples, known: Known) -> Factor:
    """A component that stands alone is a plain family, with all of its shortcuts and limits."""
    names = dict(zip(component.family.domains, component.own, strict=True))
    return Factor(
        OneComponent(component.family),
        as_seen_by(component, samples),
        {own: known[name] for own, name in names.items() if name in known},
        {own: name for own, name in names.items() if name not in known},
    )
