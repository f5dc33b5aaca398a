"""Where a table starts, and which row is its header, from the kinds of value in its first rows."""

import re
from typing import NamedTuple

from jaxcens.files.cells import Row, Uncalculated, is_missing
from jaxcens.files.clocks import is_value
from jaxcens.files.layout import TaggedLayout, flagged, named_columns
from jaxcens.files.names import hints_at, is_unit, names_both_ends, role_of

HEAD = 200
# Papers set a list in more columns than this. Fewer are likelier to be a table.
WIDEST_TABLE = 4
# A spreadsheet's error values start with # too, and must be refused, not skipped.
COMMENT = re.compile(r"```|#(?!N/A|[A-Z/0]+[!?]|#+$)")


class Shape(NamedTuple):
    """`header` and `body` are places among the rows. `score` counts the roles that the header names."""

    header: int | None
    body: int
    score: int


def width(cells: list[str]) -> int:
    """Without the empty cells at the end."""
    return max((index for index, cell in enumerate(cells, 1) if cell), default=0)


def is_rule(cells: list[str]) -> bool:
    """A line of a Markdown or console table, or a code fence. A lone dash is a missing value."""
    text = "".join(cells)
    return text.startswith("```") or (
        len(text) > 1 and not text.strip("-:=+ ") and any(len(c) > 1 for c in cells)
    )


def stands_for_value(cell: str) -> bool:
    """A value, or a formula that would give one."""
    return is_value(cell) or isinstance(cell, Uncalculated)


def _holds_value(cells: list[str], index: int) -> bool:
    return index < len(cells) and stands_for_value(cells[index])


def _value_columns(head: list[Row]) -> list[int]:
    """The columns that hold values in most rows. Later rows are asked, since a preamble has numbers too."""
    rows = [cells for _, cells in head if any(map(stands_for_value, cells))]
    rows = rows[len(rows) // 2 :]
    indices = range(max(map(len, rows), default=0))
    counts = [sum(_holds_value(cells, index) for cells in rows) for index in indices]
    return [index for index, count in enumerate(counts) if 2 * count >= max(counts)]


def names_in(cells: list[str], layout: TaggedLayout) -> int:
    """How many different things these cells name."""
    wanted = named_columns(layout)

    def meaning(cell: str) -> str | None:
        return cell.lower() if cell.lower() in wanted and not cell.isdecimal() else role_of(cell)

    return len(set(map(meaning, cells)) - {None}) + 2 * names_both_ends(cells)


def find_shape(head: list[Row], layout: TaggedLayout) -> Shape:
    """A header has words, and no value, over the columns of values. So a row of data is never one."""
    columns = _value_columns(head)
    candidates: list[tuple[int, int, int]] = []
    first_data = len(head)
    for index, (_, cells) in enumerate(head):
        values = [_holds_value(cells, column) for column in columns]
        above = [cells[column] for column in columns if column < len(cells)] if columns else cells
        # A year, a dose or a date may head a column, in a row that names another above its values.
        is_named = any(
            role_of(x) in ("time", "shipped") or x == layout.shipped_column for x in above if not is_value(x)
        )
        if any(values) and not is_named:
            first_data = min(first_data, index)
            labelled = not is_value(next(filter(None, cells)))
            # A preamble such as "Units, 20" can look like data, until a header with known names follows.
            if all(values) and (not labelled or any(score for score, _, _ in candidates)):
                break
        elif not all(map(is_missing, above)) and not (candidates and all(map(is_unit, cells))):
            known = (
                names_in(above, layout)
                or names_both_ends(cells)
                or any(hints_at("time", cell) for cell in above)
            )
            if index < first_data or known:
                candidates.append((names_in(cells, layout), sum(map(bool, cells)), index))
    if not candidates:
        return Shape(None, first_data, 0)
    score, _, header = max(candidates)
    has_units = header + 1 < len(head) and all(map(is_unit, head[header + 1][1]))
    return Shape(header, header + 1 + has_units, score)


def is_table(
    shape: Shape, head: list[Row], layout: TaggedLayout, several_columns: bool, delimited: bool
) -> bool:
    """Whether to read the rows by columns. Otherwise they are a list of times, or are refused as neither.
    `delimited`: more than spaces parts the cells, so a row with one for each column is no title."""
    names = [] if shape.header is None else head[shape.header][1]
    # `--status-column none` alone says that every number is a failure time.
    by_flag = flagged(layout).keys() - {"status"} or named_columns(layout)
    timed = any(hints_at("time", name) for name in names) and layout.status_column is None
    # Many columns under words that only hint at a time are likelier a list under a title.
    narrow = shape.body < len(head) and width(head[shape.body][1]) <= len(names) <= WIDEST_TABLE
    widest = max((width(cells) for _, cells in head[shape.body :]), default=0)
    fits = delimited and sum(map(bool, names)) > 1 and widest <= width(names) and layout.status_column is None
    headed = shape.score or (names and layout.unit) or (timed and narrow) or (fits and widest > 1)
    return bool(by_flag or (several_columns and headed))
