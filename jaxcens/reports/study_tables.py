"""A study's tables: cells down, and methods across. In a journal's, each method has several measures."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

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

    def place(name: str) -> tuple[bool, ...]:
        return not name.startswith("true_"), name != "n", name != "m", name == "removals"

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


class _Entry(NamedTuple):
    """What a table has at one cell, method and measure. A user's method may apply under some plans alone."""

    text: str = MISSING
    value: float = np.nan
    error: float = np.nan
    is_best: bool = False


def _in_lower_case(title: str) -> str:
    return title[0].lower() + title[1:]


class _Layout:
    def __init__(self, results: Results, style: Style) -> None:
        self._results, self._style = results, style
        self._run = np.array(results.manifest["replications_run"])
        if style.journal:
            settings = _in_groups(results.cells)
        else:
            settings = swept(results).map(label)
            settings.insert(0, "cell", settings.index.map(str))
        self._stub_header = [style.symbol(name.removeprefix("true "), name) for name in settings]
        self._stubs = {cell: list(map(style.symbol, row)) for cell, *row in settings.itertuples()}

    def _short(self, measure: str) -> str:
        return self._style.symbol(measure, _ABBREVIATIONS.get(measure, MEASURES[measure]))

    def _abbreviations_note(self, measures: Sequence[str]) -> str:
        shortened = [name for name in measures if self._short(name) != MEASURES[name]]
        listed = "; ".join(f"{self._short(name)}: {_in_lower_case(MEASURES[name])}" for name in shortened)
        return listed and f"{listed}."

    def _errors_note(self, rows: pd.DataFrame) -> str:
        errors = rows.groupby("measure", sort=False).mcse.max().dropna()
        named = [f"{error:.2g} ({self._short(name)})" for name, error in errors.items()]
        listed = f"{errors.iloc[0]:.2g}" if len(errors) == rows.measure.nunique() == 1 else ", ".join(named)
        return listed and f"Largest Monte Carlo standard error: {listed}."

    def _left_out_note(self, rows: pd.DataFrame) -> str:
        shown = rows[rows.columns.intersection(Names._fields)].drop_duplicates()
        statuses = self._results.statuses.merge(shown)
        if self._style.journal:
            note = brief_failures_note(statuses, method_labels(statuses, self._style.symbol))
        else:
            note = failures_note(statuses)
        return note or f"{MARK} Replications without this number are left out."

    def _entries(self, rows: pd.DataFrame, methods: pd.Series) -> dict[tuple[int, str, str], _Entry]:
        texts = list(map(self._style.number, rows.value, rows.mcse))
        are_best = _best(self._results, rows.assign(text=texts)) if self._style.best else [False] * len(rows)
        lack_some = rows.used.to_numpy() < self._run[rows.cell.to_numpy() - 1]
        marked = [text + MARK if lacks else text for text, lacks in zip(texts, lack_some, strict=True)]
        places = zip(rows.cell, methods, rows.measure, strict=True)
        return dict(zip(places, map(_Entry, marked, rows.value, rows.mcse, are_best), strict=True))

    def table(self, title: str, rows: pd.DataFrame, methods: pd.Series, headings: pd.Series) -> Table:
        """`methods` names each row's method, and `headings` has that name as it is printed."""
        style, stub, entries = self._style, len(self._stub_header), self._entries(rows, methods)
        heading, measures = dict(zip(methods, headings, strict=True)), list(dict.fromkeys(rows.measure))
        present, shown_cells = {place[1:] for place in entries}, {place[0] for place in entries}
        columns = [column for column in itertools.product(heading, measures) if column in present]
        cells = [cell for cell in self._stubs if cell in shown_cells]
        body = [[entries.get((cell, *column), _Entry()) for column in columns] for cell in cells]
        stubs, groups = [self._stubs[cell] for cell in cells], frozenset[int]()
        if style.journal:
            stubs, groups = _without_repeats(stubs)

        of_methods = [heading[method] for method, _ in columns]
        of_measures = [self._short(measure) for _, measure in columns]
        has_several = len(measures) > 1
        over = [""] * stub + of_methods if has_several and (rows.method != OBSERVED).any() else []
        best = {(i, j) for i, row in enumerate(body) for j, entry in enumerate(row, stub) if entry.is_best}
        notes = [
            self._abbreviations_note(measures) if has_several else "",
            self._errors_note(rows) if style.decimals is not None else "",
            _BEST if best else "",
            self._left_out_note(rows) if any(x.text.endswith(MARK) for x in entries.values()) else "",
        ]
        return Table(
            header=self._stub_header + (of_measures if has_several else of_methods),
            rows=[own + [entry.text for entry in row] for own, row in zip(stubs, body, strict=True)],
            stub=stub,
            title=title,
            footnote=" ".join(filter(None, notes)),
            over=over,
            numbers=[
                [(x.value, x.error) if style.decimals is None else (x.value,) for x in row] for row in body
            ],
            best=frozenset(best),
            groups=groups,
        )


def _sets_of_measures(rows: pd.DataFrame, measures: Sequence[str], style: Style) -> Iterator[list[str]]:
    """Those of each table of one target. A journal's has all those of one kind of result."""
    is_a_statistic = (rows.method == OBSERVED).all()
    present = set(rows.measure)
    left = [name for name in (Statistics.titles if is_a_statistic else measures) if name in present]
    for together in [kind.titles for kind in KINDS] if style.journal else [[name] for name in left]:
        if own := [name for name in left if name in together]:
            left = [name for name in left if name not in own]
            yield own


def _title(measures: list[str], target: str) -> str:
    first, *others = (MEASURES[name] for name in measures)
    return f"{in_a_sentence([first, *map(_in_lower_case, others)])}: {target}"


def study_tables(results: Results, measures: Sequence[str], style: Style) -> list[Titled]:
    summary, layout, tables = results.summary, _Layout(results, style), []
    measures = list(dict.fromkeys(checked_measures(measures)))
    estimated, observed = summary[~is_of_the_test(summary)], summary[is_of_the_test(summary)]
    methods, headings = method_labels(summary), method_labels(summary, style.symbol)
    for target, of_target in estimated.groupby("target", sort=False):
        for own in _sets_of_measures(of_target, measures, style):
            rows = pd.concat([of_target[of_target.measure == name] for name in own])
            title = _title(own, style.symbol(target))
            table = layout.table(title, rows, methods[rows.index], headings[rows.index])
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
