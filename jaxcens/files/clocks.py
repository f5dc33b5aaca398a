"""Times that are not plain numbers: clock times, durations, and the gap between two dates."""

import contextlib
import datetime as dt
import re
from collections.abc import Callable

import numpy as np

from jaxcens.errors import InputError
from jaxcens.files.cells import Column, is_missing, is_number, is_numbering, numbers
from jaxcens.files.layout import SECONDS_IN, Layout

_CLOCK = r"(?P<first>\d+):(?P<second>[0-5]\d)(?::(?P<third>[0-5]\d))?(?P<fraction>[.,]\d+)?"
_DURATION = re.compile(rf"(?:(?P<days>\d+(?:\.\d+)?) days?,? ?)?(?:{_CLOCK})?")
_TIME_OF_DAY = (
    r"(?:[ T](?P<clock>\d\d?:\d\d(?::\d\d(?:\.\d+)?)?) ?(?P<half>[AaPp][Mm])?(?P<zone>Z|[+-]\d\d:?\d\d)?)?"
)
NEARLY_ZERO = float(np.finfo(float).tiny)
_CURE_OF_A_NEGATIVE_TIME = (
    "Correct it, and mark censored units in a status column. "
    "If values may be negative, fit a family on the whole line, such as normal."
)
_DATE = re.compile(
    r"(?P<day>\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3(?:\d{4}|\d\d)"
    rf"|\d\d?[- ][A-Za-z]{{3,9}}[- ](?:\d{{4}}|\d\d)|[A-Za-z]{{3,9}} \d\d?,? \d{{4}}){_TIME_OF_DAY}"
)
_DAY_FORMATS = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y")
_DAY_FIRST, _MONTH_FIRST = ("%d %m %Y", "%d %m %y"), ("%m %d %Y", "%m %d %y")
_CELLS_TO_INSPECT = 50


def is_duration(cell: str) -> bool:
    return bool(cell and _DURATION.fullmatch(cell))


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell))


def unmarked(cell: str) -> str:
    """A time without the trailing + that marks it as censored."""
    return cell[:-1].rstrip() if cell.endswith("+") else cell


def is_value(cell: str) -> bool:
    """Whether a cell holds a number, a duration or a date, as no header does."""
    cell = unmarked(cell).removeprefix('="').removesuffix('"')
    return is_number(cell) or is_duration(cell) or is_date(cell)


def _first_cells(column: Column) -> list[str]:
    filled = (unmarked(cell) for cell in column.cells if not is_missing(cell))
    return [cell for cell, _ in zip(filled, range(_CELLS_TO_INSPECT), strict=False)]


def _mostly(test: Callable[[str], bool], column: Column) -> bool:
    cells = _first_cells(column)
    return 2 * sum(map(test, cells)) > len(cells)


def holds_dates(column: Column) -> bool:
    return _mostly(is_date, column)


def holds_durations(column: Column) -> bool:
    return _mostly(is_duration, column)


def could_be_times(column: Column) -> bool:
    """By its values: durations, or numbers that are not negative, not codes, and no numbering."""
    if holds_durations(column):
        return True
    if column.rough is None:
        return False
    values = column.rough[~np.isnan(column.rough)]
    return values.min() >= 0 and not column.words <= {"0", "1", "2"} and not is_numbering(values)


def _seconds_in_unit(layout: Layout, what: str) -> float:
    if layout.unit is None:
        raise InputError(f"{what}. Say what to turn them into, such as --unit hours or --unit days.")
    return SECONDS_IN[layout.unit]


def _seconds(column: Column, index: int, cell: str) -> float:
    if not (cell and (match := _DURATION.fullmatch(cell))):
        column.refuse(index, "is not a duration like the others. Write it as 26:30:00, or delete the row.")
    days, parts = float(match["days"] or 0), [int(x) for x in match.group("first", "second", "third") if x]
    last_unit = 1
    if len(parts) == 2 and not re.search(r"(?<!:)\bm+:ss", column.header.lower()):
        if not re.search(r"\bh+:mm\b", column.header.lower()):
            column.refuse(
                index, "may be hours and minutes, or minutes and seconds. Add (h:mm) or (m:ss) to the header."
            )
        last_unit = 60
    clock = sum(part * 60**position for position, part in enumerate(reversed(parts)))
    return days * SECONDS_IN["days"] + last_unit * (
        clock + float((match["fraction"] or "0").replace(",", "."))
    )


def off_zero(values: np.ndarray) -> np.ndarray:
    """A unit that leaves at time 0 was never on test. On the whole line, 0 is a value like any other."""
    return np.where(values == 0, NEARLY_ZERO, values)


def times(column: Column, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """The times, and which of them are marked as censored by a trailing +."""
    marked = np.array([cell.endswith("+") for cell in column.cells], bool)
    plain = column.with_cells(list(map(unmarked, column.cells))) if marked.any() else column
    if holds_durations(column):
        unit = _seconds_in_unit(layout, f"The times in {column} are clock times or durations")
        return np.array([_seconds(column, *item) for item in enumerate(plain.cells)]) / unit, marked
    if holds_dates(column):
        column.refuse(0, "is a date. Add a column with the date on which each unit started.")
    values = numbers(plain)
    if layout.unit is not None:
        raise InputError(
            f"--unit is for clock times, durations and pairs of dates, and {column} holds plain numbers, "
            "which are never converted. Omit --unit."
        )
    if getattr(layout, "signed", False):
        return off_zero(values), marked
    column.require(values >= 0, f"is a negative time. {_CURE_OF_A_NEGATIVE_TIME}")
    return values, marked


def _moment(cell: str, formats: tuple[str, ...]) -> float:
    """Seconds from a fixed moment, or NaN. A date without a zone is taken as it stands."""
    if match := _DATE.fullmatch(cell):
        for form in formats:
            with contextlib.suppress(ValueError):
                day = dt.datetime.strptime(re.sub(r"[-/., ]+", " ", match["day"]), form)
                return day.toordinal() * SECONDS_IN["days"] + _seconds_into_the_day(match)
    return np.nan


def _seconds_into_the_day(match: re.Match[str]) -> float:
    hours, minutes, seconds = [*map(float, (match["clock"] or "0").split(":")), 0, 0][:3]
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].lower() == "pm")
    offset = dt.datetime.strptime(match["zone"] or "Z", "%z").utcoffset() or dt.timedelta()
    return 3600 * hours + 60 * minutes + seconds - offset.total_seconds()


def _moments(columns: tuple[Column, Column]) -> np.ndarray:
    """Shape (2, rows). Day or month first is settled by whichever reads every date."""
    cells = columns[0].distinct | columns[1].distinct
    readings = []
    for order in (_DAY_FIRST, _MONTH_FIRST):
        known = {cell: _moment(cell, (*_DAY_FORMATS, *order)) for cell in cells}
        readings.append(np.array([[known[cell] for cell in column.cells] for column in columns]))
    best, other = sorted(readings, key=lambda moments: np.isnan(moments).sum())
    for column, ours, theirs in zip(columns, best, other, strict=True):
        column.require(
            ~np.isnan(ours), "is not a date. For a unit still running, give the day it was last seen."
        )
        if not np.isnan(other).any():
            column.require(ours == theirs, "may have its day or its month first. Write dates as 2024-03-01.")
    return best


def time_between(first: Column, second: Column, layout: Layout) -> tuple[np.ndarray, Column, Column]:
    """The time from one column of dates to the other, and the two in the order start, end."""
    unit = _seconds_in_unit(layout, f"The times are the gaps between the dates in {first} and {second}")
    gaps = np.diff(_moments((first, second)), axis=0)[0]
    if np.sum(gaps < 0) > np.sum(gaps > 0):
        gaps, first, second = -gaps, second, first
    second.require(gaps >= 0, f"is before the date in {first}. Correct one of them.")
    return gaps / unit, first, second
