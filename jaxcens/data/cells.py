"""The values in a column: numbers and statuses, however they are spelt."""

import re
from collections.abc import Callable
from typing import NamedTuple, NoReturn

import numpy as np

from jaxcens.errors import InputError

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{re.escape(mark)} '’]\d{{3}})+(?![\d{re.escape(mark)}]).*")
    for mark in ".,"
}
_THOUSANDS = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}{re.escape(mark)}\d{{3}}") for mark in ".,"}
_OTHER = {".": ",", ",": "."}

_YES, _NO = {"1", "true", "t", "yes", "y"}, {"0", "false", "no", "n"}
_FAILED = {
    "f",
    "fail",
    "failed",
    "failure",
    "event",
    "dead",
    "died",
    "death",
    "broken",
    "observed",
    "uncensored",
    "exact",
}
_SURVIVED = {
    "s",
    "c",
    "+",
    "censored",
    "censor",
    "right censored",
    "suspended",
    "suspension",
    "alive",
    "survived",
    "running",
    "removed",
    "withdrawn",
    "runout",
}


class Column(NamedTuple):
    name: str
    rows: list[int]
    cells: list[str]

    def refuse(self, index: int, problem: str) -> NoReturn:
        shown = f"'{self.cells[index][:40]}'" if self.cells[index] else "an empty cell"
        raise InputError(f"Row {self.rows[index]}, column '{self.name}': {shown} {problem}")

    def require(self, holds: np.ndarray, problem: str) -> None:
        if not holds.all():
            self.refuse(int(np.argmin(holds)), problem)

    def first(self, test: Callable[[str], object]) -> int:
        return next(i for i, cell in enumerate(self.cells) if test(cell))


def is_number(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(re.sub(r"[,' ]|\.(?=.*[.,])", "", cell[:100])))


def decimal_mark(column: Column, semicolons: bool) -> str:
    """The mark that the column's own values prove. 1,234 alone proves nothing."""
    marked = {mark: [cell for cell in column.cells if mark in cell] for mark in ".,"}
    if both := next((cell for cell in marked[","] if "." in cell), None):
        return max(".,", key=both.rfind)
    for mark in ",.":
        if any(cell.count(mark) > 1 for cell in marked[mark]):
            return _OTHER[mark]
    for mark in ".,":
        if not all(map(_THOUSANDS[mark].fullmatch, marked[mark])):
            return mark
    # Files with semicolons come from places that write decimal commas, so there a point is the doubtful mark.
    doubtful = "." if semicolons else ","
    if marked[doubtful]:
        column.refuse(
            column.first(lambda cell: doubtful in cell),
            "could have a decimal mark or a thousands separator. Name the decimal mark: --decimal . "
            "or --decimal ,",
        )
    return _OTHER[doubtful]


def numbers(column: Column, decimal: str) -> np.ndarray:
    def read(index: int, cell: str) -> float:
        cell = cell.removeprefix("'").removeprefix('="').removesuffix('"')
        if _GROUPED[_OTHER[decimal]].fullmatch(cell):
            cell = re.sub(rf"[{re.escape(_OTHER[decimal])} '’]", "", cell)
        if _OTHER[decimal] in cell and is_number(cell):
            column.refuse(
                index,
                f"does not use the decimal mark '{decimal}'. Use one mark throughout, or set --decimal.",
            )
        if not _PLAIN.fullmatch(cell := cell.replace(decimal, ".")):
            column.refuse(index, "is not a number. Write the number alone, or delete the row.")
        return float(cell)

    quick = decimal == "." and all(map(_PLAIN.fullmatch, column.cells))
    values = np.array(
        list(map(float, column.cells)) if quick else [read(*item) for item in enumerate(column.cells)]
    )
    column.require(np.isfinite(values), "is too large. Use a larger unit.")
    return values


def whole_numbers(column: Column, decimal: str | None, semicolons: bool) -> np.ndarray:
    # As a count, 1.000 may be one or a thousand.
    values = numbers(column, decimal or decimal_mark(column, semicolons))
    column.require((values >= 0) & (values % 1 == 0), "is not a count. Write a whole number, 0 or more.")
    return values


def _word(cell: str) -> str:
    return re.sub(r"^'|[.,]0*$", "", cell.lower()).replace("-", " ").replace("_", " ")


def looks_like_censoring(cells: list[str]) -> bool:
    """Whether a column that is about to be ignored could be a status or the removals."""
    words = {_word(cell) for cell in set(cells)} - {""}
    counts = "0" in words and all(word.isdecimal() for word in words) and len(words) < len(cells)
    return counts or words == {"1", "2"} or (len(words) > 1 and words <= _YES | _NO | _FAILED | _SURVIVED)


def failure_flags(column: Column, role: str, notes: list[str]) -> np.ndarray:
    """True for a failure. A yes means failed under "status", and the reverse under "censored"."""
    words = {cell: _word(cell) for cell in set(column.cells)}
    seen = set(words.values())
    if seen <= _FAILED | _SURVIVED:
        meaning = {word: word in _FAILED for word in seen}
    elif role == "either" and seen <= _YES | _NO | {"2", "f"}:
        column.refuse(
            0,
            "may mean failed or censored: both codings are in use under this header. If 1 means failed, add "
            f"--status-column '{column.name}'. If 1 means censored, add --censored-column '{column.name}'.",
        )
    elif seen <= _YES | _NO or seen == {"t", "f"}:
        meaning = {word: (word in _YES) == (role == "status") for word in seen}
    elif seen <= {"1", "2"} and role == "status":
        notes.append(f"The column '{column.name}' is coded 1/2. It is read as R does: 1 censored, 2 failed.")
        meaning = {"1": False, "2": True}
    else:
        first = words[column.cells[0]]
        expected = next((group for group in (_YES | _NO, _FAILED | _SURVIVED) if first in group), set())
        cure = "Code the status one way throughout: 1/0, true/false, F/S or failed/censored."
        cure += " For numbers of units removed, use --removed-column." if role == "censored" else ""
        column.refuse(column.first(lambda cell: words[cell] not in expected), f"is not a status. {cure}")
    return np.array([meaning[words[cell]] for cell in column.cells])
