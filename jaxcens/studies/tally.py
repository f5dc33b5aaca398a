"""All that a cell remembers of its replications, and the measures that come from it."""

import dataclasses
import math
from typing import Any, NamedTuple, Self

import numpy as np

from jaxcens.numerics.status import Status
from jaxcens.stages.analysis import Analysis
from jaxcens.studies.spec.extras import EFFICIENCY, EXTRA, PAIRED, Extras, efficiency, paired_sums
from jaxcens.studies.sums import Histogram, Moments, square_root

NOTABLE = 5
SEVERAL_PEAKS = "several_peaks"
# So many replications at the start of a cell have their results stored, for the spot check.
FIRST_STORED = 2


class Replicated(NamedTuple):
    """One figure over some replications. An estimator has no ends, and an interval no value."""

    status: Any
    value: Any = None
    lower: Any = None
    upper: Any = None


class Outputs(NamedTuple):
    """`results` follows an analysis's figures, and `truths` its targets. `observed` has the test's
    duration and failures."""

    results: list[Replicated]
    truths: list[Any]
    observed: list[Any]
    counters: dict[str, Any]


# A replication's index, and how far its estimate, or each end of its interval, lies above the truth.
Offsets = tuple[int, list[float]]


def offsets(result: Replicated, truth: np.ndarray, place: int) -> list[float]:
    numbers = (result.lower, result.upper) if result.value is None else (result.value,)
    return [float(each[place]) - float(truth[place]) for each in numbers]


def reach(ends: list[float]) -> float:
    """The distance from the truth to the furthest finite end."""
    return max((abs(end) for end in ends if math.isfinite(end)), default=0.0)


def _furthest(first: int, result: Replicated, truth: np.ndarray) -> list[Offsets]:
    """The interval that reaches furthest from the truth, if there is any."""
    distances = np.abs([result.lower - truth, result.upper - truth])
    reaches = np.where(np.isfinite(distances), distances, 0).max(axis=0)
    place = int(np.argmax(np.where(result.status == Status.OK, reaches, -1)))
    return [(first + place, offsets(result, truth, place))] if result.status[place] == Status.OK else []


def _largest(sizes: np.ndarray) -> np.ndarray:
    """The places of the largest few. A threshold from a small share spares sorting them all."""
    share = sizes[:: max(len(sizes) // 2048, 1)]
    threshold = np.partition(share, -NOTABLE)[-NOTABLE] if len(share) > NOTABLE else 0
    places = np.flatnonzero(sizes >= threshold)
    return places[np.argsort(-sizes[places], kind="stable")[:NOTABLE]]


@dataclasses.dataclass(frozen=True)
class Series:
    """One target under one method.

    `failed` lists the first replications without a result as (index, status), and `extreme` those of
    largest error as (index, error). `histograms` are in multiples of `unit`. For a fixed truth the
    estimates are `truth` plus the errors; a drawn truth, or an outcome, needs the estimates' own sums.
    `earliest` has the results of the cell's first replications, and `furthest` its most extreme interval.
    """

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
    def observed(cls, values: np.ndarray) -> Self:
        return cls([len(values)] + [0] * (len(Status) - 1), {"observed": Moments.of(values)})

    @classmethod
    def of(cls, first: int, result: Replicated, truth: np.ndarray, drawn: bool, side: str = "both") -> Self:
        """From a run of replications that starts at index `first`."""
        status = result.status
        bad = np.flatnonzero(status != 0)
        statuses = [len(status) - len(bad), *np.bincount(status[bad], minlength=len(Status))[1:].tolist()]
        failed = [(first + int(i), int(status[i])) for i in bad[:NOTABLE]]
        kept: Any = status == 0 if bad.size else slice(None)
        true = truth[kept].astype(float) if drawn else np.float64(truth[0])
        early = np.flatnonzero(status[: max(FIRST_STORED - first, 0)] == Status.OK).tolist()
        earliest = [(first + place, offsets(result, truth, place)) for place in early]
        if result.value is None:
            lower, upper = result.lower[kept], result.upper[kept]
            size = {"length": upper - lower} if side == "both" else {"bound": getattr(result, side)[kept]}
            sums = {"coverage": (lower <= true) & (true <= upper)} | size
            moments = {name: Moments.of(values) for name, values in sums.items()}
            furthest = _furthest(first, result, truth)
            return cls(statuses, moments, failed=failed, earliest=earliest, furthest=furthest)
        streams = {"error": result.value[kept] - true} | ({"estimate": result.value[kept]} if drawn else {})
        places = _largest(np.abs(streams["error"]))
        # Each place moves on by the failures before it.
        indices = first + places + np.searchsorted(bad - np.arange(len(bad)), places, side="right")
        centre = 0.0 if drawn else float(true)
        unit = abs(centre) or 1.0
        return cls(
            statuses,
            {name: Moments.of(values, higher=True) for name, values in streams.items()},
            {name: Histogram.of(values, unit) for name, values in streams.items()},
            failed,
            list(zip(indices.tolist(), streams["error"][places].tolist(), strict=True)),
            centre,
            unit,
            earliest,
        )

    def merged(self, later: "Series") -> "Series":
        return dataclasses.replace(
            self,
            statuses=[a + b for a, b in zip(self.statuses, later.statuses, strict=True)],
            moments={name: own.merged(later.moments[name]) for name, own in self.moments.items()},
            histograms={name: own.merged(later.histograms[name]) for name, own in self.histograms.items()},
            failed=(self.failed + later.failed)[:NOTABLE],
            extreme=sorted(self.extreme + later.extreme, key=lambda item: -abs(item[1]))[:NOTABLE],
            furthest=sorted(self.furthest + later.furthest, key=lambda item: -reach(item[1]))[:1],
        )

    def measures(self) -> dict[str, tuple[float, float]]:
        """Each measure's value and Monte Carlo standard error."""
        if "error" not in self.moments:
            return {
                "mean" if name == "observed" else name: sums.average() for name, sums in self.moments.items()
            }
        errors, own = self.moments["error"], "estimate" if "estimate" in self.moments else "error"
        mean, mean_error = self.moments[own].average()
        median, median_error = self.histograms[own].median()
        typical, typical_error = self.histograms["error"].absolute().median()
        return {
            "mean": (self.truth + mean, mean_error),
            "bias": errors.average(),
            "sd": self.moments[own].deviation(),
            "mse": errors.mean_square(),
            "rmse": square_root(*errors.mean_square()),
            "median": (self.truth + self.unit * median, self.unit * median_error),
            "median_abs_error": (self.unit * typical, self.unit * typical_error),
        } | self._extra_measures()

    def _extra_measures(self) -> dict[str, tuple[float, float]]:
        measures = {name: self.moments[name].average() for name in EXTRA if name in self.moments}
        if PAIRED[0] in self.moments:
            measures[EFFICIENCY] = efficiency(*(self.moments[name] for name in PAIRED))
        return measures

    def used(self, measure: str) -> int:
        """The number of replications behind a measure."""
        return self.moments[PAIRED[0]].n if measure == EFFICIENCY else self.statuses[Status.OK]

    def extreme_share(self) -> float:
        """The share of the squared error that the `extreme` replications hold."""
        if not self.extreme:
            return 0.0
        total = self.moments["error"].about(0)[0]
        return float(
            np.nan_to_num(
                np.sum(np.square([error for _, error in self.extreme])) / total, nan=np.isinf(total)
            )
        )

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


@dataclasses.dataclass(frozen=True)
class Tally:
    """`series` follows the analysis's figures, then the test's duration and failures."""

    replications: int
    series: list[Series]
    counters: dict[str, int]

    def merged(self, later: "Tally") -> "Tally":
        """Rounding depends on the order of merging, so the runner keeps to the order of the indices."""
        with np.errstate(all="ignore"):
            series = [own.merged(other) for own, other in zip(self.series, later.series, strict=True)]
        counters = {name: count + later.counters[name] for name, count in self.counters.items()}
        return Tally(self.replications + later.replications, series, counters)

    def is_precise(self, wanted: float) -> bool:
        """Whether each RMSE is known to this share of itself, and each coverage to this much."""
        for series in self.series:
            if "error" in series.moments:
                with np.errstate(all="ignore"):
                    value, error = square_root(*series.moments["error"].mean_square())
                if not error <= wanted * value:
                    return False
            elif "coverage" in series.moments and not series.moments["coverage"].average()[1] <= wanted:
                return False
        return True

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"series": [series.to_json() for series in self.series]}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        return cls(stored["replications"], list(map(Series.from_json, stored["series"])), stored["counters"])


def _extra_sums(place: int, outputs: Outputs, analysis: Analysis, extras: Extras) -> dict[str, Moments]:
    result, truth = outputs.results[place], outputs.truths[analysis.entries[place].target].astype(float)

    def errors(result: Replicated) -> np.ndarray:
        return np.where(result.status == Status.OK, result.value - truth, np.nan)

    kept = result.status == Status.OK
    sums = {name: Moments.of(EXTRA[name](errors(result), truth)[kept]) for name in extras.measures}
    rival = extras.rival(analysis, place)
    return sums if rival is None else sums | paired_sums(errors(result), errors(outputs.results[rival]))


def tally_of(first: int, outputs: Outputs, analysis: Analysis, extras: Extras, drawn: bool) -> Tally:
    """The sums of a run of replications that starts at index `first`."""
    series = []
    with np.errstate(all="ignore"):
        for place, (entry, result) in enumerate(zip(analysis.entries, outputs.results, strict=True)):
            varies = drawn or analysis.targets[entry.target].is_prediction
            series.append(Series.of(first, result, outputs.truths[entry.target], varies, analysis.side))
            if any(extras) and not entry.method.is_interval:
                series[-1].moments.update(_extra_sums(place, outputs, analysis, extras))
        series += map(Series.observed, outputs.observed)
    counters = {name: int(values.sum()) for name, values in outputs.counters.items()}
    return Tally(len(outputs.observed[0]), series, counters)
