"""A table's rows as columns, with an account of every row that is left out."""

import dataclasses
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxcens.errors import LIMITS, InputError, check_limit, unknown
from jaxcens.files.cells import Column, Row, is_number, meanings_in
from jaxcens.files.layout import Layout, conditions
from jaxcens.files.names import bare
from jaxcens.files.shape import Shape, is_rule, width

SUMMARY_ROW = re.compile(r"((grand |sub)?totals?|sum|mean|average):?", re.IGNORECASE)
_ROWS_AT_ONCE = 256
_RANGES_SHOWN, _TITLES_SHOWN, _VALUES_SHOWN = 8, 3, 8


def row_list(rows: list[int]) -> str:
    """`Row 4`, or `Rows 4, 7 to 9`."""
    runs = [[row for _, row in run] for _, run in itertools.groupby(enumerate(rows), lambda x: x[1] - x[0])]
    parts = [str(run[0]) if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs[:_RANGES_SHOWN]]
    rest = sum(map(len, runs[_RANGES_SHOWN:]))
    return f"Row{'s' if len(rows) > 1 else ''} {', '.join(parts)}" + (f" and {rest:,} more" if rest else "")


class Notes:
    """What the reader has to say: sentences, and the rows that it left out, by reason."""

    def __init__(self) -> None:
        self._sentences: list[str] = []
        self._skipped: dict[str, list[int]] = {}

    def add(self, *sentences: str) -> None:
        self._sentences += sentences

    def skip(self, reason: str, *rows: int) -> None:
        self._skipped.setdefault(reason, []).extend(rows)

    def titles(self, rows: list[Row]) -> None:
        for number, cells in rows[:_TITLES_SHOWN]:
            self.add(f"Row {number} is read as a title: '{', '.join(filter(None, cells))[:60]}'.")
        self.skip("above the data", *(number for number, _ in rows[_TITLES_SHOWN:]))

    def __iter__(self) -> Iterator[str]:
        yield from self._sentences
        for reason, rows in self._skipped.items():
            if rows:
                yield f"{row_list(sorted(rows))} {'are' if len(rows) > 1 else 'is'} left out: {reason}."


class Table(NamedTuple):
    """`row` is the header's number. `ragged_spaces`: a short row does not show which cell it lacks."""

    row: int
    columns: list[Column]
    ragged_spaces: bool = False

    def taken(self, keep: np.ndarray) -> "Table":
        return self if keep.all() else self._replace(columns=[column.taken(keep) for column in self.columns])

    def with_columns(self, **changes: Any) -> "Table":
        return self._replace(columns=[dataclasses.replace(column, **changes) for column in self.columns])

    def locate(self, name: str, flag: str) -> Column:
        for spelled in (str.lower, bare):
            matches = [c for c in self.columns if c.header and spelled(c.header) == spelled(name.strip())]
            if len(matches) == 1:
                return matches[0]
        if name.isdecimal() and 1 <= int(name) <= len(self.columns):
            return self.columns[int(name) - 1]
        raise unknown(f"column for {flag}", name, [column.name for column in self.columns])


def filled(rows: Iterable[Row], notes: Notes | None = None) -> Iterator[Row]:
    """Without empty rows and rules. An empty row beside a row of numbers may be a lost value."""
    gap: list[int] = []
    last: list[str] = []
    for number, cells in rows:
        if not any(cells):
            gap.append(number)
        elif not (cells[0][:1] in "-:=+`" and is_rule(cells)):
            if gap and notes and last and any(map(is_number, last + cells)):
                notes.skip("empty", *gap)
            gap, last = [], cells
            yield number, cells


def _kept_rows(header: Row, body: Iterable[Row], notes: Notes) -> Iterator[Row]:
    row, names = header
    for number, cells in body:
        if cells == names:
            notes.skip("the header again", number)
        elif cells[0].startswith("# ") and not any(map(is_number, cells[1:])):
            notes.skip("a comment", number)
        elif len(cells) > len(names) and width(cells) > len(names):
            raise InputError(
                f"Row {number} has more cells than the header in row {row}. Name every column, and "
                "if the numbers have decimal commas, separate the columns with semicolons."
            )
        else:
            yield number, cells


def no_data_below(row: int) -> InputError:
    return InputError(f"There are no data below the header in row {row}. Add a row for each time.")


def gather(header: Row, legends: list[str], body: Iterable[Row], notes: Notes) -> Table:
    row, names = header
    numbers: list[int] = []
    heads = zip(names, itertools.chain(legends, itertools.repeat("")), strict=False)
    columns = [Column(name, index, numbers, [], legend) for index, (name, legend) in enumerate(heads, 1)]
    rows = itertools.islice(_kept_rows(header, body, notes), LIMITS["rows"] + 1)
    while batch := list(itertools.islice(rows, _ROWS_AT_ONCE)):
        numbers += (number for number, _ in batch)
        # The header among them pads every row to its width.
        lines = itertools.zip_longest(names, *(cells for _, cells in batch), fillvalue="")
        for column, (_, *cells) in zip(columns, lines, strict=False):
            column.cells.extend(cells)
    check_limit("rows", len(numbers))
    if not numbers:
        raise no_data_below(row)
    return Table(row, columns)


def table_at(shape: Shape, head: list[Row], rest: Iterable[Row], notes: Notes) -> Table:
    """The table that `shape` finds in the first rows."""
    notes.titles(head[: shape.body if shape.header is None else shape.header])
    body, legends = head[shape.body :], list[str]()
    if shape.header is None:
        header = (body[0][0] if body else 1, [""] * max((len(cells) for _, cells in body), default=1))
    else:
        header = head[shape.header]
        for number, cells in head[shape.header + 1 : shape.body]:
            notes.skip("a line of units", number)
            legends = cells
    return gather(header, legends, itertools.chain(body, rest), notes)


def check_no_totals(columns: Iterable[Column]) -> None:
    for column in columns:
        if not column.all_numbers and any(map(SUMMARY_ROW.fullmatch, column.distinct)):
            row = column.rows[column.first(SUMMARY_ROW.fullmatch)]
            raise InputError(f"Row {row} looks like a total or an average, not a unit. Delete the row.")


def rows_where(table: Table, layout: Layout, notes: Notes) -> Table:
    """The rows that `where` takes: any of the values given for a column, in every column named."""
    keep = np.ones(len(table.columns[0].rows), bool)
    for name, values in conditions(layout).items():
        column = table.locate(name, "--where")
        meaning = meanings_in(column)
        held = set(map(meaning, column.distinct))
        for value in values:
            if meaning(value) not in held:
                shown = ", ".join(f"'{cell[:20]}'" for cell in sorted(column.distinct)[:_VALUES_SHOWN])
                raise InputError(f"--where: no row has '{value}' in {column}. Its values include {shown}.")
        wanted = set(map(meaning, values))
        keep &= np.array([meaning(cell) in wanted for cell in column.cells])
    if not keep.any():
        raise InputError("--where: no row meets all the conditions. Drop one.")
    if layout.where:
        notes.add(f"--where takes {keep.sum():,} of {len(keep):,} rows: {', '.join(layout.where)}.")
    return table.taken(keep)
