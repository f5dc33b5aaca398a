"""A document as an xlsx workbook, with a sheet for each table. Users' text stays text."""

import io
import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import openpyxl
from openpyxl.styles import Alignment, Border, Font, Side

from jaxcens.reports.formulas import as_unicode, spelled
from jaxcens.reports.tables import Document, Table, spread_out
from jaxcens.words import printable

_NUMBER = re.compile(r"-?\d+\.?\d*(e[-+]?\d+)?")
_BOLD, _RULE = Font(bold=True), Border(top=Side("thin"))
_LONGEST_NAME, _NARROWEST, _WIDEST = 31, 11, 40


def _storable(value: Any) -> str | float | None:
    if not isinstance(value, int | float):
        return printable(str(value))
    return value if math.isfinite(value) else None if math.isnan(value) else str(value)


def _add_sheet(book: Any, name: str, rows: Iterable[Sequence[Any]], headings: int) -> Any:
    """The first `headings` rows are in bold and stay in view. The last of them sets the widths."""
    sheet = book.create_sheet(re.sub(r"[^\w ().-]", "", name)[:_LONGEST_NAME].strip())
    for number, row in enumerate(rows, 1):
        for column, value in enumerate(row, 1):
            cell = sheet.cell(number, column, _storable(value))
            if isinstance(cell.value, str):
                cell.data_type = "s"
            if number <= headings:
                cell.font = _BOLD
            if number == headings:
                sheet.column_dimensions[cell.column_letter].width = min(
                    max(len(str(value)) + 2, _NARROWEST), _WIDEST
                )
    sheet.freeze_panes = f"A{headings + 1}"
    return sheet


def _number_format(shown: str) -> str:
    decimals = len(re.sub(r"^[^.]*\.?|\D.*", "", shown))
    return ("0." + "0" * decimals).rstrip(".") + ("E+00" if "e" in shown else "")


def _add_table(book: Any, number: int, table: Table, spell: Callable[[str], str]) -> None:
    """A value has every digit, and is shown with those of the table. Its error has a column of its own."""

    def as_typed(texts: Sequence[str]) -> list[Any]:
        return [float(text) if _NUMBER.fullmatch(text) else spell(text) for text in texts]

    stub, each = table.stub, len(table.numbers[0][0]) if table.numbers else 1
    header = [*table.header[:stub], *(x for name in table.header[stub:] for x in (name, "mcse")[:each])]
    spans = [(heading, count * each if heading else count) for heading, count in table.spans]
    upper = spread_out(spans)
    headings = [list(map(spell, row)) for row in ([table.title], upper, header) if row]
    body = [as_typed(row[:stub] if table.numbers else row) for row in table.rows]
    for row, numbers in zip(body, table.numbers, strict=False):
        row += [x for own in numbers for x in own]
    rows = [*headings, *body, [spell(table.footnote)]]
    sheet, first = _add_sheet(book, f"{number} {spell(table.title)}", rows, len(headings)), 1
    for _, count in spans:
        sheet.cell(2, first).alignment = Alignment(horizontal="center")
        sheet.merge_cells(start_row=2, end_row=2, start_column=first, end_column=first + count - 1)
        first += count
    for i, cells in enumerate(sheet.iter_rows(len(headings) + 1, len(headings) + len(body))):
        for cell in cells if i in table.groups else ():
            cell.border = _RULE
        for index, cell in enumerate(cells[stub:] if table.numbers else ()):
            cell.number_format = _number_format(table.rows[i][stub + index // each])
            if index % each == 0 and (i, stub + index // each) in table.best:
                cell.font = _BOLD


def xlsx(document: Document) -> bytes:
    def spell(text: str) -> str:
        return spelled(text, document.formulas, str, as_unicode)

    book, summary = openpyxl.Workbook(), document.summary
    book.remove(book.active)
    if not document.fragment:
        about = [document.title, *document.opening, *document.notes, document.methods]
        _add_sheet(book, "About", [[spell(line)] for line in about], 1)
    for number, table in enumerate(document.tables, 1):
        _add_table(book, number, table, spell)
    if not document.fragment:
        _add_sheet(book, "summary", [list(summary), *summary.itertuples(index=False)], 1)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()
