"""A study's tables: cells down, and methods across. In a journal's, each method has several measures."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcens.digits import MISSING, with_error
from jaxcens.reports.study_rows import (
    Results,
    checked_measures,
    ideal_values,
    is_of_the_test,
    label,
    method_labels,
    statistics_in,
    swept,
)
from jaxcens.reports.study_words import brief_failures_note, failures_note
from jaxcens.reports.style import Style
from jaxcens.reports.tables import MARK, Table
from jaxcens.summaries.catalogue import KINDS, MAIN_MEASURES, MEASURES, USUAL_MEASURES
from jaxcens.summaries.observations import OBSERVED
from jaxcens.summaries.series import Names
from jaxcens.summaries.statistics import Statistics
from jaxcens.words import in_a_sentence

OF_THE_TEST = "The test: mean duration and failures"
_ABBREVIATIONS = {
    "sd": "SD",
    "mse": "MSE",
    "rmse": "RMSE",
    "median_abs_error": "MedAE",
    "mean_abs_error": "MAE",
    "relative_bias": "RB",
    "relative_mse": "RelMSE",
    "relative_abs_error": "RAE",
    "mean_std_error": "SE",
    "mean_risk": "Risk",
    "efficiency": "RE",
    "coverage": "CP",
    "length": "AL",
    "bound": "Bound",
    "miss_below": "Below",
    "miss_above": "Above",
    "rejection_rate": "Rejected",
    "rate": "Share",
}
# Which value of a measure is the best. The others have none: a high rejection rate may be a wrong size.
_LOWEST = (
    "sd",
    "mse",
    "rmse",
    "median_abs_error",
    "mean_abs_error",
    "relative_mse",
    "relative_abs_error",
    "length",
)
_HIGHEST = ("efficiency", "rate")
_NEAREST = ("bias", "relative_bias", "coverage", "miss_below", "miss_above")
_ROUNDING = 1e-12
_BEST = "Bold: the best in its row. It may lead by less than the Monte Carlo error."


class Titled(NamedTuple):
    """A table, with the target and the measures that it shows. `target` is empty for the test itself."""

    target: str
    measures: list[str]
    table: Table


def _best(results: Results, rows: pd.DataFrame) -> pd.Series:
    """Whether each row is the best of its cell, measure and level. One that prints alike is as good."""
    losses = [rows.value, -rows.value, (rows.value - ideal_values(results, rows)).abs()]
    kinds = [rows.measure.isin(names) & (rows.method != OBSERVED) for names in (_LOWEST, _HIGHEST, _NEAREST)]
    loss = pd.Series(np.select(kinds, losses, np.nan), rows.index).replace([np.inf, -np.inf], np.nan)
    contest = [rows[name] for name in ("cell", "measure", "level") if name in rows]
    rivals = loss.groupby(contest, dropna=False)
    is_least = np.isclose(loss, rivals.transform("min"), rtol=_ROUNDING, atol=0)
    winning = rows.text.where(is_least & (rivals.transform("count") > 1))
    return winning.notna() | (rows.text == winning.groupby(contest, dropna=False).transform("first"))


def _in_groups(cells: pd.DataFrame) -> pd.DataFrame:
    """A journal's stub: the truths, n and m, and the scheme last. Cells that start alike are together."""
    varied = [name for name in cells if cells[name].nunique(dropna=False) > 1]
    usual = [name for name in ("n", "m", "removals") if cells[name].map(label).any()]

    def place(name: str) -> int:
        return 0 if name.startswith("true_") else {"n": 1, "m": 2, "removals": 4}.get(name, 3)

    texts = cells[sorted(dict.fromkeys([*usual, *varied]), key=place) or [cells.columns[0]]].map(label)
    first_seen = [
        texts.groupby(list(texts)[:depth], sort=False).ngroup() for depth in range(1, texts.shape[1] + 1)
    ]
    return texts.iloc[np.lexsort(first_seen[::-1])].rename(columns=lambda x: x.replace("true_", "true ", 1))


def _without_repeats(stubs: list[list[str]]) -> tuple[list[list[str]], frozenset[int]]:
    """A setting is shown where it, or one before it, changes. A group starts where a leading one does."""
    shared = [0] + [
        len(list(itertools.takewhile(bool, map(str.__eq__, above[:-1], row))))
        for above, row in itertools.pairwise(stubs)
    ]
    groups = frozenset(index for index, count in enumerate(shared) if index and count < max(shared))
    return [[""] * count + row[count:] for row, count in zip(stubs, shared, strict=True)], groups


class _Layout:
    def __init__(self, results: Results, style: Style) -> None:
        self._results, self._style = results, style
        self._run = np.array(results.manifest["replications_run"])
        if style.journal:
            self._stubs = _in_groups(results.cells)
        else:
            self._stubs = swept(results).map(label)
            self._stubs.insert(0, "cell", self._stubs.index.map(str))

    def _short(self, measure: str) -> str:
        return self._style.symbol(measure, _ABBREVIATIONS.get(measure, MEASURES[measure]))

    def _footnote(self, rows: pd.DataFrame, names_measures: bool) -> str:
        style, parts = self._style, []
        by_measure = rows.groupby("measure", sort=False)
        if names_measures and (names := [x for x in by_measure.groups if self._short(x) != MEASURES[x]]):
            parts.append(
                "; ".join(f"{self._short(x)}: {MEASURES[x][0].lower()}{MEASURES[x][1:]}" for x in names) + "."
            )
        if style.decimals is not None and len(errors := by_measure.mcse.max().dropna()):
            each = [
                f"{x:.2g}" + (f" ({self._short(name)})" if names_measures else "")
                for name, x in errors.items()
            ]
            parts.append(f"Largest Monte Carlo standard error: {', '.join(each)}.")
        if rows.is_best.any():
            parts.append(_BEST)
        if rows.lacks_some.any():
            statuses = self._results.statuses.merge(
                rows[rows.columns.intersection(Names._fields)].drop_duplicates()
            )
            note = brief_failures_note(statuses, method_labels(statuses, style.symbol))
            note = note if style.journal else failures_note(statuses)
            parts.append(note or f"{MARK} Replications without this number are left out.")
        return " ".join(parts)

    def table(self, title: str, rows: pd.DataFrame, across: pd.Series, headings: pd.Series) -> Table:
        """`across` names each row's method, and `headings` has that name as it is printed."""
        style = self._style
        rows = rows.assign(text=list(map(style.number, rows.value, rows.mcse)))
        rows = rows.assign(
            is_best=style.best and _best(self._results, rows), lacks_some=rows.used < self._run[rows.cell - 1]
        )
        found = dict(zip(zip(rows.cell, across, rows.measure, strict=True), rows.itertuples(), strict=True))
        heading, present = dict(zip(across, headings, strict=True)), {key[1:] for key in found}
        columns = [x for x in itertools.product(heading, dict.fromkeys(rows.measure)) if x in present]
        settings = self._stubs[self._stubs.index.isin(rows.cell)]
        # A user's method may apply under some plans alone.
        body = [[found.get((cell, *column)) for column in columns] for cell in settings.index]
        stubs = [list(map(style.symbol, row)) for row in settings.to_numpy()]
        stubs, groups = _without_repeats(stubs) if style.journal else (stubs, frozenset())
        header = [style.symbol(name.removeprefix("true "), name) for name in settings]
        has_two_lines = style.journal and (rows.method != OBSERVED).any() and rows.measure.nunique() > 1
        by_measure = has_two_lines or (style.journal and len(heading) < len(columns))
        return Table(
            header + [self._short(measure) if by_measure else heading[name] for name, measure in columns],
            [
                stub + [x.text + MARK * x.lacks_some if x else MISSING for x in row]
                for stub, row in zip(stubs, body, strict=True)
            ],
            len(header),
            title,
            self._footnote(rows, by_measure),
            [""] * len(header) + [heading[name] for name, _ in columns] if has_two_lines else (),
            [[_numbers(x, style) for x in row] for row in body],
            frozenset(
                (i, j)
                for i, row in enumerate(body)
                for j, x in enumerate(row, len(header))
                if x and x.is_best
            ),
            groups,
        )


def _numbers(row: Any, style: Style) -> tuple[float, ...]:
    value, error = (row.value, row.mcse) if row else (np.nan, np.nan)
    return (value, error) if style.decimals is None else (value,)


def _sets_of_measures(rows: pd.DataFrame, measures: Sequence[str], style: Style) -> Iterator[list[str]]:
    """Those of each table of one target. A journal's has all those of one kind of result."""
    is_a_statistic = (rows.method == OBSERVED).all()
    left = [name for name in (Statistics.titles if is_a_statistic else measures) if name in set(rows.measure)]
    for together in [kind.titles for kind in KINDS] if style.journal else [[name] for name in left]:
        if own := [name for name in left if name in together]:
            left = [name for name in left if name not in own]
            yield own


def _title(measures: list[str], target: str) -> str:
    first, *others = (MEASURES[name] for name in measures)
    return f"{in_a_sentence([first, *(name[0].lower() + name[1:] for name in others)])}: {target}"


def study_tables(results: Results, measures: Sequence[str], style: Style) -> list[Titled]:
    summary, layout, tables = results.summary, _Layout(results, style), []
    measures = list(dict.fromkeys(checked_measures(measures)))
    estimated, observed = summary[~is_of_the_test(summary)], summary[is_of_the_test(summary)]
    for target, of_target in estimated.groupby("target", sort=False):
        for own in _sets_of_measures(of_target, measures, style):
            rows = pd.concat([of_target[of_target.measure == name] for name in own])
            title = _title(own, style.symbol(target))
            table = layout.table(title, rows, method_labels(rows), method_labels(rows, style.symbol))
            tables.append(Titled(target, own, table))
    table = layout.table(OF_THE_TEST, observed, observed.target, observed.target.map(style.symbol))
    return [*tables, Titled("", ["mean"], table)]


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
