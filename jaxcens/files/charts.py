"""A Nevada chart: a row for each shipment, with the number shipped and the returns in each period."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxcens.errors import InputError
from jaxcens.files.cells import Column, whole_numbers, word
from jaxcens.files.names import is_plain_covariate
from jaxcens.files.table import SUMMARY_ROW

# The number shipped stands among the first few columns.
_LAST_PLACE_OF_SHIPMENTS = 4


class Chart(NamedTuple):
    """`positions` are the shipments' among the table's rows. Each was watched from the column of `returns` at
    its `start`, to before the one at its `stop`."""

    positions: np.ndarray
    shipped: Column
    returns: list[Column]
    starts: np.ndarray
    stops: np.ndarray

    def entries(self) -> tuple[np.ndarray, ...]:
        """A place, an age, the returns and the survivors, for each period of each shipment."""
        returned = np.zeros((len(self.positions), len(self.returns)))
        for counts, column in zip(returned.T, self.returns, strict=True):
            counts[~column.blank] = whole_numbers(column.taken(~column.blank))
        survivors = whole_numbers(self.shipped) - returned.sum(axis=1)
        self.shipped.require(survivors >= 0, "is fewer than the returns in its row. Correct one.")
        periods = np.arange(len(self.returns))
        rows, columns = np.nonzero((periods >= self.starts[:, None]) & (periods < self.stops[:, None]))
        is_last = columns + 1 == self.stops[rows]
        ages = columns - self.starts[rows] + 1.0
        return self.positions[rows], ages, returned[rows, columns], survivors[rows] * is_last


def _counts(columns: Sequence[Column]) -> np.ndarray:
    """Of shape (rows, columns), with NaN for a blank."""
    return np.column_stack([np.full(len(x.cells), np.nan) if x.rough is None else x.rough for x in columns])


def _is_mostly_counts(column: Column) -> bool:
    """A period with a bad cell must be refused, and not left out."""
    is_count = column.each(lambda cell: word(cell).isdecimal())
    is_mostly = 2 * is_count.sum() >= max(np.sum(~column.blank), 1)
    return bool(is_mostly) and not is_plain_covariate(column.header)


def _returns(columns: Sequence[Column], shipped: Column) -> list[Column]:
    """The counts to its right, without a column of totals or of survivors at either end."""
    right = [column for column in columns if column.position > shipped.position]
    indices = np.flatnonzero(list(map(_is_mostly_counts, right)))
    found = right[indices[0] : indices[-1] + 1] if len(indices) else []
    while len(found) > 2:
        total = np.nansum(_counts(found), axis=1)
        accounted = np.array_equal(total, _counts([shipped])[:, 0])
        ends = (found[0], found[-1])
        sums = [
            x
            for x in ends
            if not x.blank.any() and (accounted or np.array_equal(total, 2 * _counts([x])[:, 0]))
        ]
        if not sums:
            break
        found.remove(sums[-1])
    return found


def _by_labels(labels: Column, returns: list[Column], counts: np.ndarray) -> np.ndarray | None:
    """Each row's first period, where the rows and the columns are named for the same periods."""
    periods = {word(column.header): index for index, column in enumerate(returns)}
    own = np.array([periods.get(word(cell), -1) for cell in labels.cells])
    unplaced = np.flatnonzero(own < 0)
    # The first shipment may come just before the first column. A later one with no column has no known age.
    is_first = len(unplaced) == 1 and 0 in own[max(unplaced[0] - 1, 0) : unplaced[0] + 2]
    if len(periods) < len(returns) or (len(unplaced) and not is_first):
        return None
    in_own_period = np.any(counts[np.arange(len(own)), own][own >= 0] > 0)
    starts = own + (not in_own_period)
    too_early = np.arange(len(returns)) < starts[:, None]
    return None if starts.min() < 0 or np.any(counts[too_early] > 0) else starts


def _are_ages(returns: list[Column]) -> bool:
    numbers = [re.sub(r"\D", "", column.header) for column in returns]
    return numbers == [str(age) for age in range(1, len(returns) + 1)]


def _periods(labels: list[Column], returns: list[Column]) -> tuple[np.ndarray, np.ndarray] | None:
    """A blank may mean no returns, or no time in service. Only the labels or even steps tell which."""
    counts, size = _counts(returns), len(returns)
    is_filled, order = ~np.isnan(counts), np.arange(len(counts))
    lengths = is_filled.sum(axis=1)
    steps = [np.minimum(lengths.min() + each, size) for each in (order, order[::-1])]
    is_stair = lengths.min() < size and any(np.array_equal(lengths, each) for each in steps)
    if is_stair and _are_ages(returns) and np.array_equal(is_filled, np.arange(size) < lengths[:, None]):
        return np.zeros_like(lengths), lengths
    for column in labels:
        if (starts := _by_labels(column, returns, counts)) is not None:
            return starts, np.full_like(starts, size)
    is_calendar = is_stair and np.sum(lengths == size) == 1
    if is_calendar and np.array_equal(is_filled, np.arange(size) >= size - lengths[:, None]):
        return size - lengths, np.full_like(lengths, size)
    return None


def _chart(columns: Sequence[Column], shipped: Column) -> Chart | None:
    is_shipment = ~columns[0].each(SUMMARY_ROW.fullmatch) & ~shipped.blank
    shipped, *others = (x.taken(is_shipment) for x in (shipped, *columns))
    returns = _returns(others, shipped)
    labels = [column for column in others if column.position < shipped.position]
    periods = _periods(labels, returns) if len(returns) > 1 else None
    return periods and Chart(np.flatnonzero(is_shipment), shipped, returns, *periods)


def shipments_in(columns: Sequence[Column]) -> Column | None:
    """The column of the numbers shipped, if the others have the shape of a chart beside it."""
    charts = (_chart(columns, x) for x in columns[:_LAST_PLACE_OF_SHIPMENTS] if x.whole is not None)
    for chart in filter(None, charts):
        if np.all(np.nansum(_counts(chart.returns), axis=1) <= _counts([chart.shipped])[:, 0]):
            return next(column for column in columns if column.position == chart.shipped.position)
    return None


def read_chart(columns: Sequence[Column], shipped: Column) -> Chart:
    """`columns` are the others."""
    if columns:
        is_total = columns[0].each(SUMMARY_ROW.fullmatch)
        shipped.require(is_total | ~shipped.blank, "is no number shipped. Fill it in, or delete the row.")
    if not (chart := _chart(columns, shipped) if columns else None):
        raise InputError(
            f"The columns to the right of {shipped} do not show when each shipment entered service. In a "
            "Nevada chart, name the rows and the columns for the same periods. Or give each period one row, "
            "with blanks before its first period in service, and 0 where nothing came back."
        )
    return chart
