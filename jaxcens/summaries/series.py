"""One result over many replications. A kind of result is a subclass of `Series`."""

import abc
import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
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
    """`prior` is empty for a classical method, and `fitted` unless the study lists the families to fit.
    `level` is None unless the study lists its levels and the result depends on them."""

    target: str
    method: str
    prior: str = ""
    fitted: str = ""
    level: float | None = None

    def in_columns(self, columns: Iterable[str]) -> list[Any]:
        return [math.nan if (value := getattr(self, name)) is None else value for name in columns]


def name_columns(names: Iterable[Names]) -> list[str]:
    """Those of the tables."""
    names = list(names)
    fitted = ["fitted"] if any(each.fitted for each in names) else []
    level = ["level"] if any(each.level for each in names) else []
    return [*fitted, "target", "method", "prior", *level]


def names_in(row: Any) -> Names:
    """Those of a row of the tables."""
    level = getattr(row, "level", math.nan)
    return Names(
        row.target, row.method, row.prior, getattr(row, "fitted", ""), None if math.isnan(level) else level
    )


class Replicated(NamedTuple):
    """Arrays over replications: the status, and one for each of the `columns` of its kind. `further` has
    any other field of the result that an extra measure reads."""

    status: Any
    numbers: tuple[Any, ...]
    further: Mapping[str, Any] = {}

    def offsets(self, truth: np.ndarray, index: int) -> list[float]:
        """The `further` fields follow as they are, with 0 for a missing one."""
        further = (float(self.further[name][index]) for name in sorted(self.further))
        offsets = [float(each[index]) - float(truth[index]) for each in self.numbers]
        return offsets + [0.0 if math.isnan(value) else value for value in further]


class Context(NamedTuple):
    """What a result's sums may read besides itself. `others` has all the results of the same replications.
    `measures` and `baseline` are what a study adds."""

    truth: Any
    truth_varies: bool = False
    level: float = defaults.LEVEL
    side: str = defaults.SIDE
    measures: tuple[str, ...] = ()
    baseline: str | None = None
    names: Names = Names("", "")
    others: Mapping[Names, Replicated] = {}

    @property
    def xp(self) -> Any:
        """NumPy on the host, and `jax.numpy` on an accelerator."""
        return self.truth.__array_namespace__()


class Stream(NamedTuple):
    """A number from each replication. By default those with a result are `counted`.

    `higher` also sums the third and fourth powers, and `is_binned` also makes a histogram.
    """

    values: Any
    higher: bool = False
    is_binned: bool = False
    counted: Any = None


class Summands(NamedTuple):
    """All that is remembered of a result. The replications with the most extreme `errors` are listed, and
    the one with the largest of `reaches`. `unit` and `truth` are the series' own."""

    streams: dict[str, Stream]
    errors: Any = None
    reaches: Any = None
    truth: Any = 0.0
    unit: Any = 1.0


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
    # Those that a study must ask for.
    extra: ClassVar[tuple[str, ...]] = ()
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
    def summands(cls, result: Replicated, context: Context) -> Summands:
        """It works element by element with `context.xp`, so that an accelerator can make the same sums."""

    @classmethod
    def of(cls, result: Replicated, context: Context, indices: Sequence[int]) -> Self:
        """The sums of the replications with these indices, which rise."""
        status, summands = result.status, cls.summands(result, context)
        bad = np.flatnonzero(status != 0)
        kept = status == 0 if bad.size else slice(None)
        values = {
            name: stream.values[kept if stream.counted is None else stream.counted]
            for name, stream in summands.streams.items()
        }

        def with_offsets(rows: Iterable[int]) -> list[Offsets]:
            rows = (row for row in rows if status[row] == Status.OK)
            return [(int(indices[row]), result.offsets(context.truth, row)) for row in rows]

        extreme, furthest = [], []
        if summands.errors is not None:
            rows = _largest(cls.extremeness(summands.errors[kept]))
            rows = np.flatnonzero(status == 0)[rows] if bad.size else rows
            extreme = [(int(indices[row]), float(summands.errors[row])) for row in rows]
        if summands.reaches is not None:
            furthest = with_offsets([int(np.argmax(np.where(status == 0, summands.reaches, -1)))])
        return cls(
            statuses=[len(status) - len(bad), *np.bincount(status[bad], minlength=len(Status))[1:].tolist()],
            moments={name: Moments.of(values[name], x.higher) for name, x in summands.streams.items()},
            histograms={
                name: Histogram.of(values[name], float(summands.unit))
                for name, stream in summands.streams.items()
                if stream.is_binned
            },
            failed=[(int(indices[row]), int(status[row])) for row in bad[:NOTABLE].tolist()],
            extreme=extreme,
            truth=float(summands.truth),
            unit=float(summands.unit),
            earliest=with_offsets(row for row, x in enumerate(indices[:FIRST_STORED]) if x < FIRST_STORED),
            furthest=furthest,
        )

    @staticmethod
    def extremeness(errors: Any, xp: Any = np) -> Any:
        """It is never negative."""
        return abs(errors)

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
