"""A study's results for a screen: in full, or in brief."""

import dataclasses

import pandas as pd

from jaxcens.digits import significant
from jaxcens.display import View, grid_of
from jaxcens.reports.study_rows import Results, main_rows, method_labels
from jaxcens.reports.study_tables import single_cell_table, study_tables
from jaxcens.reports.study_words import LEGEND, preamble, title_of
from jaxcens.reports.style import Style
from jaxcens.reports.tables import Table, shortened, split_columns
from jaxcens.summaries.catalogue import MAIN_MEASURES

_MOST_ROWS = 400
_LONGEST_SETTING = 26
_THE_REST = "The other tables are in the HTML report."


def _tables(results: Results) -> tuple[list[Table], bool]:
    """As many tables as suit a screen, and whether any are left out."""
    if len(results.cells) == 1:
        return [single_cell_table(results)], False
    tables = [each.table for each in study_tables(results, MAIN_MEASURES, Style())]
    shown = tables[: _MOST_ROWS // len(results.cells) + 1]
    return [shortened(table, _LONGEST_SETTING) for table in shown], len(shown) < len(tables)


def full_view(results: Results, width: int | None) -> View:
    """Tables that are wider than `width` are split."""
    tables, cut_short = _tables(results)
    if width is not None:
        tables = [part for table in tables for part in split_columns(table, width, 2)]
    return View(
        [title_of(results), *preamble(results), LEGEND],
        tables,
        [_THE_REST, *results.notes] if cut_short else results.notes,
    )


def _range(values: pd.Series) -> str:
    return " to ".join(dict.fromkeys(significant(end, 3) for end in (values.min(), values.max())))


def brief_view(results: Results) -> View:
    """A line for each target and method."""
    figures = main_rows(results.summary)
    rows = [
        {"target": target, "method": method}
        | {measure: _range(own.value[own.measure == measure]) for measure in (*MAIN_MEASURES, "mean")}
        for (target, method), own in figures.groupby(["target", method_labels(figures)], sort=False)
    ]
    footnote = f"The lowest and highest over {len(results.cells)} cells. The report has each, with its error."
    grid = dataclasses.replace(grid_of(rows, footnote=footnote if len(results.cells) > 1 else ""), stub=2)
    return View([title_of(results), *preamble(results)], [grid], results.notes)
