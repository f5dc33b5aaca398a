"""A study as journals lay it out: a table for each target and measure, cells down and methods across."""

import dataclasses
import types
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd

from jaxcens.censoring.plan import DEFAULTS, LESS_USUAL_SETTINGS, SETTINGS, Plan, describe, end_rule
from jaxcens.censoring.plans import OWN_SETTINGS
from jaxcens.digits import with_error
from jaxcens.display import Grid
from jaxcens.errors import unknown
from jaxcens.lifetimes.stress import with_default_units
from jaxcens.numerics.status import Status
from jaxcens.requests.plans import GENERATOR
from jaxcens.summaries.catalogue import MAIN_MEASURES, MEASURES, USUAL_MEASURES
from jaxcens.summaries.observations import OBSERVED, OF_THE_TEST
from jaxcens.summaries.series import Names
from jaxcens.summaries.statistics import Statistics
from jaxcens.words import plain, spell_number

LEGEND = "In brackets: the Monte Carlo standard error, in units of the last digit."
MARK = "*"
_LESS_USUAL = (*OWN_SETTINGS, *LESS_USUAL_SETTINGS, GENERATOR)
_CELLS_IN_A_FOOTNOTE = 12


class Results(Protocol):
    """What a report reads of a study's results."""

    @property
    def summary(self) -> pd.DataFrame: ...
    @property
    def statuses(self) -> pd.DataFrame: ...
    @property
    def cells(self) -> pd.DataFrame: ...
    @property
    def manifest(self) -> dict[str, Any]: ...
    @property
    def notes(self) -> list[str]: ...


@dataclasses.dataclass(frozen=True)
class Table(Grid):
    """`numbers` has the value and the error behind each cell after the stub."""

    numbers: list[list[float]] = dataclasses.field(default_factory=list)


def label(value: object) -> str:
    return value if isinstance(value, str) else "" if pd.isna(value) else spell_number(value)  # type: ignore[arg-type]


def swept(results: Results) -> pd.DataFrame:
    """The settings that differ between cells."""
    cells = results.cells
    return cells.loc[:, cells.nunique(dropna=False) > 1].rename(
        columns=lambda name: name.replace("true_", "true ", 1)
    )


def method_labels(rows: pd.DataFrame) -> pd.Series:
    fitted = rows.fitted.map(lambda name: f"{name}: " if name else "") if "fitted" in rows else ""
    return fitted + rows.method + rows.prior.map(lambda prior: f" [{prior}]" if prior else "")


def is_of_the_test(summary: pd.DataFrame) -> pd.Series:
    return (summary.method == OBSERVED) & summary.target.isin([names.target for names in OF_THE_TEST])


def statistics_in(summary: pd.DataFrame) -> pd.DataFrame:
    return summary[(summary.method == OBSERVED) & ~is_of_the_test(summary)]


def main_rows(summary: pd.DataFrame) -> pd.DataFrame:
    """Those for a screen or a plot."""
    is_a_statistic = summary.index.isin(statistics_in(summary).index)
    return summary[summary.measure.isin(MAIN_MEASURES) | (is_a_statistic & (summary.measure == "mean"))]


def title_of(results: Results) -> str:
    manifest = results.manifest
    title = (
        manifest["study"]["title"] or f"Monte Carlo study: {with_default_units(manifest['fixed']['family'])}"
    )
    return title if manifest["complete"] else f"{title} (partial)"


def partial_notice(results: Results) -> list[str]:
    shown, every = len(results.cells), len(results.manifest["cells"])
    notice = f"Partial results: the run has not finished, and {shown} of its {every} cells are shown."
    return [] if results.manifest["complete"] else [notice]


def preamble(results: Results) -> list[str]:
    """What all the cells share."""
    cells, fixed = results.cells, results.manifest["fixed"]
    is_shared = cells.nunique(dropna=False) == 1
    shared = cells.loc[:, is_shared].iloc[0] if is_shared.any() else {}
    truths = [
        f"{name.removeprefix('true_')} = {label(value)}"
        for name, value in shared.items()
        if name.startswith("true_")
    ]
    known = f"; known: {', '.join(fixed['known'])}" if fixed["known"] and "fit" not in fixed else ""
    if all(name in shared for name in SETTINGS) and cells.columns.intersection(_LESS_USUAL).empty:
        plan = describe(Plan(**cells[list(SETTINGS)].to_dict("records")[0]))
    elif GENERATOR in cells:
        common = [
            f"{k} = {label(v)[:120]}" for k, v in shared.items() if label(v) and not k.startswith("true_")
        ]
        plan = "; ".join(common) or "as in each cell"
    else:
        common = [
            f"{k} = {label(v)[:120]}"
            for k, v in shared.items()
            if k in (*_LESS_USUAL, *SETTINGS) and v != DEFAULTS.get(k)
        ]
        used = ["m", *(name for name, default in DEFAULTS.items() if (cells[name] != default).any())]
        end = end_rule({name: name for name in used})
        if "remove_at" in cells:
            end += ", or at the last of remove_at"
        plan = "; ".join([*common, end])
    counts = [count for count in results.manifest["replications_run"] if count]
    runs = " to ".join(f"{count:,}" for count in sorted({min(counts), max(counts)}))
    intervals = f"{fixed['side']} bounds" if "side" in fixed else "intervals"
    level = f"; {fixed['level']:.4g} {intervals}" if (results.summary.measure == "coverage").any() else ""
    if (results.summary.measure == "rejection_rate").any():
        level += f"; tests reject at {1 - fixed['level']:.4g}"
    baseline = f"Efficiency is the MSE of {fixed.get('baseline')} over the method's, where both exist."
    return [
        f"Lifetime: {', '.join([with_default_units(fixed['family']), *truths])}{known}.",
        *([f"Fitted: {'; '.join(_fit(*each) for each in fixed['fit'])}."] if "fit" in fixed else []),
        f"Plan: {plan}.",
        f"{runs} replications a cell; seed {fixed['seed']}; {fixed['precision']}{level}.",
        *([baseline] if "baseline" in fixed else []),
        *_checked(results.manifest),
    ]


def _fit(name: str, fit: dict[str, Any]) -> str:
    known = [f"{x} = {label(fit['held'][x])}" if x in fit["held"] else f"{x} known" for x in fit["known"]]
    details = [
        *([] if fit["model"].partition(" (")[0] == name else [fit["model"].partition(" (")[0]]),
        *known,
    ]
    return f"{name} ({', '.join(details)})" if details else name


def _checked(manifest: dict[str, Any]) -> list[str]:
    """Folders of earlier versions, and unfinished ones, have no record of a check."""
    checked, parts = manifest.get("checked", {}), []
    if count := checked.get("replications"):
        difference = checked["largest_difference"]
        parts.append(f"{count:,} replications computed again, with a largest difference of {difference:.1g}")
    if plain := checked.get("plain_cells"):
        parts.append(f"{len(plain)} of {len(manifest['cells'])} cells run by the plain route")
    return [f"Checked: {'; '.join(parts)}."] if parts else []


def failures_note(statuses: pd.DataFrame) -> str:
    """Which replications had no result, by cell. Methods with the same counts are named together."""
    causes = [str(status) for status in Status if status != Status.OK]
    if not statuses[causes].to_numpy().any():
        return ""
    groups: dict[tuple[int, str], list[str]] = {}
    for method, (_, row) in zip(method_labels(statuses), statuses.iterrows(), strict=True):
        if counts := ", ".join(f"{row[cause]:,} {cause}" for cause in causes if row[cause]):
            groups.setdefault((row.cell, counts), []).append(method)
    several = method_labels(statuses).nunique() > 1
    named = {
        key: (f" ({', '.join(dict.fromkeys(methods))})" if several else "") for key, methods in groups.items()
    }
    parts = [f"cell {cell}{methods}: {counts}" for (cell, counts), methods in named.items()]
    rest = (
        f"; and {len(parts) - _CELLS_IN_A_FOOTNOTE} more in statuses.csv"
        if len(parts) > _CELLS_IN_A_FOOTNOTE
        else ""
    )
    return (
        f"{MARK} Replications without a result are left out: {'; '.join(parts[:_CELLS_IN_A_FOOTNOTE])}{rest}."
    )


def _table(
    results: Results, settings: pd.DataFrame, title: str, rows: pd.DataFrame, columns: pd.Series
) -> Table:
    run = results.manifest["replications_run"]
    figures = dict(zip(zip(rows.cell, columns, strict=True), rows.itertuples(), strict=True))
    names, body, numbers = list(dict.fromkeys(columns)), [], []
    stubs = dict(zip(settings.index, settings.to_numpy(object), strict=True))
    for cell in dict.fromkeys(rows.cell):
        # A user's method may apply under some plans alone.
        absent = types.SimpleNamespace(value=np.nan, mcse=np.nan, used=run[cell - 1])
        found = [figures.get((cell, name), absent) for name in names]
        texts = [with_error(row.value, row.mcse) + MARK * (row.used < run[cell - 1]) for row in found]
        body.append([str(cell), *map(label, stubs[cell]), *texts])
        numbers.append([number for row in found for number in (row.value, row.mcse)])
    footnote = ""
    if any(row.used < run[row.cell - 1] for row in figures.values()):
        own = rows[rows.columns.intersection(Names._fields)].drop_duplicates()
        footnote = failures_note(results.statuses.merge(own))
    return Table(["cell", *settings, *names], body, 1 + settings.shape[1], title, footnote, numbers)


def checked_measures(measures: Sequence[str]) -> list[str]:
    names = [plain(measure).replace("-", "_") for measure in measures]
    for name in set(names) - MEASURES.keys():
        raise unknown("measure", name, MEASURES)
    return names


def study_tables(results: Results, measures: Sequence[str] = USUAL_MEASURES) -> list[Table]:
    summary, settings, tables = results.summary, swept(results), []
    estimated, observed = summary[~is_of_the_test(summary)], summary[is_of_the_test(summary)]
    for target, of_target in estimated.groupby("target", sort=False):
        is_a_statistic = (of_target.method == OBSERVED).all()
        for measure in Statistics.titles if is_a_statistic else checked_measures(measures):
            if len(rows := of_target[of_target.measure == measure]):
                tables.append(
                    _table(results, settings, f"{MEASURES[measure]}: {target}", rows, method_labels(rows))
                )
    return [
        *tables,
        _table(results, settings, "The test: mean duration and failures", observed, observed.target),
    ]


def single_cell_table(results: Results) -> Table:
    """With one cell there is room to put the measures across."""
    summary, run = results.summary, max(results.manifest["replications_run"])
    shown = {"mean", *USUAL_MEASURES, *MAIN_MEASURES} - {"mse"} | set(statistics_in(summary).measure)
    names = [name for name in MEASURES if name in shown & set(summary.measure)]
    rows = []
    for (target, method), figures in summary.groupby([summary.target, method_labels(summary)], sort=False):
        texts = {row.measure: with_error(row.value, row.mcse) for row in figures.itertuples()}
        rows.append(
            [target, method + MARK * int(figures.used.min() < run), *(texts.get(name, "") for name in names)]
        )
    return Table(["target", "method", *names], rows, 2, footnote=failures_note(results.statuses))


def shortened(table: Table, longest: int) -> Table:
    """The table with long settings, such as schemes, cut short."""
    rows = [
        [text if len(text) <= longest else text[: longest - 1] + "…" for text in row] for row in table.rows
    ]
    return dataclasses.replace(table, rows=rows)


def split_columns(table: Table, width: int, padding: int) -> list[Table]:
    """The table in as many even parts as it takes to fit `width` characters. Each repeats the stub."""
    sizes = [max(map(len, column)) + padding for column in zip(table.header, *table.rows, strict=True)]
    room = max(width + padding - sum(sizes[: table.stub]), width // 3)
    numeric = range(table.stub, len(sizes))
    for count in range(1, len(numeric) + 1):
        parts = [part.tolist() for part in np.array_split(numeric, count)]
        if all(sum(sizes[i] for i in part) <= room for part in parts):
            break

    def part(columns: list[int]) -> Table:
        header, *rows = (
            [row[i] for i in [*range(table.stub), *columns]] for row in [table.header, *table.rows]
        )
        title = table.title + (" (continued)" if columns is not parts[0] and table.title else "")
        return Table(header, rows, table.stub, title, table.footnote if columns is parts[-1] else "")

    return list(map(part, parts))
