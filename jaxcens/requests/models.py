"""The model that a user asks for, from a data set's columns or from a truth's labels."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcens.censoring.plan import EVERY_SETTING, Plan, check_positive_times, settings
from jaxcens.censoring.plans import OWN_SETTINGS, as_plans
from jaxcens.censoring.protocol import CensoringPlan
from jaxcens.censoring.sample import Sample
from jaxcens.censoring.samples import Samples, as_samples, checked_samples
from jaxcens.censoring.timetable import parse_times
from jaxcens.errors import InputError, unknown
from jaxcens.families.axis import is_real
from jaxcens.families.family import Family
from jaxcens.files.clocks import NEARLY_ZERO, off_zero
from jaxcens.files.given_samples import samples_test
from jaxcens.files.layout import Layout, TaggedLayout, tagged, texts
from jaxcens.files.life_test import LifeTest, join, sample_records
from jaxcens.files.model_test import model_test
from jaxcens.files.reading import read_records
from jaxcens.labels import flattened, spelled_as, split_labels
from jaxcens.lifetimes.model import is_model, model_class, outline
from jaxcens.lifetimes.stress import Stress
from jaxcens.requests.family_source import find_family
from jaxcens.requests.names import listed
from jaxcens.requests.plans import GENERATOR, find_plan


def find_families(given: Any, may_have_labels: bool, threshold: bool = False, cure: bool = False) -> Any:
    """One family, or a dict of them by label. As text, that is "x=weibull, y=gamma"."""
    if isinstance(given, str) and may_have_labels and re.match(r"[^/\\]*=", given):
        given = dict(map(str.strip, part.partition("=")[::2]) for part in given.split(","))  # type: ignore[misc]
    if isinstance(given, Mapping):
        return {label: find_family(family, threshold, cure) for label, family in given.items()}
    return find_family(given, threshold, cure)


def on_the_whole_line(families: Any) -> bool:
    """`families` is what `find_families` gives, or None."""
    every = families.values() if isinstance(families, Mapping) else filter(None, [families])
    return any(map(is_real, every))


def model_with(
    families: Any, parameters: Iterable[str], samples: Sequence[str], causes: Any, stress: Any
) -> type[Family]:
    """The model that has these parameters. Samples that none of them names differ only in their plans."""
    if is_model(families):
        if causes or stress:
            raise InputError("The model has its causes and stresses already. Leave them out here.")
        return families
    whole, parameters = outline(families, samples, causes or (), stress), list(parameters)
    stresses = [each.name for each in whole.stresses]
    labels = [label for name in parameters for label in split_labels(name).labels]
    named = {whole.label(label) for label in labels if spelled_as(label, stresses) is None}
    if named.union(label for label, _ in whole.families).isdisjoint(whole.samples):
        whole = outline(families, (), causes or (), stress)
    return model_class(
        whole.named(name for given in parameters for name in whole.standing_for(given).values())
    )


class Modelling(NamedTuple):
    """What `fit` and `compare` are told of samples, causes and stresses."""

    by: str | None = None
    cause_column: str | Sequence[str] | None = None
    shared: Any = None
    stress: Mapping[str, str] | None = None
    steps: Mapping[str, Any] | None = None

    def has_labels(self, data: Any) -> bool:
        return bool(self.by or self.cause_column) or isinstance(data, Samples)

    def _stresses(self, family: Any) -> Sequence[Stress]:
        if not is_model(family):
            return outline({}, (), (), self.stress).stresses
        if self.stress or self.shared:
            raise InputError("The model says what is shared and which stresses it has. Leave them out here.")
        return family.structure.stresses

    def _with_steps(self, given: dict[str, Any], names: list[str]) -> dict[str, Any]:
        """The plan's settings, with the steps among them."""
        stress = dict(given.get("stress", {}))
        samples = {
            label: settings(x) if isinstance(x, Plan) else x for label, x in given.get("samples", {}).items()
        }
        for text, steps in flattened(self.steps or {}).items():
            base, labels = split_labels(text)
            if (name := spelled_as(base, names)) is None:
                raise InputError(
                    f"--steps names {base}, which has no law. Add one: --stress '{base}=power(20)'."
                )
            for label in labels:
                own = samples.get(label, {})
                samples[label] = {**own, "stress": {**own.get("stress", {}), name: steps}}
            stress |= {} if labels else {name: steps}
        return given | {"stress": stress, "samples": samples}

    def read(self, data: Any, plan: Any, layout: Layout | None, family: Any = None) -> LifeTest:
        """`plan` may be a whole one, or just the settings that the data do not show."""
        whole = None if isinstance(plan, Mapping | None) else as_plans(plan)
        given = whole.settings() if whole else {k: x for k, x in (plan or {}).items() if x is not None}
        if not _is_taken_on_trust(given):
            test = self._read(data, given, layout, family)
            return test._replace(sample=as_samples(test.sample), plan=test.plan and as_plans(test.plan))
        shown = {} if GENERATOR in given else {k: given[k] for k in given.keys() & {"group_size", "stress"}}
        test = self.read(data, shown, layout, family)
        return test._replace(plan=whole or _trusted_plan(given, test.sample), doubt=None)

    def _read(self, data: Any, given: dict[str, Any], layout: Layout | None, family: Any) -> LifeTest:
        stresses, signed = self._stresses(family), on_the_whole_line(family)
        layout, given = tagged(layout or Layout(), signed=signed), _with_times_as_read(given, signed)
        is_tagged = any(self) or is_model(family) or isinstance(data, Samples)
        if not (is_tagged or given.keys() & OWN_SETTINGS or given.get("inspected")):
            return _read_one_sample(data, given, layout)
        given = self._with_steps(given, [stress.name for stress in stresses])
        planned = _planned_stresses(given)
        for stress in (stress for stress in stresses if stress.name in planned or isinstance(data, Samples)):
            stress.check_header(stress.name)
        layout = tagged(
            layout,
            by=None if self.by is None else str(self.by),
            cause_columns=texts(self.cause_column),
            stresses=tuple(stress for stress in stresses if stress.name not in planned),
            stepped=tuple(planned),
            inspected=bool(given.get("inspected")),
            groups=given.get("n"),
        )
        if isinstance(data, Samples) and (self.by or self.cause_column or self.steps):
            raise InputError("Samples hold their own labels, causes and steps. Leave those arguments out.")
        if isinstance(data, Sample):
            data = Samples(data, stress=given["stress"])
        if isinstance(data, Samples):
            test = samples_test(data, given, signed)
        else:
            test = model_test(read_records(data, layout), given)
        _check_levels(test.sample, stresses)
        units = [f"The stress {x.name} is in {x.unit}, and its slope in eV." for x in stresses if x.unit]
        return test._replace(notes=[*units, *test.notes])

    def model_for(self, families: Any, test: LifeTest) -> type[Family]:
        samples: Any = test.sample
        if is_model(families):
            checked_samples(families.structure, samples)
            return families
        labels, causes = samples.labels, samples.causes
        if not (any(labels) or causes or any(self) or isinstance(families, Mapping)):
            return families
        whole = outline(families, tuple(filter(None, labels)), causes, self.stress)
        if self.shared and not whole.labels:
            raise InputError("--shared needs samples or causes to share among. Add --by or --cause-column.")
        return model_class(whole.sharing(listed(self.shared or ())))


def _is_taken_on_trust(given: Mapping[str, Any]) -> bool:
    """Data cannot be held against a generator, nor do they tell a loss from a removal."""
    tables = [given, *(own for own in given.get("samples", {}).values() if isinstance(own, Mapping))]
    return GENERATOR in given or any("censor" in table for table in tables)


def _trusted_plan(given: Mapping[str, Any], samples: Samples) -> CensoringPlan:
    if GENERATOR in given or "samples" in given:
        return find_plan(given)
    sizes = {label: samples.part(label).sample for label in samples.labels}
    groups = {
        label: {"n": np.sum(x.failed + x.censored) / given.get("group_size", 1)} for label, x in sizes.items()
    }
    if any(samples.labels):
        return find_plan({**given, "samples": groups})
    if given.get("n", groups[""]["n"]) != groups[""]["n"]:
        raise InputError(
            f"n = {given['n']}, and the data list {groups['']['n']:g}. With censor, give every unit a row."
        )
    return find_plan({**given, **groups[""]})


def _with_times_as_read(given: dict[str, Any], signed: bool) -> dict[str, Any]:
    """The plan's times, held as those of the data will be."""
    limits = {name: given[name] for name in ("adapt_at", "stop_at", "run_until") if name in given}
    if not signed:
        check_positive_times(Plan(1, **limits))
        return given
    if limits.get("stop_at") == 0:
        given = given | {"stop_at": NEARLY_ZERO}
    return given | {"remove_at": off_zero(parse_times(given["remove_at"]))} if "remove_at" in given else given


def _read_one_sample(data: Any, given: dict[str, Any], layout: TaggedLayout) -> LifeTest:
    for name in given.keys() - EVERY_SETTING:
        raise unknown("plan setting", name, EVERY_SETTING)
    if isinstance(data, Sample):
        size = Plan(1, group_size=given.get("group_size", 1)).group_size
        return join(sample_records(data, size, layout.signed), given)
    records = read_records(data, tagged(layout, groups=given.get("n")))
    return join(records, given) if all(x is None for x in records.bounds) else model_test(records, given)


def _planned_stresses(given: Mapping[str, Any]) -> set[str]:
    """Those that need no column. A plan's level for each unit does not say which row has which."""
    tables = [
        own.get("stress", {}) for own in [given, *given["samples"].values()] if isinstance(own, Mapping)
    ]
    return {name for table in tables for name, level in table.items() if not isinstance(level, list)}


def _check_levels(samples: Any, stresses: Sequence[Stress]) -> None:
    names = [stress.name for stress in stresses]
    for name in samples.stress:
        if name not in names:
            raise InputError(
                f"The data have the stress {name}, and it has no law. Give one, such as 'power(20)'."
            )
    for stress in stresses:
        if stress.name not in samples.stress:
            raise unknown("stress", stress.name, samples.stress)
        for step in samples.columns.steps:
            pairs = np.broadcast_arrays(step.levels[stress.name], step.rates.get(stress.name, 0))
            lowest, slowest = np.lexsort(pairs[::-1])[0], np.argmin(pairs[1])
            for slot in (lowest, slowest):
                stress.check_history(pairs[0][slot], pairs[1][slot])
