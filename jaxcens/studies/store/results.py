"""A study's tables."""

import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcens.analyses.explain_prediction import usual_reason
from jaxcens.display import View, Viewed
from jaxcens.errors import InputError
from jaxcens.families.support import rounding_advice, traits
from jaxcens.lifetimes.model import families_in
from jaxcens.numerics.status import Status
from jaxcens.reports.study_rows import method_labels
from jaxcens.reports.study_words import partial_notice
from jaxcens.reports.views import full_view
from jaxcens.studies.spec.cell import Cell
from jaxcens.studies.spec.study import Study
from jaxcens.studies.store.kept import read_kept
from jaxcens.studies.tally import SEVERAL_PEAKS, Tally
from jaxcens.summaries.observations import OF_THE_TEST
from jaxcens.summaries.series import NOTABLE, Names, name_columns
from jaxcens.text import terminal_width


@dataclasses.dataclass(frozen=True, repr=False)
class Results(Viewed):
    """`summary` has a row for each result, `statuses` counts replications by status, and `notable`
    lists the first failed and the most extreme ones. `manifest` records the study and the machine."""

    maker = "run"

    summary: pd.DataFrame
    statuses: pd.DataFrame
    notable: pd.DataFrame
    manifest: dict[str, Any]
    folder: Path | None
    _study: Study | None = None

    @property
    def notes(self) -> list[str]:
        """What a reader of the results must know, starting with the replications that had no result."""
        return [*partial_notice(self), *_missing_notes(self.statuses), *self.manifest["notes"]]

    @property
    def cells(self) -> pd.DataFrame:
        """Each cell's settings, indexed by its number."""
        return self.summary.loc[:, :"min_failures"].drop_duplicates("cell").set_index("cell")

    def replications(self) -> pd.DataFrame:
        """Every estimate, if the study ran with `keep_replications`."""
        if self.folder is None:
            raise InputError("These results have no folder. Run with out= and keep_replications=True.")
        return read_kept(self.folder, self.manifest["cells"])

    def view(self) -> View:
        return full_view(self, terminal_width())

    def _repr_html_(self) -> str:
        return full_view(self, None).html()


def listed_numbers(noun: str, numbers: list[int]) -> str:
    shown = ", ".join(map(str, numbers[:4])) + (f" and {len(numbers) - 4} more" if len(numbers) > 4 else "")
    return f"{noun} {shown}" if len(numbers) == 1 else f"{noun}s {shown}"


def listed_cells(numbers: list[int]) -> str:
    return listed_numbers("cell", numbers)


def _missing_notes(statuses: pd.DataFrame) -> Iterator[str]:
    causes = [str(status) for status in Status]
    for cause in causes[1:]:
        hit = statuses[statuses[cause] > 0]
        if len(hit):
            # Results that share a fit miss the same replications, so a cell counts its worst result.
            worst = hit.loc[hit.groupby("cell")[cause].idxmax()]
            methods = ", ".join(dict.fromkeys(method_labels(hit)))
            targets = list(dict.fromkeys(hit.target))
            of = f" of {', '.join(targets)}" if len(targets) < statuses.target.nunique() else ""
            most = "" if hit.groupby("cell")[cause].nunique().max() == 1 else "up to "
            yield (
                f"In {listed_cells(worst.cell.tolist())}, {most}{worst[cause].sum():,} of "
                f"{worst[causes].to_numpy().sum():,} replications have the status {cause}, and are left out "
                f"of the figures{of} for {methods}."
            )


def undefined_notes(cells: Sequence[Cell], tallies: Sequence[Tally]) -> Iterator[str]:
    """The likely reason for each `undefined`, and its cure. Results with one reason are named together."""
    reasons: dict[str, dict[str, dict[str, None]]] = {}
    for cell, tally in zip(cells, tallies, strict=True):
        for (target, method, *_), series in zip(cell.queries, tally.series, strict=False):
            if series.statuses[Status.UNDEFINED]:
                methods = reasons.setdefault(usual_reason(target, method), {})
                methods.setdefault(method.name, {})[target.name] = None
    for reason, methods in reasons.items():
        results = "; ".join(f"{method} for {', '.join(targets)}" for method, targets in methods.items())
        yield f"Why a result is undefined ({results}): {reason}"


def precision_notes(family: type, tallies: list[Tally]) -> Iterator[str]:
    doubtful = (Status.NOT_CONVERGED, Status.UNDEFINED)
    if any(series.statuses[code] for tally in tallies for series in tally.series for code in doubtful):
        for each in (each for each in families_in(family) if traits(each).rounds):
            yield f"Lost precision may be why some results are missing. {rounding_advice(each)}"


class _Finished(NamedTuple):
    """A cell as the manifest's outline has it, with its sums."""

    number: int
    labels: list[Any]
    queries: list[Names]
    tally: Tally


def _left_out_notes(cells: list[_Finished]) -> Iterator[str]:
    affected: dict[tuple[str, str], dict[int, int]] = {}
    for cell in cells:
        for names, series in zip(cell.queries, cell.tally.series, strict=False):
            if series.why_left_out and (count := series.statuses[Status.OK] - series.used(series.known_by)):
                counts = affected.setdefault((names.method, series.why_left_out), {})
                counts[cell.number] = max(count, counts.get(cell.number, 0))
    for (method, reason), counts in affected.items():
        yield (
            f"In {listed_cells(list(counts))}, {sum(counts.values()):,} replications with a fit are left out "
            f"of the figures for {method}: {reason}."
        )


def _notes(cells: list[_Finished]) -> Iterator[str]:
    dominated: dict[Names, list[int]] = {}
    for cell in cells:
        for names, series in zip(cell.queries, cell.tally.series, strict=False):
            # In a small study a few replications always hold a fair share.
            used = series.statuses[Status.OK]
            if used >= 50 and series.extreme_share() > np.clip(250 / used, 0.2, 0.7):
                dominated.setdefault(names, []).append(cell.number)
    if dominated:
        places = "; ".join(
            f"{names.target} by {' '.join(filter(None, names[1:4]))} in {listed_cells(numbers)}"
            for names, numbers in dominated.items()
        )
        yield (
            f"Warning: {NOTABLE} replications dominate the MSE of {places}. "
            "Such a mean or MSE may not exist: use median and median_abs_error."
        )
    wording = {
        SEVERAL_PEAKS: (
            "The likelihood had several peaks in {:,} replications, in {}. The highest was taken, "
            "and among peaks of one height the one nearest the truth."
        ),
        "resamples_without_mle": "{:,} bootstrap resamples had no MLE and were left out, in {}.",
        "left_to_nuts": "Importance sampling failed its check in {:,} replications, in {}, so NUTS was used.",
        "poorly_mixed": (
            "The chains mixed poorly or diverged in {:,} replications, in {}. Raise draws and warmup."
        ),
    }
    for name, sentence in wording.items():
        counts = {cell.number: count for cell in cells if (count := cell.tally.counters.get(name))}
        if counts:
            yield sentence.format(sum(counts.values()), listed_cells(list(counts)))


def tabulate(
    tallies: Sequence[Tally | None],
    manifest: dict[str, Any],
    folder: Path | None,
    run_notes: Sequence[str] = (),
) -> Results:
    """`tallies` follows the manifest's cells. One that is None is unfinished, and is left out."""
    outline = manifest["outline"]
    cells = [
        _Finished(number, labels, [Names(*x) for x in outline["figures"][layout]], tally)
        for number, ((layout, *labels), tally) in enumerate(zip(outline["cells"], tallies, strict=True), 1)
        if tally is not None
    ]
    summary, statuses, notable = [], [], []
    named = name_columns(names for cell in cells for names in cell.queries)
    with np.errstate(all="ignore"):
        for number, labels, queries, tally in cells:
            for whole, series in zip([*queries, *OF_THE_TEST], tally.series, strict=True):
                names = whole.in_columns(named)
                for measure, (value, mcse) in series.measures().items():
                    summary.append([number, *labels, *names, measure, value, mcse, series.used(measure)])
                if whole not in OF_THE_TEST:
                    statuses.append([number, *names, *series.statuses])
                notable += [
                    [number, *names, index, str(Status(code)), np.nan] for index, code in series.failed
                ]
                notable += [[number, *names, index, "extreme", error] for index, error in series.extreme]
        notes = [*_left_out_notes(cells), *_notes(cells), *run_notes]
    for name in sorted({*manifest["fixed"].get("extra", ())} - {row[-4] for row in summary}):
        notes.append(f"No method of this study gave a {name}, so it is in no table.")
    columns = ["cell", *outline["columns"], *named, "measure", "value", "mcse", "used"]
    run = [tally.replications if tally else 0 for tally in tallies]
    return Results(
        pd.DataFrame(summary, columns=columns),
        pd.DataFrame(statuses, columns=["cell", *named, *map(str, Status)]),
        pd.DataFrame(notable, columns=["cell", *named, "replication", "reason", "error"]),
        manifest | {"notes": notes, "replications_run": run},
        folder,
    )
