"""One result over many replications. A kind of result is a subclass of `Series`."""

import abc
import dataclasses
import math
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from jaxcens import defaults
from jaxcens.numerics.status import Status
from jaxcens.summaries.sums import Histogram, Moments

NOTABLE = 5
# So many replications at the start of a cell have their results stored, for the spot check.
FIRST_STORED = 2

# A replication's index, and how far each of its numbers lies above the truth.
Offsets = tuple[int, list[float]]
# Each measure's value and Monte Carlo standard error.
Measures = dict[str, tuple[float, float]]


class Names(NamedTuple):
    """`prior` is empty for a classical method, and `fitted` unless the study lists the families to fit."""

    target: str
    method: str
    prior: str = ""
    fitted: str = ""


def name_columns(names: Iterable[Names]) -> list[str]:
    """Those of the tables."""
    return ["fitted", *Names._fields[:3]] if any(each.fitted for each in names) else list(Names._fields[:3])


class Replicated(NamedTuple):
    """Arrays over replications: the status, and one for each of the `columns` of its kind."""

    status: Any
    numbers: tuple[Any, ...]

    def offsets(self, truth: np.ndarray, index: int) -> list[float]:
        return [float(each[index]) - float(truth[index]) for each in self.numbers]


class Context(NamedTuple):
    """What a result's sums may read besides itself. `first` is the index of its first replication, and
    `others` has all the results of those replications. `measures` and `baseline` are what a study adds."""

    first: int
    truth: np.ndarray
    truth_varies: bool = False
    level: float = defaults.LEVEL
    side: str = defaults.SIDE
    measures: tuple[str, ...] = ()
    baseline: str | None = None
    names: Names = Names("", "")
    others: Mapping[Names, Replicated] = {}


def reach(ends: list[float]) -> float:
    """The distance from the truth to the furthest finite end."""
    return max((abs(end) for end in ends if math.isfinite(end)), default=0.0)


def _largest(sizes: np.ndarray) -> np.ndarray:
    """The indices of the largest few. A threshold from a small share spares sorting them all."""
    share = sizes[:: max(len(sizes) // 2048, 1)]
    threshold = np.partition(share, -NOTABLE)[-NOTABLE] if len(share) > NOTABLE else 0
    indices = np.flatnonzero(sizes >= threshold)
    return indices[np.argsort(-sizes[indices], kind="stable")[:NOTABLE]]


@dataclasses.dataclass(frozen=True)
class Series(abc.ABC):
    """`failed` lists the first replications without a result as (index, status), and `extreme` the most
    extreme as (index, error). `histograms` are in multiples of `unit`, and about `truth`. `earliest` has
    the results of the cell's first replications, and `furthest` its most extreme one of several numbers."""

    # The word for a method of this kind, and the name of the sums by which a stored series is known.
    role: ClassVar[str]
    known_by: ClassVar[str]
    # Each column that is kept of a replication, and the field of a method's result that it comes from.
    columns: ClassVar[dict[str, str]]
    # Its measures, those that a report opens with, and those for a screen or a plot.
    titles: ClassVar[dict[str, str]]
    usual: ClassVar[tuple[str, ...]] = ()
    main: ClassVar[tuple[str, ...]] = ()
    # Why a replication with a result may still be left out of the sums, for a kind where that can happen.
    why_left_out: ClassVar[str] = ""

    statuses: list[int]
    moments: dict[str, Moments]
    histograms: dict[str, Histogram] = dataclasses.field(default_factory=dict)
    failed: list[tuple[int, int]] = dataclasses.field(default_factory=list)
    extreme: list[tuple[int, float]] = dataclasses.field(default_factory=list)
    truth: float = 0.0
    unit: float = 1.0
    earliest: list[Offsets] = dataclasses.field(default_factory=list)
    furthest: list[Offsets] = dataclasses.field(default_factory=list)

    @classmethod
    @abc.abstractmethod
    def sums(cls, result: Replicated, kept: Any, context: Context) -> dict[str, Any]:
        """`moments`, and any other fields of its own. `kept` selects the replications that have a result."""

    @classmethod
    def of(cls, result: Replicated, context: Context) -> Self:
        status, first = result.status, context.first
        bad = np.flatnonzero(status != 0)
        early = np.flatnonzero(status[: max(FIRST_STORED - first, 0)] == Status.OK).tolist()
        return cls(
            [len(status) - len(bad), *np.bincount(status[bad], minlength=len(Status))[1:].tolist()],
            failed=[(first + int(i), int(status[i])) for i in bad[:NOTABLE]],
            earliest=[(first + index, result.offsets(context.truth, index)) for index in early],
            **cls.sums(result, status == 0 if bad.size else slice(None), context),
        )

    @staticmethod
    def extremeness(errors: Any) -> Any:
        """It is never negative."""
        return abs(errors)

    @classmethod
    def most_extreme(cls, errors: np.ndarray, kept: Any, first: int) -> list[tuple[int, float]]:
        """`errors` are those of the kept replications."""
        positions = _largest(cls.extremeness(errors))
        indices = positions if isinstance(kept, slice) else np.flatnonzero(kept)[positions]
        return list(zip((first + indices).tolist(), errors[positions].tolist(), strict=True))

    def merged(self, later: Self) -> Self:
        return dataclasses.replace(
            self,
            statuses=[a + b for a, b in zip(self.statuses, later.statuses, strict=True)],
            moments={name: own.merged(later.moments[name]) for name, own in self.moments.items()},
            histograms={name: own.merged(later.histograms[name]) for name, own in self.histograms.items()},
            failed=(self.failed + later.failed)[:NOTABLE],
            extreme=sorted(self.extreme + later.extreme, key=lambda x: -self.extremeness(x[1]))[:NOTABLE],
            furthest=sorted(self.furthest + later.furthest, key=lambda item: -reach(item[1]))[:1],
        )

    def measures(self) -> Measures:
        return {name: sums.average() for name, sums in self.moments.items()}

    def used(self, measure: str) -> int:
        """The number of replications behind a measure."""
        return self.moments[self.known_by].n

    def is_precise(self, wanted: float) -> bool:
        """Whether a study that runs until this precision may stop."""
        return self.moments[self.known_by].average()[1] <= wanted

    def typical_error(self) -> float:
        """The scale on which two routes are compared, beside the size of the numbers themselves."""
        return 0.0

    def extreme_share(self) -> float:
        """The share of a mean squared error that the `extreme` replications hold."""
        return 0.0

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {
            "histograms": {
                name: [part.tolist() for part in h.counted()[:2]] for name, h in self.histograms.items()
            }
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        moments = {name: Moments(*sums) for name, sums in stored["moments"].items()}
        histograms = {
            name: Histogram(np.array(bins, np.int64), np.array(counts, np.int64))
            for name, (bins, counts) in stored["histograms"].items()
        }
        return dataclasses.replace(cls(**stored), moments=moments, histograms=histograms)
