"""Cells and columns, and the numbers in them, however they are spelt.

A cell is text. One that a workbook or a DataFrame gave a type keeps it, as a subclass of `str`.
"""

import dataclasses
import re
from collections.abc import Callable, Container
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from jaxcens.errors import InputError

# A row's number as its user sees it, and its cells.
Row = tuple[int, list[str]]

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{re.escape(mark)} '’]\d{{3}})+(?![\d{re.escape(mark)}]).*")
    for mark in ".,"
}
_THOUSANDS = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}{re.escape(mark)}\d{{3}}") for mark in ".,"}
_OTHER = {".": ",", ",": "."}
_MISSING = re.compile(r"|na|n/a|nan|nat|null|<na>|[-–.?*]|#n/a|#[a-z/0]+[!?]")
_WHOLE = re.compile(r"(?!-?[1-9]\d{0,2},000$)-?\d{1,15}([.,]0*)?(e[+-]?\d{1,2})?")
_MOSTLY = 0.8
_SHORT_RUN = 5
_MOST_NUMBERS_AS_WORDS = 1000


class Numeric(str):
    """A typed number. Its text is Python's own, whatever the decimal mark of the text around it."""


class Uncalculated(str):
    """A formula that the workbook holds no value for."""


def is_number(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(re.sub(r"[,' ]|\.(?=.*[.,])", "", cell[:100])))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell.lower()))


def word(cell: str) -> str:
    """A code without its case and spelling: `1.0` is `1`, and `Right_Censored` is `right censored`."""
    text = cell.lower().removeprefix("'")
    if _WHOLE.fullmatch(text) and (number := float(text.replace(",", "."))).is_integer():
        return f"{number:.0f}"
    return re.sub(r"(?<=\w)[-_]", " ", text.removesuffix("."))


def code(cell: str) -> str:
    """Its word, or nothing for any spelling of a missing value."""
    return "" if is_missing(cell) else word(cell)


@dataclasses.dataclass(frozen=True, eq=False)
class Column:
    """`header` is empty for a column without one, and `legend` is its cell in a line of units. `position`
    counts from 1. `decimal` is the mark that the user named, and `semicolons` says that those part the
    columns."""

    header: str
    position: int
    rows: list[int]
    cells: list[str]
    legend: str = ""
    decimal: str | None = None
    semicolons: bool = False

    @property
    def name(self) -> str:
        """What a flag calls it."""
        return self.header or str(self.position)

    def __str__(self) -> str:
        return f"'{self.header[:60]}'" if self.header else f"column {self.position}"

    def with_cells(self, cells: list[str]) -> "Column":
        return dataclasses.replace(self, cells=cells)

    def taken(self, keep: np.ndarray) -> "Column":
        indices = np.flatnonzero(keep).tolist()
        return dataclasses.replace(
            self, rows=[self.rows[i] for i in indices], cells=[self.cells[i] for i in indices]
        )

    def each(self, function: Callable[[str], Any], kind: type = bool) -> np.ndarray:
        values = {cell: function(cell) for cell in self.distinct}
        return np.array([values[cell] for cell in self.cells], kind)

    def among(self, codes: Container[str]) -> np.ndarray:
        return self.each(lambda cell: code(cell) in codes)

    @cached_property
    def distinct(self) -> set[str]:
        return set(self.cells)

    @cached_property
    def _floats(self) -> np.ndarray | None:
        try:
            return np.fromiter(map(float, self.cells), float)
        except ValueError:
            return None

    @cached_property
    def all_numbers(self) -> bool:
        """Whether every cell is a plain number, as in most long columns. Those are spared the slow tests."""
        return self._floats is not None and bool(np.isfinite(self._floats).all())

    @cached_property
    def words(self) -> set[str]:
        """The different codes in it, without those for a missing value. Of many numbers, only some."""
        if self._floats is not None and self.all_numbers:
            indices = np.unique(self._floats, return_index=True)[1][:_MOST_NUMBERS_AS_WORDS]
            return {word(self.cells[index]) for index in indices}
        return {word(cell) for cell in self.distinct if not is_missing(cell)}

    @cached_property
    def blank(self) -> np.ndarray:
        return np.zeros(len(self.cells), bool) if self.all_numbers else self.each(is_missing)

    @cached_property
    def rough(self) -> np.ndarray | None:
        """Its numbers, with NaN for other cells, if it mostly holds numbers. Only for judging it."""
        if self.all_numbers:
            return self._floats
        comma = any("," in cell and not _GROUPED[","].fullmatch(cell) for cell in self.distinct)

        def read(cell: str) -> float:
            cell = cell.replace(".", "").replace(",", ".") if comma and "," in cell else cell.replace(",", "")
            try:
                return float(cell.removeprefix("'").removesuffix("+").replace(" ", ""))
            except ValueError:
                return np.nan

        values = self.each(read, float)
        found = np.sum(~np.isnan(values))
        return values if found and found >= _MOSTLY * np.sum(~self.blank) else None

    @cached_property
    def whole(self) -> np.ndarray | None:
        """Its rough numbers, if they could be counts."""
        if self.rough is None:
            return None
        values = self.rough[~np.isnan(self.rough)]
        return (
            self.rough if np.all(np.isfinite(values) & (values >= 0) & (values == values.round())) else None
        )

    def refuse(self, index: int, problem: str) -> NoReturn:
        cell = self.cells[index]
        if isinstance(cell, Uncalculated):
            problem = "is a formula that was never calculated. Open and save the workbook in a spreadsheet."
        shown = f"'{cell[:40]}'" if cell else "an empty cell"
        raise InputError(f"Row {self.rows[index]}, column '{self.name}': {shown} {problem}")

    def require(self, holds: np.ndarray, problem: str) -> None:
        if not holds.all():
            self.refuse(int(np.argmin(holds)), problem)

    def first(self, test: Callable[[str], object]) -> int:
        return next(i for i, cell in enumerate(self.cells) if test(cell))


def _proven_mark(column: Column) -> str | None:
    """The mark that the column's own text proves. 1,234 alone proves nothing."""
    marked = {mark: [c for c in column.cells if mark in c and not isinstance(c, Numeric)] for mark in ".,"}
    if both := next((cell for cell in marked[","] if "." in cell), None):
        return max(".,", key=both.rfind)
    for mark in ",.":
        if any(cell.count(mark) > 1 for cell in marked[mark]):
            return _OTHER[mark]
    return next((mark for mark in ".," if not all(map(_THOUSANDS[mark].fullmatch, marked[mark]))), None)


def _usual_mark(column: Column) -> str:
    """Files with semicolons come from places that write decimal commas."""
    return "," if column.semicolons else "."


def _decimal_mark(column: Column) -> str:
    if mark := column.decimal or _proven_mark(column):
        return mark
    doubtful = _OTHER[_usual_mark(column)]
    column.require(
        np.array([doubtful not in cell or isinstance(cell, Numeric) for cell in column.cells], bool),
        "could have a decimal mark or a thousands separator. If the decimal mark is a point, add "
        "--decimal . and if it is a comma, add --decimal ,",
    )
    return _usual_mark(column)


def _ungrouped(text: str, mark: str) -> str:
    is_grouped = _GROUPED[_OTHER[mark]].fullmatch(text)
    return re.sub(rf"[{re.escape(_OTHER[mark])} '’]", "", text) if is_grouped else text


def meanings_in(column: Column) -> Callable[[str], str | float]:
    """A function that gives equal values for two spellings of one number, or of one word, in this column."""
    numeric = column.with_cells(list(filter(is_number, column.distinct)))
    mark = column.decimal or _proven_mark(numeric) or _usual_mark(column)

    def meaning(text: str) -> str | float:
        plain = text if isinstance(text, Numeric) else _ungrouped(text, mark).replace(",", ".")
        return float(plain) if _PLAIN.fullmatch(plain) else word(text)

    return meaning


def numbers(column: Column) -> np.ndarray:
    mark = _decimal_mark(column)

    def read(index: int, cell: str) -> float:
        if isinstance(cell, Numeric):
            return float(cell)
        cell = _ungrouped(cell.removeprefix("'").removeprefix('="').removesuffix('"'), mark)
        if _OTHER[mark] in cell and is_number(cell):
            column.refuse(
                index, f"does not use the decimal mark '{mark}'. Use one mark throughout, or set --decimal."
            )
        if not _PLAIN.fullmatch(cell := cell.replace(mark, ".")):
            column.refuse(index, "is not a number. Write the number alone, or delete the row.")
        return float(cell)

    quick = mark == "." and all(map(_PLAIN.fullmatch, column.cells))
    values = np.array(
        list(map(float, column.cells)) if quick else [read(*item) for item in enumerate(column.cells)]
    )
    column.require(np.isfinite(values), "is too large. Use a larger unit.")
    return values


def whole_numbers(column: Column) -> np.ndarray:
    values = numbers(column)
    column.require((values >= 0) & (values % 1 == 0), "is not a count. Write a whole number, 0 or more.")
    return values


def is_numbering(values: np.ndarray) -> bool:
    """Whether these run 1, 2, 3, … from any start, as serial numbers do. A long run may be in any order."""
    ordered = np.sort(values) if len(values) > _SHORT_RUN else values
    return len(values) > 2 and values[0] % 1 == 0 and bool(np.all(np.diff(ordered) == 1))
