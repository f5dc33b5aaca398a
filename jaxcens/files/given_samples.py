"""Data that a program gives as `Samples`, checked and joined to a plan as a table's are."""

from collections.abc import Collection, Mapping
from typing import Any

import jax
import numpy as np

from jaxcens.censoring.samples import Samples
from jaxcens.censoring.steps import spell_steps
from jaxcens.errors import InputError
from jaxcens.files.bounds import Bounds
from jaxcens.files.life_test import LifeTest, sample_records
from jaxcens.files.model_test import model_test
from jaxcens.files.tags import Tags


def _checked_bounds(samples: Samples) -> Bounds:
    time, failed = np.asarray(samples.time, float), np.asarray(samples.failed) > 0
    lower, entry = jax.tree.map(lambda x: np.asarray(x, float), (samples.lower, samples.entry))
    for name, ages in (("lower", lower), ("entry", entry)):
        if ages is not None and not np.all(is_right := (ages >= 0) & (ages <= time)):
            raise InputError(
                f"Slot {np.argmin(is_right)} of the Samples needs its {name} from 0 up to its time."
            )
    if lower is not None:
        lower = np.where(failed, lower if entry is None else np.maximum(lower, entry), time)
    return Bounds(lower, entry)


def _one_group_size(sizes: Collection[int]) -> int:
    if len(sizes) > 1:
        raise InputError("The samples have different group sizes. Use jc.mle, or give the data as a table.")
    return next(iter(sizes))


def samples_test(samples: Samples, given: Mapping[str, Any], signed: bool) -> LifeTest:
    """`model_test` for data that are `Samples` already. They show their own stress."""
    if samples.columns.group_size is not None:
        given = {
            "group_size": _one_group_size(np.unique(samples.columns.group_size).astype(int).tolist()),
            **given,
        }
    own = {
        label: dict(entry) for label, entry in given.get("samples", {}).items() if isinstance(entry, Mapping)
    }
    sizes = {entry.get("group_size", given.get("group_size", 1)) for entry in own.values() or [{}]}
    records = sample_records(samples.columns.sample, _one_group_size(sizes), signed)
    for label in samples.labels:
        first = jax.tree.map(lambda x: float(x[0]), samples.part(label).steps)
        stepped = {name: steps for name, steps in spell_steps(first).items() if isinstance(steps, str)}
        own.setdefault(label, {})["stress"] = stepped
    labels = np.repeat(np.array(samples.labels, object), [size for _, size in samples.arrangement.sizes])
    cause = (
        None
        if samples.cause is None
        else np.array([*samples.causes, ""], object)[np.asarray(samples.cause, int)]
    )
    stress = {name: np.asarray(level, float) for name, level in samples.stress.items()}
    tags = Tags(labels if any(samples.labels) else None, cause, stress)
    stated = {name: value for name, value in given.items() if name != "stress"}
    return model_test(records._replace(tags=tags, bounds=_checked_bounds(samples)), stated | {"samples": own})
