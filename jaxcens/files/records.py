"""A table as records of failures and withdrawals, with a line that says how it was read."""

from typing import NamedTuple

import numpy as np

from jaxcens.files.bounds import Bounds, read_bounds
from jaxcens.files.casting import Roles
from jaxcens.files.cells import Column, Numeric, Uncalculated
from jaxcens.files.entries import Reader
from jaxcens.files.layout import TaggedLayout
from jaxcens.files.roles import assign_roles
from jaxcens.files.table import Notes, Table, check_no_totals, no_data_below, row_list, rows_where
from jaxcens.files.tags import Tags, read_tags
from jaxcens.files.unused import Reading, check_unused

_UNUSED_SHOWN = 20


class Records(NamedTuple):
    """One entry for each time. Counts are of groups. `censored` is None if the file gives times alone.
    `reading` says which column took which role, and what counted as a failure."""

    rows: np.ndarray
    time: np.ndarray
    failed: np.ndarray
    censored: np.ndarray | None
    group_size: int | None
    notes: list[str]
    reading: str
    tags: Tags | None = None
    bounds: Bounds = Bounds()


def _without_empty_rows(table: Table, roles: Roles, notes: Notes) -> Table:
    """Where several columns have roles, a row that fills none of them is a remark, or a unit never tested."""
    if len(roles) == 1:
        return table
    keep = np.any([np.array(list(map(bool, column.cells))) for column in roles.values()], axis=0)
    if not keep.any():
        raise no_data_below(table.row)
    notes.skip("no time, and no status or count", *np.array(roles["time"].rows)[~keep].tolist())
    return table.taken(keep)


def note_on_types(column: Column, notes: Notes) -> None:
    """Refuse a formula without a value, and say where text stands among typed numbers."""
    kinds = set(map(type, column.cells))
    if Uncalculated in kinds:
        column.refuse(column.first(lambda cell: isinstance(cell, Uncalculated)), "")
    if Numeric in kinds and len(kinds) > 1:
        texts = [
            r
            for r, cell in zip(column.rows, column.cells, strict=True)
            if type(cell) is str and cell[:1].isdigit()
        ]
        if texts:
            notes.add(f"{row_list(texts)} of {column}: text among numbers, which is read as a number.")


# An unused column may hold anything, and judging it must not warn.
@np.errstate(all="ignore")
def table_records(table: Table, layout: TaggedLayout, notes: Notes) -> Records:
    table = rows_where(table.with_columns(decimal=layout.decimal), layout, notes)
    roles, unused = assign_roles(table, layout)
    if "shipped" not in roles:
        check_no_totals(column for column in table.columns if column not in roles.values())
        table = _without_empty_rows(table, roles, notes)
    roles = {role: table.columns[column.position - 1] for role, column in roles.items()}
    for column in roles.values():
        note_on_types(column, notes)

    reader = Reader(table, roles, [table.columns[column.position - 1] for column in unused], layout, notes)
    entries, rows = reader.entries(), np.array(table.columns[0].rows)
    by_row = entries.by_row(len(rows))
    if "shipped" not in roles:
        check_unused(table.row, Reading(by_row, roles, reader.unused, layout, reader.lists_censored))
    if names := [column.name for column in reader.unused if column.words]:
        notes.add(f"Columns not used: {', '.join(names[:_UNUSED_SHOWN])}.")
    if "entry" in roles:
        reader.clauses.append(f"{roles['entry']} is the age at entry")
    bounds = read_bounds(roles.get("entry"), entries.time, entries.failed, entries.lower, layout)
    group_size = reader.group_size()
    tags, clauses = read_tags(table, layout, by_row.failed, by_row.censored, notes)
    return Records(
        rows[entries.positions],
        entries.time,
        entries.failed,
        entries.censored if reader.lists_censored else None,
        group_size,
        list(notes),
        "; ".join([*reader.clauses, *clauses]),
        tags.taken(entries.positions),
        bounds,
    )
