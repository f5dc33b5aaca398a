"""A study's tables."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.errors import InputError
from jaxcens.inference.status import Status
from jaxcens.studies.cells import Cell
from jaxcens.studies.kept import read_kept
from jaxcens.studies.tally import NOTABLE, Tally

FIGURE_COLUMNS = ["target", "method", "prior"]
_OBSERVED = [("duration", "observed", ""), ("failures", "observed", "")]
_NOTABLE_COLUMNS = ["cell", *FIGURE_COLUMNS, "replication", "reason", "error"]


@dataclasses.dataclass(frozen=True, repr=False)
class Results:
    """`summary` has a row for each figure, `statuses` counts replications by status, and `notable`
    lists the first failed and the most extreme ones. `manifest` records the study and the machine."""

    summary: pd.DataFrame
    statuses: pd.DataFrame
    notable: pd.DataFrame
    manifest: dict[str, Any]
    folder: Path | None

    @property
    def notes(self) -> list[str]:
        return self.manifest["notes"]

    @property
    def cells(self) -> pd.DataFrame:
        """Each cell's settings, indexed by its number."""
        return self.summary.loc[:, :"min_failures"].drop_duplicates("cell").set_index("cell")

    def replications(self) -> pd.DataFrame:
        """Every estimate, if the study ran with `keep_replications`."""
        if self.folder is None:
            raise InputError("These results have no folder. Run with out= and keep_replications=True.")
        return read_kept(self.folder, self.manifest["cells"])

    def _wide(self) -> pd.DataFrame:
        shown = self.summary[self.summary.measure.isin(["bias", "rmse", "coverage", "length"])]
        index = ["cell", "target", "method", *["prior"] * bool(shown.prior.any())]
        return shown.pivot_table("value", index, "measure", "first", sort=False)

    def __repr__(self) -> str:
        return "\n".join(
            [
                "Study results. Every figure, with its error, is in .summary.",
                repr(self._wide()),
                *self.notes,
            ]
        )

    def _repr_html_(self) -> str:
        return self._wide().to_html(na_rep="", max_rows=60)


def _listed(numbers: list[int]) -> str:
    shown = ", ".join(map(str, numbers[:4])) + (f" and {len(numbers) - 4} more" if len(numbers) > 4 else "")
    return f"cell {shown}" if len(numbers) == 1 else f"cells {shown}"


def _notes(cells: list[Cell], tallies: list[Tally]) -> Iterator[str]:
    dominated: dict[tuple[str, ...], list[int]] = {}
    for cell, tally in zip(cells, tallies, strict=True):
        for figure, series in zip(cell.analysis.figures, tally.series, strict=False):
            # In a small study a few replications always hold a fair share.
            used = series.statuses[Status.OK]
            if used >= 50 and series.extreme_share() > np.clip(250 / used, 0.2, 0.7):
                dominated.setdefault(figure.names, []).append(cell.number)
    if dominated:
        places = "; ".join(
            f"{target} by {' '.join(method).strip()} in {_listed(numbers)}"
            for (target, *method), numbers in dominated.items()
        )
        yield (
            f"Warning: {NOTABLE} replications dominate the MSE of {places}. "
            "Such a mean or MSE may not exist: use median and median_abs_error."
        )
    wording = {
        "resamples_without_mle": "{:,} bootstrap resamples had no MLE and were left out, in {}.",
        "poorly_mixed": (
            "The chains mixed poorly or diverged in {:,} replications, in {}. Raise draws and warmup."
        ),
    }
    for name, sentence in wording.items():
        counts = {
            cell.number: count
            for cell, tally in zip(cells, tallies, strict=True)
            if (count := tally.counters.get(name))
        }
        if counts:
            yield sentence.format(sum(counts.values()), _listed(list(counts)))


def tabulate(
    cells: list[Cell], tallies: list[Tally], manifest: dict[str, Any], folder: Path | None
) -> Results:
    summary, statuses, notable = [], [], []
    with np.errstate(all="ignore"):
        for cell, tally in zip(cells, tallies, strict=True):
            for names, series in zip(
                [f.names for f in cell.analysis.figures] + _OBSERVED, tally.series, strict=True
            ):
                for measure, (value, mcse) in series.measures().items():
                    summary.append(
                        [
                            cell.number,
                            *cell.labels.values(),
                            *names,
                            measure,
                            value,
                            mcse,
                            series.statuses[Status.OK],
                        ]
                    )
                if names not in _OBSERVED:
                    statuses.append([cell.number, *names, *series.statuses])
                notable += [
                    [cell.number, *names, index, str(Status(code)), np.nan] for index, code in series.failed
                ]
                notable += [[cell.number, *names, index, "extreme", error] for index, error in series.extreme]
        notes = list(_notes(cells, tallies))
    return Results(
        pd.DataFrame(
            summary, columns=["cell", *cells[0].labels, *FIGURE_COLUMNS, "measure", "value", "mcse", "used"]
        ),
        pd.DataFrame(statuses, columns=["cell", *FIGURE_COLUMNS, *map(str, Status)]),
        pd.DataFrame(notable, columns=_NOTABLE_COLUMNS),
        manifest
        | {"complete": True, "notes": notes, "replications_run": [tally.replications for tally in tallies]},
        folder,
    )
