"""All that a cell remembers of its replications."""

import dataclasses
from typing import Any, NamedTuple, Self

import numpy as np

from jaxcens.studies.spec.cell import Cell
from jaxcens.summaries.catalogue import stored_series
from jaxcens.summaries.observations import Observations
from jaxcens.summaries.series import Context, Replicated, Series

SEVERAL_PEAKS = "several_peaks"


class Outputs(NamedTuple):
    """`results` and `truths` follow a cell's results. `observed` has the test's duration and failures."""

    results: list[Replicated]
    truths: list[Any]
    observed: list[Any]
    counters: dict[str, Any]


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

    @np.errstate(all="ignore")
    def is_precise(self, wanted: float) -> bool:
        return all(series.is_precise(wanted) for series in self.series)

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"series": [series.to_json() for series in self.series]}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        return cls(stored["replications"], list(map(stored_series, stored["series"])), stored["counters"])


@np.errstate(all="ignore")
def tally_of(first: int, outputs: Outputs, cell: Cell) -> Tally:
    """The sums of a run of replications that starts at index `first`."""
    others, asked = dict(zip(cell.names, outputs.results, strict=True)), cell.analyses[0]
    series: list[Series] = []
    for (names, result), truth, query in zip(others.items(), outputs.truths, cell.queries, strict=True):
        varies = bool(cell.scenario.drawn or query.target.law_size(1))
        context = Context(first, truth, varies, asked.level, asked.side, *cell.extras, names, others)
        series.append(query.method.result_type.of(result, context))
    series += map(Observations.of_values, outputs.observed)
    counters = {name: int(values.sum()) for name, values in outputs.counters.items()}
    return Tally(len(outputs.observed[0]), series, counters)
