"""From a file, a DataFrame or a sequence to its records."""

import itertools
import os
from typing import Any

from jaxcens.errors import InputError
from jaxcens.files import lists
from jaxcens.files.cells import Column, Row
from jaxcens.files.layout import Layout, TaggedLayout, tagged
from jaxcens.files.records import Records, table_records
from jaxcens.files.shape import HEAD, find_shape, is_table, stands_for_value
from jaxcens.files.sources import check_row_count, decode, normalised, read_bytes
from jaxcens.files.table import Notes, Table, filled, table_at
from jaxcens.files.text import from_text
from jaxcens.files.typed import Workbook, frame_columns, is_workbook, sequence_cells


def _sheet_with_data(book: Workbook, layout: TaggedLayout) -> str:
    def has_values(head: list[Row]) -> bool:
        return any(stands_for_value(cell) for _, cells in head for cell in cells)

    if len(book.titles) == 1:
        return book.titles[0]
    heads = {title: list(itertools.islice(filled(book.rows(title)), HEAD)) for title in book.titles}
    numeric = [title for title, head in heads.items() if has_values(head)]
    titles = [title for title in numeric if find_shape(heads[title], layout).score] or numeric
    if len(titles) > 1:
        raise InputError(f"The sheets {', '.join(map(repr, titles))} all hold data. Choose one with --sheet.")
    if not titles:
        raise InputError("The workbook holds no numbers. Add a column of times.")
    return titles[0]


def _from_workbook(content: bytes, layout: TaggedLayout) -> Records:
    book, notes = Workbook(content, layout.sheet), Notes()
    title = _sheet_with_data(book, layout)
    if len(book.titles) > 1:
        notes.add(f"Read the sheet '{title}'.")
    rows = filled(book.rows(title), notes)
    head = list(itertools.islice(rows, HEAD))
    shape = find_shape(head, layout)
    if not is_table(shape, head, layout, several_columns=True, delimited=True):
        return lists.from_cells(itertools.chain(head, rows), layout, notes)
    if shape.header is not None:
        # A sheet's rows end at their last cell, so the header may be shorter than a row with a remark.
        names = head[shape.header][1]
        names += [""] * (max(len(cells) for _, cells in head) - len(names))
    return table_records(table_at(shape, head, rows, notes), layout, notes)


def _from_columns(columns: list[tuple[str, list[str]]], layout: TaggedLayout) -> Records:
    if not (columns and columns[0][1]):
        raise InputError("The data are empty. Give at least one time.")
    rows = list(range(1, len(columns[0][1]) + 1))
    table = Table(0, [Column(name, index, rows, cells) for index, (name, cells) in enumerate(columns, 1)])
    return table_records(table, layout, Notes())


def read_records(source: Any, given: Layout) -> Records:
    """From a path, "-" for standard input, a DataFrame, or a sequence of times. Rows count from 1."""
    layout = tagged(given)
    if hasattr(source, "itertuples"):
        return _from_columns(frame_columns(source), layout)
    if not isinstance(source, str | os.PathLike):
        for name, flag in layout.tags:
            raise InputError(f"{flag} names the column {name}, and these data have none. Give a table.")
        return _from_columns(
            [("time", sequence_cells(source))],
            TaggedLayout(decimal=layout.decimal, unit=layout.unit, signed=layout.signed),
        )
    content = read_bytes(os.fspath(source), "bytes in a data file")
    try:
        if is_workbook(content):
            return _from_workbook(content, layout)
        check_row_count(content)
        return from_text(normalised(decode(content, layout.encoding)), layout)
    except InputError as error:
        raise InputError(f"{'Standard input' if source == '-' else source}: {error}") from None
