"""The columns that say which sample a row is from, what it failed of, and under what stress."""

import dataclasses
import re
from typing import NamedTuple

import numpy as np

from jaxcens.censoring.samples import MASKED
from jaxcens.errors import InputError, at_place, check_limit
from jaxcens.files.cells import Column, Numeric, code, numbers, word
from jaxcens.files.layout import TaggedLayout
from jaxcens.files.statuses import NO, SURVIVED, YES
from jaxcens.files.table import Notes, Table, row_list
from jaxcens.labels import check_label

_NO_CAUSE = {"0", "none", "no cause", "ok"}
_MASKED = {*MASKED, "masked"}


class _Named(str):
    """A cause that is named by a header. Whatever its word, it never means censored."""


class Tags(NamedTuple):
    """One entry for each record. A `cause` is empty where it is masked, or where nothing failed."""

    sample: np.ndarray | None
    cause: np.ndarray | None
    stress: dict[str, np.ndarray]

    def taken(self, keep: np.ndarray) -> "Tags":
        sample, cause = (None if labels is None else labels[keep] for labels in (self.sample, self.cause))
        return Tags(sample, cause, {name: levels[keep] for name, levels in self.stress.items()})


def tag_columns(table: Table, layout: TaggedLayout) -> list[Column]:
    """Those that take no other role. A stress that comes from the plan may still have a column."""
    found = [table.locate(name, flag) for name, flag in layout.tags]
    stepped = {name.lower() for name in layout.stepped}
    return found + [column for column in table.columns if column.header.lower() in stepped]


def _labels(column: Column, wanted: np.ndarray, notes: Notes) -> np.ndarray:
    """Cells that differ only in letter case, or as 1 and 1.0 do, take the first one's spelling."""
    cells, spellings = np.array(column.cells, object), dict[str, str]()
    labels = {}
    for cell in dict.fromkeys(cells[wanted]):
        try:
            text = check_label(cell.removesuffix(".0") if isinstance(cell, Numeric) else cell)
        except InputError:
            column.refuse(column.cells.index(cell), "cannot be a label. Put its square brackets in pairs.")
        labels[cell] = spellings.setdefault(word(text), text)
        if labels[cell] != text:
            notes.add(f"In {column}, '{text}' is read as '{labels[cell]}'.")
    with at_place(f"The column {column}"):
        check_limit("labels", len(spellings))
    return np.array([labels.get(cell, "") for cell in cells], object) * wanted


def series_of(table: Table, layout: TaggedLayout) -> np.ndarray:
    """A number for each row, which the rows of one sample at one level of stress share."""
    columns = [table.locate(name, flag) for name, flag in layout.tags if flag != "--cause-column"]
    codes = [np.unique(column.each(word, str), return_inverse=True)[1] for column in columns]
    return np.unique([np.zeros(len(table.columns[0].cells)), *codes], axis=1, return_inverse=True)[1].ravel()


def _cause_column(table: Table, layout: TaggedLayout) -> Column:
    """Several columns that each mark one cause are made into one that names them."""
    first, *others = columns = [table.locate(name, "--cause-column") for name in layout.cause_columns]
    if not others:
        # pandas saves whole codes as 1.0 where the column has a blank.
        return first.with_cells([re.sub(r"^(-?\d+)\.0$", r"\1", cell) for cell in first.cells])
    cells = np.full(len(first.cells), "", object)
    for column in columns:
        column.require(column.among(YES | NO | {"", "x", "f"}), "does not mark a cause. Write 1 or 0.")
        is_marked = column.among({*YES, "x"})
        column.require(~is_marked | (cells == ""), "marks a second cause in its row. Keep one.")
        cells[is_marked] = [_Named(column.name)]
    return dataclasses.replace(first, header=", ".join(x.name for x in columns), cells=cells.tolist())


def _says_censored(column: Column, layout: TaggedLayout) -> np.ndarray:
    codes = SURVIVED | _NO_CAUSE | set(map(code, layout.right_value)) - {""}
    return column.each(lambda cell: not isinstance(cell, _Named) and word(cell) in codes)


def failures_by_cause(table: Table, layout: TaggedLayout) -> np.ndarray:
    """Where no column gives the status, a row with a cause is a failure."""
    column = _cause_column(table, layout)
    says_censored, is_letter = (
        _says_censored(column, layout),
        column.each(lambda x: len(x) == 1 and x.isalpha()),
    )
    if np.any(is_letter & ~says_censored) and not layout.right_value:
        column.require(
            ~(is_letter & says_censored),
            "may be a cause, or may mean censored. Add a status column, or leave censored rows blank.",
        )
    return column.each(lambda cell: word(cell) in _MASKED) | ~(column.blank | says_censored)


def _causes(
    column: Column, says_censored: np.ndarray, failed: np.ndarray, is_used: np.ndarray, notes: Notes
) -> np.ndarray:
    is_masked, is_blank = column.each(lambda cell: word(cell) in _MASKED), column.blank
    # One letter or digit may be either, and the status says which.
    is_short = column.each(lambda cell: len(word(cell)) == 1)
    column.require(
        ~(failed & says_censored & ~is_short), "says censored, but the row is a failure. Correct one."
    )
    column.require(
        failed | ~is_used | is_masked | is_blank | says_censored,
        "is a cause, but nothing failed in its row. Correct the status, or leave the cause blank.",
    )
    if (unsaid := np.array(column.rows)[failed & is_blank & ~is_masked]).size:
        notes.add(
            f"{row_list(unsaid.tolist())} of {column}: a failure with no cause, which is read as masked."
        )
    return _labels(column, failed & ~is_masked & ~is_blank, notes)


def read_tags(
    table: Table, layout: TaggedLayout, failed: np.ndarray, censored: np.ndarray, notes: Notes
) -> tuple[Tags, list[str]]:
    """The tags of each row, and clauses that say how they were read."""
    sample = cause = None
    clauses, stress = [], {}
    if layout.by is not None:
        column = table.locate(layout.by, "--by")
        column.require(~column.blank, "is a missing label. Fill in the sample of every row.")
        sample = _labels(column, ~column.blank, notes)
        clauses.append(f"{column} names the sample")
    if layout.cause_columns:
        column = _cause_column(table, layout)
        cause = _causes(column, _says_censored(column, layout), failed > 0, failed + censored > 0, notes)
        masked = failed[cause == ""].sum()
        clauses.append(f"{column} names the cause" + (f" ({masked:,.0f} masked)" if masked else ""))
    for each in layout.stresses:
        column = table.locate(each.name, "--stress")
        each.check_header(f"{column.header} {column.legend}".strip())
        stress[each.name] = numbers(column)
        clauses.append(f"{column} is a stress")
    return Tags(sample, cause, stress), clauses
