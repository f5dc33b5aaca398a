"""Which family and which parameters each sample and cause has."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from jaxcens.errors import InputError, check_limit, unknown
from jaxcens.families.axis import is_real
from jaxcens.families.catalogue import family_name
from jaxcens.families.family import Family
from jaxcens.families.parameters import REAL, Domain, ends_of
from jaxcens.labels import Name, covered_by, spelled_as, split_labels
from jaxcens.lifetimes.stress import Stress

SLOPE = "slope"


class Component(NamedTuple):
    """One cause in one sample. Either label is empty where the model has none.

    `own` names the model's parameter for each of the family's, and `slopes` that for each stress.
    """

    sample: str
    cause: str
    family: type[Family]
    own: tuple[str, ...]
    slopes: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return self.own + self.slopes

    def name_for(self, parameter: str) -> str:
        return self.own[list(self.family.domains).index(parameter)]


@dataclasses.dataclass(frozen=True)
class Structure:
    """`families` pairs each with its label, or with "" if it serves all. A component takes, for each of its
    parameters, the one of `names` that has the most of its labels."""

    families: tuple[tuple[str, type[Family]], ...]
    samples: tuple[str, ...] = ()
    causes: tuple[str, ...] = ()
    stresses: tuple[Stress, ...] = ()
    names: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        check_limit("labels", len(self.samples or [""]) * len(self.causes or [""]))
        every = [*self.labels, *(stress.name for stress in self.stresses)]
        for label in every:
            if every.count(label) > 1:
                raise InputError(f"'{label}' names two of the samples, causes and stresses. Rename one.")
        if len({is_real(family) for _, family in self.families}) > 1:
            raise InputError("Some of these families are on the whole line, and some are not. Use one kind.")
        for _, family in self.families if self.stresses else ():
            for end in ends_of(family).values():
                raise InputError(
                    f"The {end.noun} does not go with stress, which would move it. Leave one out."
                )
            if is_real(family):
                raise InputError(
                    f"Stress rescales a positive time, and {family_name(family)} is on the whole line. "
                    "Fit the times themselves, as with lognormal in place of normal."
                )
            if SLOPE in family.domains:
                raise InputError(f"{family.__name__} has a parameter slope, as a stress has. Rename it.")

    def __str__(self) -> str:
        families = ", ".join(
            (f"{label}: " if label else "") + family_name(each) for label, each in self.families
        )
        parts = {"samples": self.samples, "causes": self.causes, "stress": self.stresses}
        listed = "; ".join(f"{what} {', '.join(map(str, items))}" for what, items in parts.items() if items)
        return f"{families} ({listed})" if listed else families

    @property
    def labels(self) -> tuple[str, ...]:
        return self.samples + self.causes

    def label(self, given: object) -> str:
        if (label := spelled_as(str(given).strip(), self.labels)) is None:
            if not self.labels:
                raise InputError(f"The label '{given}' needs a model with several samples or causes.")
            raise unknown("label", given, self.labels)
        return label

    def _places(self) -> Iterator[tuple[tuple[str, str], type[Family]]]:
        families = dict(self.families)
        for labels in itertools.product(self.samples or [""], self.causes or [""]):
            found = {families[label] for label in labels if label in families}
            found = found or {family for label, family in self.families if not label}
            if len(found) != 1:
                raise InputError(
                    f"{' and '.join(filter(None, labels))} needs one family. "
                    "Give one for each sample, or one for each cause."
                )
            yield labels, found.pop()

    def _roots(self, family: type[Family]) -> list[Name]:
        """A component's parameters, without its labels."""
        return [*map(Name, family.domains), *(Name(SLOPE, (stress.name,)) for stress in self.stresses)]

    def _name_for(self, root: Name, labels: Sequence[str]) -> str:
        whole = Name(root.base, (*root.labels, *labels))
        fitting = [
            name
            for name in map(split_labels, self.names)
            if name.base == root.base and set(root.labels) <= set(name.labels) <= set(whole.labels)
        ]
        most = max((len(name.labels) for name in fitting), default=0)
        best = [str(name) for name in fitting if len(name.labels) == most]
        if len(best) != 1:
            problem = f"could be {' or '.join(best)}" if best else "is missing"
            raise InputError(f"The parameter {whole} {problem}. Give it once, or once for each label.")
        return best[0]

    @cached_property
    def components(self) -> tuple[Component, ...]:
        """By sample, and then by cause."""
        components = []
        for labels, family in self._places():
            names = tuple(self._name_for(root, labels) for root in self._roots(family))
            components.append(
                Component(*labels, family, names[: len(family.domains)], names[len(family.domains) :])
            )
        return tuple(components)

    @cached_property
    def domains(self) -> dict[str, Domain]:
        found: dict[str, Domain] = {}
        for component in self.components:
            ranges = [*component.family.domains.values(), *[REAL] * len(component.slopes)]
            for name, domain in zip(component.names, ranges, strict=True):
                if found.setdefault(name, domain) != domain:
                    raise InputError(f"{name} has another range in each family, so it cannot be shared.")
        for name in self.names:
            if name not in found:
                raise InputError(f"No sample or cause takes the parameter {name}. Drop it.")
        return {name: found[name] for name in self.names}

    @cached_property
    def _separate(self) -> dict[str, Name]:
        """Every parameter with all of its labels, and its root. Those of one root stand together."""
        pairs = [(root, labels) for labels, family in self._places() for root in self._roots(family)]
        roots = list(dict.fromkeys(sorted((root for root, _ in pairs), key=lambda root: bool(root.labels))))
        pairs.sort(key=lambda pair: roots.index(pair[0]))
        return {str(Name(root.base, (*root.labels, *labels))): root for root, labels in pairs}

    def standing_for(self, given: str) -> dict[str, str]:
        """For each separate parameter that `given` covers, the one name that they would share."""
        covered = covered_by(given, self._separate)
        if not covered:
            raise unknown("parameter", given, dict.fromkeys(map(str, self._separate.values())))
        kept = {spelled_as(label, self.labels) for label in split_labels(given).labels}
        labels = [label for label in self.labels if label in kept]
        roots = {name: self._separate[name] for name in covered}
        return {name: str(Name(root.base, (*root.labels, *labels))) for name, root in roots.items()}

    def named(self, names: Iterable[str]) -> "Structure":
        """With these parameters, in the usual order."""

        def place(name: str) -> tuple[int, int]:
            return list(self._separate).index(covered_by(name, self._separate)[0]), len(name)

        unique = set(names)
        check_limit("parameters", len(unique))
        return dataclasses.replace(self, names=tuple(sorted(sorted(unique), key=place)))

    def sharing(self, shared: Iterable[str]) -> "Structure":
        """Each component has its own parameters, but for these."""
        names = {name: name for name in self._separate}
        for given in sorted(shared, key=lambda given: -len(split_labels(given).labels)):
            names |= self.standing_for(given)
        return self.named(names.values())

    def unsharing(self, name: str) -> "Structure":
        """With one shared parameter made separate."""
        users = [component for component in self.components if name in component.names]
        root = self._separate[covered_by(name, self._separate)[0]]
        apart = [
            str(Name(root.base, (*root.labels, component.sample, component.cause))) for component in users
        ]
        return self.named([*(other for other in self.names if other != name), *apart])

    def within(self, label: str) -> tuple["Structure", Mapping[str, str]]:
        """The model of one sample or cause, and for each of its parameters the name that it has here."""
        axis = "samples" if label in self.samples else "causes"
        components = [
            component for component in self.components if label in (component.sample, component.cause)
        ]
        others = [component.cause if axis == "samples" else component.sample for component in components]
        families = dict(zip(others, (component.family for component in components), strict=True))
        if len(set(families.values())) == 1:
            families = {"": components[0].family}
        names = {}
        for name in (name for name in self.names if any(name in component.names for component in components)):
            base, labels = split_labels(name)
            names[str(Name(base, tuple(each for each in labels if each != label)))] = name
        changes = {"families": tuple(families.items()), "names": tuple(names), axis: ()}
        return dataclasses.replace(self, **changes), names  # type: ignore[arg-type]
