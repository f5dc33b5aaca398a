"""A bare list of times under an optional title, and telling it from a table without a known header."""

import re
from collections.abc import Iterable

import numpy as np

from jaxcens.errors import InputError, check_limit
from jaxcens.files.cells import Column, Row, is_numbering
from jaxcens.files.clocks import is_duration, is_value, times, unmarked
from jaxcens.files.entries import marks_rule, unit_of
from jaxcens.files.layout import TaggedLayout
from jaxcens.files.names import role_of
from jaxcens.files.records import Records, note_on_types
from jaxcens.files.shape import WIDEST_TABLE, stands_for_value
from jaxcens.files.table import Notes


def _is_a_table(rows: list[list[str]], named: bool) -> bool:
    """Rows of one length may be a list set in columns, or a table whose header is missing or foreign."""
    width = max(map(len, rows))
    full = [cells for cells in rows if len(cells) == width]
    if width == 1 or len(rows) == 1:
        return named and width > 1
    columns = [Column("", 1, [], list(cells)) for cells in zip(*full, strict=True)]
    numbered = any(column.rough is not None and is_numbering(column.rough) for column in columns)
    if numbered or (len(full) > 2 and any(column.words <= {"0", "1"} for column in columns)):
        return True
    short = len(rows) - len(full)
    if short:
        # Only the last line of a list is short, and a table may have gaps anywhere.
        return (named and width <= WIDEST_TABLE) or (width == 2 and short > 1 and len(full) > 2)
    if named:
        return True
    whole = [all(re.fullmatch(r"\d+(\.0*)?|[A-Za-z]+", cell) for cell in column.cells) for column in columns]
    if any(whole):
        return width <= WIDEST_TABLE or not all(whole)
    return width < WIDEST_TABLE and len(rows) > width and not _is_sorted(columns)


def _is_sorted(columns: list[Column]) -> bool:
    """Whether the numbers rise along the rows or down the columns, as no two variables would."""
    if any(column.rough is None for column in columns):
        return False
    grid = np.array([column.rough for column in columns])
    return any(np.all(np.diff(values.ravel()) >= 0) for values in (grid, grid.T))


def list_records(
    titles: list[Row], body: list[Row], layout: TaggedLayout, notes: Notes, named: bool
) -> Records:
    """`named`: the last title has a name for each column."""
    if not body:
        raise InputError(
            "No times were found. Give a header such as 'time,status' with rows below it, or a list "
            "of numbers."
        )
    if layout.where or layout.ignore or layout.names_codes:
        raise InputError(
            "This is a list of times, with no columns to name. Add a header, or give --time-column 1."
        )
    heading = " ".join(titles[-1][1]) if titles else ""
    headed = role_of(heading) is not None
    if role_of(heading) in ("censored", "suspension"):
        raise InputError(
            f"Row {titles[-1][0]}: '{heading}' heads the only column. Add the failures beside it."
        )
    if not headed and layout.status_column is None and _is_a_table([cells for _, cells in body], named):
        raise InputError(
            f"Row {body[0][0]}: there are {max(len(cells) for _, cells in body)} columns, and no header that "
            "is recognised. If the first has the times, add --time-column 1. If the first two are an "
            "interval's ends, add --lower-column 1 --upper-column 2. If every number is a failure time, add "
            "--status-column none. If it is one column with decimal commas, add --decimal ,"
        )
    check_limit("rows", sum(len(cells) for _, cells in body))
    rows = [number for number, cells in body for _ in cells]
    every = [cell for _, cells in body for cell in cells]
    column = Column(heading if headed else "time", 1, rows, every, decimal=layout.decimal)
    note_on_types(column, notes)
    time, marked = times(column, layout)
    notes.titles(titles[: len(titles) - headed])
    reading = f"one list of {len(time):,} times{unit_of(layout)}; {marks_rule(marked)}"
    censored = marked * 1.0 if marked.any() else None
    return Records(np.array(rows), time, ~marked * 1.0, censored, None, list(notes), reading)


def from_cells(rows: Iterable[Row], layout: TaggedLayout, notes: Notes) -> Records:
    """A sheet of times. A cell of text may hold several."""

    def pieces(cell: str) -> list[str]:
        whole = type(cell) is not str or (is_value(cell) and ", " not in cell and " " not in unmarked(cell))
        return [cell] if whole or is_duration(cell) else re.split(r"[,;]?\s+|;", cell)

    filled = [(number, list(filter(None, cells))) for number, cells in rows]
    starts = (stands_for_value(pieces(cells[0])[0]) for _, cells in filled)
    start = next((index for index, is_data in enumerate(starts) if is_data), len(filled))
    for number, cells in filled[:start]:
        if sum(map(is_value, cells)) > 1:
            raise InputError(
                f"Row {number} mixes text with numbers. Put each variable in a column, under a header."
            )
    body = [(number, [piece for cell in cells for piece in pieces(cell)]) for number, cells in filled[start:]]
    return list_records(filled[:start], body, layout, notes, start > 0 and len(filled[start - 1][1]) > 1)
