"""Records, parted by sample and by level of stress."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcens.censoring.plan import EVERY_SETTING, settings
from jaxcens.errors import LIMITS, InputError, unknown
from jaxcens.files.records import Records
from jaxcens.files.tags import Tags
from jaxcens.labels import spelled_as

# With fewer units than this at each level of stress, the levels are covariates and not samples.
_FEWEST_AT_A_LEVEL = 3
NO_TAGS = Tags(None, None, {})


class RecordGroup(NamedTuple):
    """The records of one sample, or of one level of stress in it. `given` are its plan's settings, and
    `stress` has a level, steps, or a level for each record."""

    label: str
    records: Records
    given: dict[str, Any]
    stress: dict[str, Any]

    @property
    def groups(self) -> np.ndarray:
        records = self.records
        return records.failed + (0 if records.censored is None else records.censored * (records.time != 0))

    @property
    def differs_by_unit(self) -> bool:
        return any(np.ndim(level) for level in self.stress.values())

    def __str__(self) -> str:
        levels = [f"{name} = {x:g}" for name, x in self.stress.items() if isinstance(x, float)]
        return ", ".join(filter(None, [self.label and f"Sample {self.label}", *levels]))


def _taken(records: Records, keep: Any) -> Records:
    arrays = {name: getattr(records, name) for name in ("rows", "time", "failed", "censored")}
    taken: dict[str, Any] = {name: None if x is None else x[keep] for name, x in arrays.items()}
    taken["bounds"] = jax.tree.map(lambda x: x[keep], records.bounds)
    return records._replace(**taken, tags=(records.tags or NO_TAGS).taken(keep))


def labels_in(labels: np.ndarray | None) -> tuple[str, ...]:
    return () if labels is None else tuple(filter(None, dict.fromkeys(labels)))


def _own_settings(given: Mapping[str, Any], labels: tuple[str, ...]) -> dict[str, dict[str, Any]]:
    own = {}
    for name, entry in given.get("samples", {}).items():
        if (label := spelled_as(name, labels)) is None:
            if labels == ("",):
                raise InputError(f"The plan names the sample {name}. Say which column holds it, with --by.")
            raise unknown("sample", name, labels)
        if isinstance(entry, list):
            raise InputError(f"The plan gives the sample {name} a list. Give it one set of settings.")
        own[label] = dict(entry) if isinstance(entry, Mapping) else settings(entry)
    return own


def _by_level(batch: RecordGroup, most: int) -> list[RecordGroup]:
    """A batch for each level of the stresses that the records give, if they are few."""
    names = [name for name, level in batch.stress.items() if np.ndim(level)]
    if not names:
        return [batch]
    levels, indices = np.unique(
        np.column_stack([batch.stress[x] for x in names]), axis=0, return_inverse=True
    )
    if len(levels) > max(min(most, batch.groups.sum() / _FEWEST_AT_A_LEVEL), 1):
        return [batch]
    return [
        batch._replace(
            records=_taken(batch.records, indices.ravel() == index),
            stress=batch.stress | dict(zip(names, row.tolist(), strict=True)),
        )
        for index, row in enumerate(levels)
    ]


def batches_in(records: Records, given: Mapping[str, Any]) -> Iterator[RecordGroup]:
    tags = records.tags or NO_TAGS
    labels = labels_in(tags.sample) or ("",)
    common, own = {name: given[name] for name in EVERY_SETTING if name in given}, _own_settings(given, labels)
    for label in labels:
        part = _taken(records, tags.sample == label if label else np.ones(len(records.time), bool))
        stated = own.get(label, {})
        planned = {**given.get("stress", {}), **stated.pop("stress", {})}
        stress = (part.tags or NO_TAGS).stress | {k: x for k, x in planned.items() if not np.ndim(x)}
        yield from _by_level(
            RecordGroup(label, part, common | stated, stress), LIMITS["labels"] // len(labels)
        )
