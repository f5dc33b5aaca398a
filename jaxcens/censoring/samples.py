"""What a test shows that has several samples, causes of failure, stresses, intervals or late entry."""

import collections
import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self, TypeAlias

import jax
import numpy as np
from jax import Array

from jaxcens.backend.arrays import Number, array_module, floating
from jaxcens.censoring.sample import Sample
from jaxcens.censoring.steps import Steps, in_one_form, steps_of
from jaxcens.errors import InputError, unknown
from jaxcens.labels import check_label
from jaxcens.lifetimes.structure import Structure

NO_CAUSE = -1.0
MASKED = ("unknown", "?")
INTERVALS, LATE_ENTRY, WEIGHTS = "inspection or interval censoring", "late entry", "fractional weights"
MASKS, OWN_LEVELS = "masked causes", "a level of stress for each unit"

# Each label, with its number of slots.
Sizes = tuple[tuple[str, int], ...]


class Columns(NamedTuple):
    """Every array has one entry for each slot. Failures came after `lower`, and units at `entry`.

    Beside `lower`, each failure is the first among `group_size` units. The others are counted as censored,
    but left with it, at some time in its interval.
    """

    sample: Sample
    cause: Number | None
    steps: Steps
    lower: Number | None = None
    entry: Number | None = None
    group_size: Number | None = None

    @classmethod
    def of(cls, sample: Sample, cause: Number | None, steps: Steps) -> "Columns":
        """Levels that all slots share are spread over them."""
        xp = array_module((sample, steps))
        return cls(sample, cause, jax.tree.map(lambda x: xp.zeros_like(sample.time) + x, steps))

    def in_groups_of(self, size: Number) -> "Columns":
        """Exact failures need no size, since the rest of a group leaves at a known time."""
        if self.lower is None:
            return self
        return self._replace(group_size=array_module((self, size)).zeros_like(self.lower) + size)

    def by_group(self) -> "Columns":
        """With counts of groups, and not of units."""
        if self.group_size is None:
            return self
        time, failed, censored = self.sample[:3]
        return self._replace(
            sample=Sample(time, failed, (failed + censored) / self.group_size - failed), group_size=None
        )

    def resized(self, slots: int) -> "Columns":
        """Cut short, or padded with empty slots."""
        xp, extra = array_module(self), (0, slots - len(self.sample.time))
        if extra[1] <= 0:
            return jax.tree.map(lambda x: x[:slots], self)
        whole = jax.tree.map(lambda x: xp.pad(x, extra, "edge"), self)
        counts = jax.tree.map(lambda x: xp.pad(x, extra), tuple(self.sample[1:]))
        return whole._replace(sample=Sample(whole.sample.time, *counts))


class Arrangement(NamedTuple):
    """The samples' labels with their numbers of slots, the causes' labels, and whether any may be masked.

    `batches` is the most that one sample was joined from, each at its own stress. `is_bare` marks what a
    user knows as one `Sample`, in order of time.
    """

    sizes: Sizes
    causes: tuple[str, ...]
    masks: bool
    batches: int = 1
    is_bare: bool = False


def _for_label(given: Any, label: str, what: str) -> Any:
    if isinstance(given, Mapping) and label not in given:
        raise InputError(f"{what} has nothing for the sample '{label}'. Give it for each, or once for all.")
    return given[label] if isinstance(given, Mapping) else given


def _arrays(sample: Any) -> Sample:
    if not isinstance(sample, Sample):
        raise InputError(f"Samples holds a Sample for each label, not {str(sample)[:40]}.")
    xp = array_module(sample)
    return Sample(*(None if x is None else xp.asarray(x, float) for x in sample))


def _ages(given: Any) -> Any:
    return (
        None if given is None else array_module(given).atleast_1d(array_module(given).asarray(given, float))
    )


def _cause_numbers(named: Sequence[Any], causes: list[str]) -> np.ndarray:
    """`causes` grows with the labels that are new."""
    labels = [check_label(x) if x and x == x and x not in MASKED else None for x in named]
    causes += [label for label in dict.fromkeys(labels) if label and label not in causes]
    return np.array([causes.index(label) if label else NO_CAUSE for label in labels], float)


@jax.tree_util.register_pytree_node_class
class Samples:
    """One `Sample`, or one for each label, with causes, stresses, intervals or late entry.

    `cause` names the cause of each slot's failures, with None or "?" where it is masked or there is none.
    `stress` gives each stress as a level, a level for each slot, steps such as "30, 40 at 5", or a ramp
    such as "ramp(0, 4)". With `lower`, a slot's failures lie in (lower, time], or are exact where the two are
    equal. With `entry`, its units were watched only from that age. With several samples, each of these may
    be a dict by label.

    `time`, `failed`, `censored` and `cause` have shape (slots,), with one sample after another. There a
    cause is its index in `causes`, or −1. `[label]` is one sample.

    >>> import jaxcens as jc
    >>> x, y = jc.Sample([1.0, 3.0], [1, 1], [0, 2]), jc.Sample([2.0], [1], [1])
    >>> both = jc.Samples({"x": x, "y": y}, cause={"x": ["wear", "?"], "y": ["shock"]})
    >>> print(both.causes, both.cause, both["y"].time)
    ('wear', 'shock') [ 0. -1.  1.] [2.]
    """

    __iter__ = None
    columns: Columns
    arrangement: Arrangement

    def __init__(
        self,
        samples: Sample | Mapping[str, Sample],
        *,
        cause: Any = None,
        stress: Mapping[str, Any] | None = None,
        lower: Any = None,
        entry: Any = None,
    ) -> None:
        parts, causes, masks = [], list[str](), False
        for label, given in (samples if isinstance(samples, Mapping) else {"": samples}).items():
            sample = _arrays(given)
            numbers = None if cause is None else _cause_numbers(_for_label(cause, label, "cause"), causes)
            steps = steps_of({name: _for_label(x, label, name) for name, x in (stress or {}).items()})
            bounds = {
                name: _ages(_for_label(x, label, name)) for name, x in (("lower", lower), ("entry", entry))
            }
            shapes = {np.shape(x) for x in jax.tree.leaves((sample, numbers, steps, bounds))} - {()}
            if len(shapes) != 1 or len(shapes.pop()) != 1:
                raise InputError(
                    "A sample's fields, causes, levels and ages need one shape (slots,). Even them up."
                )
            if numbers is not None:
                failed = sample.failed > 0 if isinstance(sample.failed, np.ndarray) else True
                masks |= bool(np.any(failed & (numbers == NO_CAUSE)))
            parts.append(
                (label and check_label(label), Columns.of(sample, numbers, steps)._replace(**bounds))
            )
        vars(self).update(vars(self.joined(parts, tuple(causes), masks)))

    @classmethod
    def joined(cls, parts: Sequence[tuple[str, Columns]], causes: tuple[str, ...], masks: bool) -> Self:
        """Parts with the same label must follow one another."""
        histories = in_one_form([part.steps for _, part in parts])
        alike = [part._replace(steps=steps) for (_, part), steps in zip(parts, histories, strict=True)]
        if any(part.sample.removed is None for part in alike):
            alike = [part._replace(sample=Sample(*part.sample[:3])) for part in alike]
        if any(part.lower is not None for part in alike):
            alike = [part._replace(lower=part.sample.time) if part.lower is None else part for part in alike]
        if any(part.group_size is not None for part in alike):
            alike = [part.in_groups_of(1) if part.group_size is None else part for part in alike]
        xp = array_module(alike)
        if any(part.entry is not None for part in alike):
            alike = [x._replace(entry=xp.zeros_like(x.sample.time)) if x.entry is None else x for x in alike]
        sizes = tuple(
            (label, sum(len(part.sample.time) for _, part in run))
            for label, run in itertools.groupby(parts, lambda part: part[0])
        )
        columns = jax.tree.map(lambda *arrays: xp.concatenate(arrays), *alike)
        batches = max(collections.Counter(label for label, _ in parts).values())
        return cls.tree_unflatten(Arrangement(sizes, causes, masks, batches), [columns])

    def rearranged(self, **changes: Any) -> Self:
        return self.tree_unflatten(self.arrangement._replace(**changes), [self.columns])

    def with_sample(self, sample: Sample) -> Self:
        return self.tree_unflatten(self.arrangement, [self.columns._replace(sample=sample)])

    def as_given(self) -> Any:
        """In the form that a user gave it in, or expects."""
        return self.columns.sample if self.arrangement.is_bare else self

    def tree_flatten(self) -> tuple[list[Columns], Arrangement]:
        return [self.columns], self.arrangement

    @classmethod
    def tree_unflatten(cls, arrangement: Arrangement, leaves: Iterable[Columns]) -> Self:
        samples = object.__new__(cls)
        (samples.columns,), samples.arrangement = leaves, arrangement
        return samples

    def __getattr__(self, name: str) -> Array:
        """A `Sample`'s fields, `failures` and `duration`, over all the samples."""
        if name not in (*Sample._fields, "failures", "duration"):
            raise AttributeError(f"Samples has no attribute '{name}'")
        return getattr(self.columns.sample, name)

    def __repr__(self) -> str:
        stresses = tuple(self.columns.steps[0].levels) if self.columns.steps else ()
        return f"Samples(slots={dict(self.arrangement.sizes)}, causes={self.causes}, stress={stresses})"

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(label for label, _ in self.arrangement.sizes)

    @property
    def causes(self) -> tuple[str, ...]:
        return self.arrangement.causes

    @property
    def cause(self) -> Number | None:
        return self.columns.cause

    @property
    def lower(self) -> Number | None:
        return self.columns.lower

    @property
    def entry(self) -> Number | None:
        return self.columns.entry

    @property
    def stress(self) -> dict[str, Number]:
        """Each stress at the start of the test."""
        return self.columns.steps[0].levels if self.columns.steps else {}

    def _slots(self, label: str) -> slice:
        if label not in self.labels:
            raise unknown("sample", label, filter(None, self.labels))
        ends = [0, *itertools.accumulate(size for _, size in self.arrangement.sizes)]
        return slice(*ends[self.labels.index(label) :][:2])

    def part(self, label: str) -> Columns:
        """Lanewise. No label means all of the slots."""
        return jax.tree.map(lambda x: x[self._slots(label)], self.columns) if label else self.columns

    def __getitem__(self, label: str) -> Any:
        slots = self._slots(label)
        part = jax.tree.map(lambda x: x[..., slots], self.columns)
        if not jax.tree.leaves(part[1:]):
            return part.sample
        return self.tree_unflatten(
            self.arrangement._replace(sizes=((label, slots.stop - slots.start),)), [part]
        )

    def resized(self, sizes: Iterable[tuple[str, int]]) -> "Samples":
        parts = [(label, self.part(label).resized(size)) for label, size in sizes]
        joined = self.joined(parts, (), False)
        return self.tree_unflatten(
            self.arrangement._replace(sizes=joined.arrangement.sizes), [joined.columns]
        )


AnySample: TypeAlias = Sample | Samples


def as_samples(sample: AnySample) -> Samples:
    """The one form that data have behind the entry points."""
    if isinstance(sample, Samples):
        return sample
    sample = Sample(*(floating(x) if isinstance(x, Sequence) else x for x in sample))
    arrangement = Arrangement((("", np.size(sample.time)),), (), False, is_bare=True)
    return Samples.tree_unflatten(arrangement, [Columns(sample, None, ())])


def as_arrays(sample: AnySample) -> Samples:
    """`as_samples`, as JAX's arrays in the caller's precision."""
    samples = jax.tree.map(floating, as_samples(sample))
    for field in jax.tree.leaves(samples):
        if field.ndim > 1:
            raise InputError(
                f"This takes one sample, whose fields have shape (slots,), not {field.shape}. "
                "For a batch, put the call inside jax.vmap."
            )
    return samples


def failures_from(samples: Samples, label: str, cause: str) -> Array:
    """Each slot's failures from one cause, in one sample. An empty label or cause means all."""
    part = samples.part(label)
    if not cause:
        return part.sample.failed
    is_own = cause in samples.causes and part.cause == samples.causes.index(cause)
    return array_module(part).where(is_own, part.sample.failed, 0)


def unusual_terms(samples: Samples) -> frozenset[str]:
    """What the data have besides exact failures and right-censored units."""
    found = {INTERVALS: samples.lower, LATE_ENTRY: samples.entry}
    return frozenset(words for words, ages in found.items() if ages is not None)


def terms_in(samples: Samples) -> frozenset[str]:
    """The `unusual_terms`, and masked causes."""
    return unusual_terms(samples).union([MASKS] if samples.arrangement.masks else [])


def checked_samples(structure: Structure, samples: Samples) -> Samples:
    given = {"samples": samples.labels, "causes": samples.causes, "stress": samples.stress}
    wrong = {
        "samples": structure.samples and set(structure.samples) != set(samples.labels),
        "causes": structure.causes and (samples.cause is None or set(samples.causes) - set(structure.causes)),
        "stress": {stress.name for stress in structure.stresses} - samples.stress.keys(),
    }
    for what, labels in wrong.items():
        if labels:
            raise InputError(
                f"The model is {structure}, and the data have the {what}: "
                f"{', '.join(given[what]) or 'none'}. Give it jc.Samples with the same labels."
            )
    return samples


def without_padding(samples: Samples) -> Samples:
    parts = {label: samples.part(label).sample for label in samples.labels}
    return samples.resized(
        (label, int(np.flatnonzero(x.failed + x.censored).max()) + 1) for label, x in parts.items()
    )
