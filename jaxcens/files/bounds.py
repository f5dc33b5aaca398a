"""The columns that bound a time: an interval's two ends, and the age at entry."""

from typing import NamedTuple

import numpy as np

from jaxcens.errors import InputError
from jaxcens.files.advice import as_ends, quoted, told
from jaxcens.files.cells import Column, code
from jaxcens.files.clocks import NEARLY_ZERO, is_value, times
from jaxcens.files.layout import Layout
from jaxcens.files.statuses import SURVIVED, Kind

_ENDLESS = ("inf", "infinity", "infinite", "∞")
_OPEN = {"", "-1", "none", "open"}
_BELOW = {*_OPEN, *(f"-{word}" for word in _ENDLESS), "left", "left censored"}
_ABOVE = {
    *_OPEN,
    *_ENDLESS,
    *(f"+{word}" for word in _ENDLESS),
    *SURVIVED,
    "never",
    "ongoing",
    "still running",
}
_ONLY_FROM_ZERO = "Intervals and entries need times of 0 or more. Add one constant to every time."


class Bounds(NamedTuple):
    """For each row: its failures came after `lower`, and its units were watched from `entry`."""

    lower: np.ndarray | None = None
    entry: np.ndarray | None = None


def _ages(column: Column, layout: Layout, open_ends: set[str]) -> np.ndarray:
    """NaN where the cell says that the interval is open on this side."""
    is_lost = column.each(lambda cell: cell.startswith(("#", "?")))
    column.require(~is_lost, "is an error or unknown. Write the time.")
    is_given = ~column.among(open_ends)
    ages = np.full(len(is_given), np.nan)
    if is_given.any():
        ages[is_given], marked = times(column.taken(is_given), layout)
        column.taken(is_given).require(~marked, "is marked with +. Write the number alone.")
    column.require(~(ages < 0), f"is negative. {_ONLY_FROM_ZERO}")
    return np.where(ages == NEARLY_ZERO, 0, ages)


def _upper_ends(upper: Column, layout: Layout) -> np.ndarray:
    open_ends = _ABOVE | set(map(code, layout.right_value))
    words = {cell for cell in upper.distinct if cell[:1].isalpha() and code(cell) not in open_ends}
    if len(words) == 1 and not is_value(word := min(words)):
        cure = f"If it means that the unit did not fail, add --right-value {quoted(word)}."
        upper.refuse(upper.cells.index(word), f"is not a time. {cure}")
    return _ages(upper, layout, open_ends)


def _is_exact(kinds: np.ndarray) -> np.ndarray:
    """Where the statuses have words for left or interval censoring, a plain failure is an exact one."""
    return (kinds == Kind.FAILED) & np.any(kinds > Kind.FAILED)


def interval_ends(
    lower: Column, upper: Column, kinds: np.ndarray | None, layout: Layout
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's time and kind. Unless a status gives the `kinds`, a row with no upper end is censored."""
    # With a status, --right-value names one of its codes, and that may be a number.
    starts, ends = (
        _ages(lower, layout, _BELOW),
        _upper_ends(upper, layout) if kinds is None else _ages(upper, layout, _ABOVE),
    )
    is_open = np.isnan(ends)
    upper.require(
        ~(np.isnan(starts) & is_open),
        f"is no time, and {lower} has none either. Fill one in, or delete the row.",
    )
    if kinds is None:
        kinds = np.where(is_open, Kind.RIGHT, Kind.FAILED)
    has_one_time = is_open | (starts == ends) | (np.isnan(starts) & np.any(kinds > Kind.FAILED))
    upper.require(
        (kinds != Kind.RIGHT) | has_one_time,
        "ends an interval, and the unit is censored. Leave a survivor's upper end blank. "
        + told(as_ends(lower, upper)[1:]),
    )
    upper.require(
        ~is_open | np.isin(kinds, (Kind.RIGHT, Kind.LEFT)) | _is_exact(kinds),
        "leaves the interval open, but the status says that the unit failed in it. Correct one.",
    )
    return np.where(is_open, starts, ends), kinds


def lower_ends(
    roles: dict[str, Column], time: np.ndarray, kinds: np.ndarray, failed: np.ndarray, layout: Layout
) -> np.ndarray:
    """The age after which each row's failures came. For an exact failure that is its time."""
    is_left = kinds == Kind.LEFT
    if "lower" not in roles:
        return np.where(is_left, 0, time)
    lower, ages = roles["lower"], _ages(roles["lower"], layout, _BELOW)
    ages = np.where(np.isnan(ages) & _is_exact(kinds), time, ages)
    if "upper" not in roles:
        problem = "is no start of an interval. Write 0, or for an exact failure its time."
        lower.require(~np.isnan(ages) | (failed == 0) | is_left, problem)
    lower.require(~(ages > time), f"is after the time in {roles['time']}. Correct one, or swap them.")
    lower.require(
        ~(is_left & (ages > 0) & (ages < time)), "starts an interval, but the status says left. Correct one."
    )
    return np.where(is_left, 0, np.nan_to_num(ages))


def read_bounds(
    entry_column: Column | None, time: np.ndarray, failed: np.ndarray, lower: np.ndarray, layout: Layout
) -> Bounds:
    """A bound that says nothing, such as an entry at zero, is None."""
    lower, entry = np.where(failed > 0, lower, time), np.zeros_like(time)
    if np.any(time < 0) and (entry_column is not None or np.any(lower != time)):
        raise InputError(f"The data have negative times. {_ONLY_FROM_ZERO}")
    if entry_column is not None:
        entry = _ages(entry_column, layout, {"", *(f"-{word}" for word in _ENDLESS)})
        entry_column.require(
            ~np.isnan(entry), "is no age at entry. Write 0 for a unit that was watched from new."
        )
        in_time = (entry < time) | ((entry == time) & ((failed == 0) | (time == 0)))
        entry_column.require(in_time, "is not before the unit left. Correct it, or delete the row.")
    lower = np.maximum(lower, entry)
    return Bounds(lower if np.any(lower < time) else None, entry if entry.any() else None)
