"""Records with samples, causes, stresses or bounds, as `Samples` and the plan that they come from."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcens.censoring.plan import EVERY_SETTING, TIMED_SETTINGS, settings
from jaxcens.censoring.plans import OWN_SETTINGS, AnyPlan, Plans
from jaxcens.censoring.sample import Sample
from jaxcens.censoring.samples import NO_CAUSE, Columns, Samples
from jaxcens.censoring.steps import steps_of
from jaxcens.censoring.watched import Watched
from jaxcens.errors import InputError, check_limit, unknown
from jaxcens.files.inspections import inspection_before, inspections_in
from jaxcens.files.life_test import LifeTest, check_no_plan, how_it_was_read, join
from jaxcens.files.record_groups import NO_TAGS, RecordGroup, batches_in, labels_in
from jaxcens.files.records import Records

_END_OF_A_WATCH = "a failed unit's end is taken to be that of the survivors which entered nearest to it"


def _look_pooled(records: Records, batches: list[RecordGroup]) -> bool:
    """Whether units leave only at failures, and some at those of another sample."""

    def leave_at_failures(part: Records) -> bool:
        if part.censored is None:
            return True
        left = part.time[(part.censored > 0) & (part.time != 0) & (part.time < records.time.max())]
        return bool(np.isin(left, part.time[part.failed > 0]).all())

    return leave_at_failures(records) and not all(leave_at_failures(batch.records) for batch in batches)


def _columns(batch: RecordGroup, sample: Sample, entries: np.ndarray, causes: tuple[str, ...]) -> Columns:
    """`entries` has the record that each slot takes its cause and its stress from."""
    tags, cause = batch.records.tags or NO_TAGS, None
    if tags.cause is not None:
        cause = np.full(len(entries), NO_CAUSE)
        for number, label in enumerate(causes):
            cause[(tags.cause[entries] == label) & (sample.failed > 0)] = number
    stress = {name: level[entries] if np.ndim(level) else level for name, level in batch.stress.items()}
    lower, entry = jax.tree.map(lambda x: x[entries], batch.records.bounds)
    return Columns.of(sample, cause, steps_of(stress))._replace(lower=lower, entry=entry)


def _of_alike_units(batch: RecordGroup, test: LifeTest, causes: tuple[str, ...]) -> Columns:
    rows = batch.records.rows
    order = np.argsort(rows, kind="stable")
    entries = order[np.searchsorted(rows[order], test.rows).clip(max=len(rows) - 1)]
    return _columns(batch, test.sample, entries, causes)


def _of_differing_units(batch: RecordGroup, group_size: int, causes: tuple[str, ...]) -> Columns:
    """A slot for each record, since units that leave together need not be alike."""
    records = batch.records
    order = np.lexsort((records.failed == 0, records.time))
    order = order[batch.groups[order] > 0]
    failed = records.failed[order]
    return _columns(
        batch, Sample(records.time[order], failed, group_size * batch.groups[order] - failed), order, causes
    )


def _with_draws(parts: list[Columns], whole: Any) -> list[Columns]:
    """The plan's random removals belong to no one unit, so they get empty slots after the first part."""
    if whole.removed is None:
        return parts

    def holding(part: Columns, wanted: np.ndarray) -> Columns:
        none = np.zeros_like(part.sample.time)
        draws = [np.append(none, column[wanted]) for column in (whole.removed, whole.removable)]
        longer = part.resized(len(draws[0]))
        return longer._replace(sample=Sample(*longer.sample[:3], *draws))

    return [holding(part, (whole.removable > 0) & (index == 0)) for index, part in enumerate(parts)]


def _planned_units(batch: RecordGroup) -> dict[str, Any]:
    """Its n and its stress in a plan."""
    counts = batch.groups.astype(int)
    check_limit("groups followed one by one", counts.sum())
    stress = {name: np.repeat(x, counts) if np.ndim(x) else x for name, x in batch.stress.items()}
    return {"n": int(counts.sum()), "stress": stress}


class _Run(NamedTuple):
    """Batches under one plan, and what the plan makes of them."""

    batches: list[RecordGroup]
    test: LifeTest
    parts: list[Columns]

    def entries(self) -> list[tuple[str, dict[str, Any]]]:
        """Each batch's settings in `Plans`."""
        first = self.batches[0]
        if len(self.batches) == 1 and not first.differs_by_unit:
            return [(first.label, settings(self.test.plan) | {"stress": first.stress})]
        rule = settings(self.test.plan) if len(self.batches) == 1 else {}
        return [(batch.label, rule | _planned_units(batch)) for batch in self.batches]


def _group_size(records: Records, given: Mapping[str, Any]) -> int:
    return given.get("group_size") or records.group_size or 1


def _run(
    records: Records, batches: list[RecordGroup], given: dict[str, Any], causes: tuple[str, ...]
) -> _Run:
    try:
        inspections = inspections_in(records, given)
        if records.bounds.entry is not None or (records.bounds.lower is not None and inspections is None):
            run = _without_a_plan(records, batches, given, causes)
        else:
            timed = {} if inspections is None else {"remove_at": inspections, "inspected": True}
            run = _with_a_plan(records, batches, given | timed, causes)
    except InputError as error:
        place = str(batches[0]) if len(batches) == 1 else ""
        raise InputError(f"{place}: {error}" if place else str(error)) from None
    parts = run.parts if inspections is None else [_inspected(x, inspections) for x in run.parts]
    size = _group_size(records, given)
    return run._replace(parts=parts if size == 1 else [part.in_groups_of(size) for part in parts])


def _inspected(part: Columns, inspections: np.ndarray) -> Columns:
    lower = inspection_before(part.sample.time, inspections)
    return part._replace(lower=lower if part.entry is None else np.maximum(lower, part.entry))


def _without_a_plan(
    records: Records, batches: list[RecordGroup], given: dict[str, Any], causes: tuple[str, ...]
) -> _Run:
    because = "overlapping intervals" if records.bounds.entry is None else "late entry"
    check_no_plan(given.keys() - {"inspected"}, because)
    test = join(records, {name: given[name] for name in given.keys() - {"inspected"}})._replace(
        plan=None, doubt=None
    )
    size = _group_size(records, given)
    return _Run(batches, test, [_of_differing_units(batch, size, causes) for batch in batches])


def _with_a_plan(
    records: Records, batches: list[RecordGroup], given: dict[str, Any], causes: tuple[str, ...]
) -> _Run:
    test = join(records, given)
    if len(batches) == 1 and not batches[0].differs_by_unit:
        return _Run(batches, test, [_of_alike_units(batches[0], test, causes)])
    size = _group_size(records, given)
    parts = [_of_differing_units(batch, size, causes) for batch in batches]
    if not np.isclose(
        sum(part.sample.censored.sum() for part in parts), test.sample.censored.sum(), rtol=1e-12
    ):
        raise InputError(
            "The plan has censored units that the data do not list, so their sample or stress is unknown. "
            "Give each a row, with its time and a status of censored."
        )
    return _Run(batches, test, _with_draws(parts, test.sample))


def _runs(records: Records, given: Mapping[str, Any], causes: tuple[str, ...]) -> list[_Run]:
    batches = list(batches_in(records, given))
    stated = {
        name for settings_given in (given, *(batch.given for batch in batches)) for name in settings_given
    }
    is_unstated = stated.isdisjoint(
        {"n", "m", "removals", "pooled", *TIMED_SETTINGS}
    ) and not jax.tree.leaves(records.bounds)
    if not (given.get("pooled") or (is_unstated and _look_pooled(records, batches))):
        return [_run(batch.records, [batch], batch.given, causes) for batch in batches]
    if len(batches) == 1:
        raise InputError("--pooled needs several samples. Say which column holds them, with --by.")
    for batch in batches:
        if batch.given.get("n", batch.groups.sum()) != batch.groups.sum():
            raise InputError(
                f"{batch}: n = {batch.given['n']}, and the data list {batch.groups.sum():,.0f}. "
                "Pooled samples need a row for every unit that was removed."
            )
    rule = {name: given[name] for name in EVERY_SETTING if name in given and name != "n"}
    return [_run(records, batches, rule, causes)]


def _plans(runs: list[_Run], masked: float) -> AnyPlan | None:
    if any(run.test.plan is None for run in runs):
        return None
    first = runs[0].batches[0]
    if not (first.label or first.stress or masked):
        return runs[0].test.plan
    samples: dict[str, list[Any]] = {}
    pooled = len(runs[0].batches) > 1
    rule = {k: v for k, v in settings(runs[0].test.plan).items() if k != "n"} if pooled else {}
    try:
        for label, entry in (pair for run in runs for pair in run.entries()):
            entries = samples.setdefault(label, [])
            if entry["n"] > 0:
                entries.append(entry)
        return Plans(samples, pooled=pooled, masked=masked, **rule)
    except InputError:
        return None


def model_test(records: Records, given: Mapping[str, Any]) -> LifeTest:
    """`given` has the settings of `Plans` that the user stated."""
    for name in given.keys() - {*EVERY_SETTING, *OWN_SETTINGS}:
        raise unknown("plan setting", name, [*EVERY_SETTING, *OWN_SETTINGS])
    tags = records.tags or NO_TAGS
    causes = labels_in(tags.cause)
    if tags.cause is not None and not causes:
        raise InputError("No failure has a known cause, so causes cannot be told apart. Drop --cause-column.")
    runs = _runs(records, given, causes)
    parts = [(batch.label, part) for run in runs for batch, part in zip(run.batches, run.parts, strict=True)]
    if len({frozenset(batch.stress) for run in runs for batch in run.batches}) > 1:
        raise InputError(
            "Some samples have no steps. Give each its own, or a constant level such as volts[y]=30."
        )
    masked = 0.0 if tags.cause is None else records.failed[tags.cause == ""].sum() / records.failed.sum()
    samples: Any = Samples.joined(parts, causes, bool(masked))
    doubts = dict.fromkeys(doubt for run in runs for doubt in (run.test.doubt or "").split("; ") if doubt)
    zero_row = next((run.test.zero_row for run in runs if run.test.zero_row is not None), None)
    notes = [*records.notes, how_it_was_read(records, samples)]
    if samples.entry is not None and _group_size(records, given) == 1 and (watched := Watched.like(samples)):
        return LifeTest(samples, watched, _END_OF_A_WATCH, zero_row, notes)
    return LifeTest(samples, _plans(runs, float(masked)), "; ".join(doubts) or None, zero_row, notes)
