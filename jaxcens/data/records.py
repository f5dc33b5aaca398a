"""A table's rows as times, failures and withdrawals."""

import itertools
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxcens.data.cells import (
    Column,
    decimal_mark,
    failure_flags,
    is_number,
    looks_like_censoring,
    numbers,
    whole_numbers,
)
from jaxcens.data.headers import Layout, assign_columns, bare, flagged
from jaxcens.data.sources import Row
from jaxcens.errors import LIMITS, InputError, check_limit

_ROWS_TO_INSPECT = 2_000
_SUMMARY_ROW = re.compile(r"((grand |sub)?totals?|sum|mean|average):?", re.IGNORECASE)


class Records(NamedTuple):
    """One entry for each row. Counts are of groups. `censored` is None if the file gives times alone."""

    rows: np.ndarray
    time: np.ndarray
    failed: np.ndarray
    censored: np.ndarray | None
    group_size: int | None
    notes: list[str]


def times(column: Column, decimal: str) -> tuple[np.ndarray, np.ndarray]:
    """The times, and which of them are marked as censored by a trailing +."""
    marked = np.array([cell.endswith("+") for cell in column.cells])
    values = numbers(
        column._replace(cells=[cell.removesuffix("+").rstrip() for cell in column.cells]), decimal
    )
    column.require(values >= 0, "is a negative time. Correct it, and mark censored units in a status column.")
    return values, marked


def _gather(
    header: Row, body: Iterable[Row], used: Iterable[int], notes: list[str]
) -> tuple[dict[int, Column], dict[int, list[str]]]:
    """The columns that are used, whole, and the first cells of the others."""
    names, rows = header[1], list[int]()
    columns = {i: Column(names[i] or str(i + 1), rows, []) for i in used}
    others: dict[int, list[str]] = {i: [] for i in range(len(names)) if i not in columns}
    for number, cells in body:
        if cells == names or (cells[0].startswith("# ") and not any(map(is_number, cells[1:]))):
            continue
        if any(cells[len(names) :]):
            raise InputError(
                f"Row {number} has more cells than the header in row {header[0]}. Name every column, and "
                "if the numbers have decimal commas, separate the columns with semicolons."
            )
        cells = cells + [""] * (len(names) - len(cells))
        if len(columns) > 1 and not any(cells[i] for i in columns):
            if len(notes) < 5:
                notes.append(f"Row {number} has no time and no status or count, and is skipped.")
            continue
        if others and any(_SUMMARY_ROW.fullmatch(cells[i]) for i in others):
            raise InputError(f"Row {number} looks like a total or an average, not a unit. Delete the row.")
        rows.append(number)
        if len(rows) > LIMITS["rows"]:
            check_limit("rows", len(rows))
        for i, column in columns.items():
            column.cells.append(cells[i])
        for i, sample in others.items() if len(rows) <= _ROWS_TO_INSPECT else ():
            sample.append(cells[i])
    if not rows:
        raise InputError(f"There are no data below the header in row {header[0]}. Add a row for each time.")
    return columns, others


def _check_ignored(
    header: Row, others: dict[int, list[str]], roles: dict[str, int], layout: Layout, notes: list[str]
) -> None:
    ignored = {i: header[1][i] or str(i + 1) for i, cells in others.items() if any(cells)}
    if not {"status", "censored", "either", "removed"} & (roles.keys() | flagged(layout).keys()):
        for i, name in ignored.items():
            if looks_like_censoring(others[i]):
                raise InputError(
                    f"Row {header[0]}: the column '{name}' looks like a status or removals, but its "
                    "name is not "
                    "known. Name it with --status-column, --censored-column or --removed-column. "
                    "If every row is a failure, add --status-column none."
                )
    if ignored:
        notes.append(f"Columns not used: {', '.join(itertools.islice(ignored.values(), 20))}.")


def _check_legend(column: Column, role: str, layout: Layout) -> None:
    """A header such as `status (1 = censored)` contradicts the usual coding."""
    reverse = r"1\s*[=:]?\s*(cens|susp|alive)|0\s*[=:]?\s*(fail|event|dead)"
    usual = r"0\s*[=:]?\s*(cens|susp|alive)|1\s*[=:]?\s*(fail|event|dead)"
    if (
        role not in flagged(layout)
        and "2" not in column.cells
        and re.search(reverse if role == "status" else usual, column.name.lower())
    ):
        other = "censored" if role == "status" else "status"
        column.refuse(
            0, f"is under a header that reverses the usual coding. Confirm it with --{other}-column."
        )


def table_records(header: Row, body: Iterable[Row], layout: Layout, semicolons: bool = False) -> Records:
    notes: list[str] = []
    roles = assign_columns(header[1], layout, header[0])
    columns, others = _gather(header, body, roles.values(), notes)
    _check_ignored(header, others, roles, layout, notes)
    column = {role: columns[i] for role, i in roles.items()}
    time, marked = times(column["time"], layout.decimal or decimal_mark(column["time"], semicolons))

    def counts(role: str) -> np.ndarray:
        return whole_numbers(column[role], layout.decimal, semicolons)

    statuses = [role for role in ("status", "censored", "either") if role in column]
    if (
        statuses[:2] == ["status", "censored"]
        and bare(column["status"].name) in ("failed", "failures", "events")
        and is_number(column["status"].cells[0])
    ):
        failed, censored = counts("status"), counts("censored")
    else:
        for role in statuses:
            _check_legend(column[role], role, layout)
        flags = [failure_flags(column[role], role, notes) for role in statuses] or [~marked]
        for role, other in zip(statuses[1:], flags[1:], strict=True):
            column[role].require(
                other == flags[0],
                f"contradicts '{column[statuses[0]].name}'. "
                "Choose one with --status-column or --censored-column.",
            )
        column["time"].require(
            ~(marked & flags[0]), "is marked censored, but its status is failed. Correct one."
        )
        failed, censored = flags[0] * 1.0, ~flags[0] * 1.0
    if "count" in column:
        if bare(column["count"].name) != "count" and "count" not in flagged(layout):
            notes.append(
                f"The column '{column['count'].name}' is read as a count of units. "
                "If it is not, add --count-column none."
            )
        failed, censored = failed * counts("count"), censored * counts("count")
    if "removed" in column:
        censored = censored + counts("removed")
    group_size = None
    if "group_size" in column:
        sizes = counts("group_size")
        column["group_size"].require(
            (sizes == sizes[0]) & (sizes > 0), "is not the one size that all groups share. Correct it."
        )
        group_size = int(sizes[0])
    stated = statuses or "removed" in column or marked.any()
    return Records(
        np.array(column["time"].rows), time, failed, censored if stated else None, group_size, notes
    )
