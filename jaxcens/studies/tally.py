"""All that a cell remembers of its replications."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from jaxcens.studies.spec.cell import Cell
from jaxcens.studies.spec.extras import Extras
from jaxcens.summaries.catalogue import stored_series
from jaxcens.summaries.observations import OF_THE_TEST, Observations
from jaxcens.summaries.series import Context, Names, Replicated, Series
from jaxcens.summaries.sums import Moments

SEVERAL_PEAKS = "several_peaks"


class Outputs(NamedTuple):
    """`results` and `truths` follow a cell's results. `observed` has the test's duration and failures."""

    results: list[Replicated]
    truths: list[Any]
    observed: list[Any]
    counters: dict[str, Any]

    def by_result(self, targets: Sequence[int]) -> "Outputs":
        """A program gives one truth for each target. `targets` has that of each result."""
        return self._replace(truths=[self.truths[target] for target in targets])


def joined(positions: Sequence[Sequence[int]], parts: Sequence[Outputs]) -> Outputs:
    """A cell's outputs from those of its parts, each of which has the results at its `positions`."""
    found: dict[int, tuple[Replicated, Any]] = {}
    counters: dict[str, Any] = {}
    for own, outputs in zip(positions, parts, strict=True):
        found.update(zip(own, zip(outputs.results, outputs.truths, strict=True), strict=True))
        # Two parts may stand on the same fit.
        for name, values in outputs.counters.items():
            counters[name] = values.__array_namespace__().maximum(counters.get(name, False), values)
    results, truths = map(list, zip(*(found[index] for index in sorted(found)), strict=True))
    return Outputs(results, truths, parts[0].observed, counters)


@dataclasses.dataclass(frozen=True)
class Tally:
    """`series` follows the analysis's results, then the test's duration and failures."""

    replications: int
    series: list[Series]
    counters: dict[str, int]

    def merged(self, later: "Tally") -> "Tally":
        """Rounding depends on the order of merging, so the runner keeps to the order of the indices."""
        with np.errstate(all="ignore"):
            series = [own.merged(other) for own, other in zip(self.series, later.series, strict=True)]
        counters = {name: count + later.counters[name] for name, count in self.counters.items()}
        return Tally(self.replications + later.replications, series, counters)

    @property
    def moments(self) -> list[dict[str, Moments]]:
        """They are all that depends on the order of merging."""
        return [series.moments for series in self.series]

    @np.errstate(all="ignore")
    def is_precise(self, wanted: float) -> bool:
        return all(series.is_precise(wanted) for series in self.series)

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"series": [series.to_json() for series in self.series]}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        return cls(stored["replications"], list(map(stored_series, stored["series"])), stored["counters"])


class Layout(NamedTuple):
    """What a cell's sums depend on, besides its results. Like cells have the same."""

    names: tuple[Names, ...]
    kinds: tuple[type[Series], ...]
    truth_varies: tuple[bool, ...]
    level: float
    side: str
    extras: Extras

    @classmethod
    def of(cls, cell: Cell) -> Self:
        kinds = tuple(query.method.result_type for query in cell.queries)
        varies = tuple(bool(cell.scenario.drawn or query.target.law_size(1)) for query in cell.queries)
        asked = cell.analyses[0]
        return cls(tuple(cell.names), kinds, varies, asked.level, asked.side, cell.extras)

    @property
    def every_kind(self) -> list[type[Series]]:
        return [*self.kinds, *[Observations] * len(OF_THE_TEST)]

    def series_in(self, outputs: Outputs) -> Iterator[tuple[type[Series], Replicated, Context]]:
        others = dict(zip(self.names, outputs.results, strict=True))
        for kind, names, truth, varies in zip(
            self.kinds, self.names, outputs.truths, self.truth_varies, strict=True
        ):
            yield (
                kind,
                others[names],
                Context(truth, varies, names.level or self.level, self.side, *self.extras, names, others),
            )
        for values in outputs.observed:
            context = Context(values)
            yield Observations, Replicated(context.xp.zeros(len(values), np.int8), (values,)), context


@np.errstate(all="ignore")
def tally_of(indices: Sequence[int], outputs: Outputs, cell: Cell) -> Tally:
    """The sums of the replications with these indices, which rise."""
    series = [
        kind.of(result, context, indices) for kind, result, context in Layout.of(cell).series_in(outputs)
    ]
    return Tally(len(indices), series, {name: int(values.sum()) for name, values in outputs.counters.items()})
