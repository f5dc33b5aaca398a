"""Finding the table, or the bare list of times, in a data file."""

import csv
import io
import itertools
import os
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from jaxcens.data.cells import Column, decimal_mark, is_number
from jaxcens.data.headers import Layout, flagged, header_score, is_unit
from jaxcens.data.records import Records, table_records, times
from jaxcens.data.sources import (
    Row,
    cell_text,
    decode,
    frame_rows,
    is_workbook,
    normalised,
    read_bytes,
    workbook_sheets,
)
from jaxcens.errors import LIMITS, InputError, check_limit

_DELIMITERS = ("\t", ";", "|", ",", "  ", " ")
_HEADER_WITHIN = 100
# A spreadsheet's error values start with # too, and must be refused, not skipped.
_COMMENT = re.compile(r"```|#(?!N/A|[A-Z/0]+[!?]|#+$)")
_BETWEEN_SPACES = re.compile(r'"[^"]*"|\S+(?: ?[(\[][^()\[\]]*[)\]])?')


def _split(text: str, delimiter: str) -> Iterator[Row]:
    lines = io.StringIO(text)
    if delimiter.strip(" "):
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        last = 0
        try:
            for cells in reader:
                if reader.line_num > last + 1 and any(
                    re.search(rf"\n *[\d.]+ *{re.escape(delimiter)}", cell) for cell in cells
                ):
                    raise csv.Error("a quotation mark swallows the rows after it")
                yield last + 1, [cell.strip() for cell in cells]
                last = reader.line_num
        except csv.Error as error:
            raise InputError(f"Row {last + 1} cannot be read ({error}). Check its quotation marks.") from None
    else:
        for number, line in enumerate(lines, 1):
            cells = re.split(r"\s{2,}", line.strip()) if delimiter == "  " else _BETWEEN_SPACES.findall(line)
            yield number, [cell.strip('"') for cell in cells]


def _filled(rows: Iterable[Row]) -> Iterator[Row]:
    """Without empty rows, and without the rules of a Markdown or console table."""
    return (
        row for row in rows if any(cell.strip("-:=+") for cell in row[1]) and not row[1][0].startswith("```")
    )


def _find_header(head: list[Row], layout: Layout) -> tuple[int, int]:
    """The score and the place of the likeliest header. It stands above the first row of numbers."""
    best = (0, -1)
    for place, (_, cells) in enumerate(head):
        if all(is_number(cell) for cell in cells if cell):
            break
        best = max(best, (header_score(cells, layout), place))
        if best[0] == 0 and any(map(is_number, cells)):
            best = (0, place - 1)
    return best


def _from_rows(rows: Iterator[Row], layout: Layout, semicolons: bool = False) -> Records | None:
    """The table's records, or None where there is just a list of times."""
    head = list(itertools.islice(rows, _HEADER_WITHIN))
    score, place = _find_header(head, layout)
    width = max((len(cells) for _, cells in head), default=0)
    if score == 0 and layout.time_column is None:
        return None
    if score == 0 and str(layout.time_column).isdecimal():
        first = next((i for i, (_, cells) in enumerate(head) if any(map(is_number, cells))), 0)
        return table_records((0, [""] * width), itertools.chain(head[first:], rows), layout, semicolons)
    if place < 0:
        raise InputError("The file has no header, so give --time-column as a number from 1.")
    number, names = head[place]
    body = head[place + 1 :]
    # A line of units may stand under the header.
    if body and all(map(is_unit, body[0][1])):
        body = body[1:]
    if names[0] == "#" and body and len(body[0][1]) < len(names):
        names = names[1:]
    return table_records((number, names), itertools.chain(body, rows), layout, semicolons)


def _bare_list(lines: Iterable[tuple[int, str]], layout: Layout) -> Records:
    """Times separated by anything, as pasted from a paper, under an optional title."""
    cleaned = ((number, re.sub(r'^[\s({\["]+|[\s)}\]".,;]+$', "", line)) for number, line in lines)
    filled = [(number, line) for number, line in cleaned if line.strip("-=") and not _COMMENT.match(line)]
    start = next((i for i, (_, line) in enumerate(filled) if re.match(r"[+-]?[.,]?\d", line)), len(filled))
    # Below a header, a line that is not a number is a bad value, never a title.
    headers = [i for i, (_, line) in enumerate(filled[:_HEADER_WITHIN]) if header_score([line], layout)]
    if headers and not any(is_number(line) for _, line in filled[: headers[0]]):
        start = 1 + max(i for i in headers if i <= max(start, headers[0]))
    titles, body = filled[:start], filled[start:]
    body = body[1:] if titles and body and is_unit(body[0][1]) else body
    if not body:
        raise InputError(
            "No times were found. Give a header such as 'time,status' with rows below it, or a list "
            "of numbers."
        )
    for number, line in titles:
        if re.search(r"[:=,;\t]\s*[({\[]?\s*[\d.]+\s*[,;\t ]\s*\d", line):
            raise InputError(
                f"Row {number} mixes text with numbers. Put a header such as 'time,status' above the columns."
            )
    chunks = [re.split(r"[,;]?\s+|;", line) for _, line in body]
    tight = [chunk for line in chunks for chunk in line if "," in chunk]
    one_column = all(len(line) == 1 for line in chunks)
    headed = bool(titles) and header_score([titles[-1][1]], layout) > 0
    commas_inside = layout.decimal == "," or all(
        re.fullmatch(r"\d+,\d+(?:[eE][+-]?\d+)?\+?|\d{1,3}(,\d{3})+(\.\d+)?", c) for c in tight
    )
    if not (commas_inside and (layout.decimal or headed or not one_column or len(tight) < len(chunks))):
        chunks = [[part for chunk in line for part in chunk.split(",")] for line in chunks]
    widths = {len(line) for line in chunks}
    if len(chunks) > 1 and len(widths) == 1 and not headed and layout.status_column is None:
        _refuse_columns(body[0][0], chunks, titles)
    check_limit("rows", sum(map(len, chunks)))
    rows = [number for (number, _), line in zip(body, chunks, strict=True) for _ in line]
    column = Column("time", rows, [chunk for line in chunks for chunk in line])
    time, marked = times(column, layout.decimal or decimal_mark(column, False))
    notes = [
        f"Row {number} is read as a title: '{line[:60]}'."
        for number, line in titles[: len(titles) - headed][:3]
    ]
    notes += [f"Read {len(time)} times as one list."] * (widths != {1})
    return Records(np.array(rows), time, ~marked * 1.0, marked * 1.0 if marked.any() else None, None, notes)


def _refuse_columns(row: int, chunks: list[list[str]], titles: list[tuple[int, str]]) -> None:
    """Rows of one length may be a list set in columns, or a table whose header is missing or foreign."""
    width = len(chunks[0])
    whole = [all(re.fullmatch(r"\d+(\.0*)?|[A-Za-z]+", line[i]) for line in chunks) for i in range(width)]
    named = bool(titles) and len(re.split(r"[,;\t]|\s+", titles[-1][1])) == width
    if width > 1 and (named or (any(whole) and (width <= 4 or not all(whole)))):
        raise InputError(
            f"Row {row}: there are {width} columns, and no header that is recognised. "
            "Add one such as 'time,status', "
            "or name them: --time-column 1 --status-column 2. For a single column with decimal commas add "
            "--decimal , and if every number is a failure time add --status-column none."
        )


def _from_text(text: str, layout: Layout) -> Records:
    text = normalised(text)
    if text.count("\n") > 2 * LIMITS["rows"]:
        check_limit("rows", text.count("\n"))
    text = re.sub(r"\Asep=.\n", "\n", text)
    top = text[:100_000]

    def merit(delimiter: str) -> tuple[int, bool, bool]:
        try:
            head = list(itertools.islice(_filled(_split(top, delimiter)), _HEADER_WITHIN))
        except InputError:
            head = list(
                _filled(
                    (number, line.split(delimiter))
                    for number, line in enumerate(top.split("\n")[:_HEADER_WITHIN])
                )
            )
        score, place = _find_header(head, layout)
        below = head[place + 1][1] if place + 1 < len(head) else []
        columns = len(head[place][1]) if score else len(below)
        # A title splits at spaces too, and so does one header such as "Time to failure".
        if delimiter == " " and score:
            one_header = header_score([" ".join(head[place][1])], layout)
            if one_header or (score == 1 and len(below) != columns):
                return 0, False, False
        table = columns > 1 and len(below) > 1
        return score * (columns == 1 or table or not below), table, any(map(is_number, below))

    delimiter = max(_DELIMITERS, key=merit)
    score, several_columns, _ = merit(delimiter)
    records = None
    if several_columns or score > 1 or (flagged(layout).keys() - {"status"}):
        records = _from_rows(_filled(_split(text, delimiter)), layout, delimiter == ";")
    return records or _bare_list(enumerate(text.split("\n"), 1), layout)


def _from_cells(rows: Iterable[Row], layout: Layout) -> Records:
    rows, again = itertools.tee(_filled(rows))
    head = list(itertools.islice(again, _HEADER_WITHIN))
    if _find_header(head, layout)[0] or layout.time_column is not None:
        del again
        return _from_rows(rows, layout)  # type: ignore[return-value]
    return _bare_list(((number, "\t".join(filter(None, cells))) for number, cells in rows), layout)


def _from_workbook(content: bytes, layout: Layout) -> Records:
    heads = {
        title: list(itertools.islice(_filled(rows), _HEADER_WITHIN))
        for title, rows in workbook_sheets(content, layout.sheet).items()
    }
    numeric = [
        title for title, head in heads.items() if any(is_number(cell) for _, cells in head for cell in cells)
    ]
    titles = [title for title in numeric if _find_header(heads[title], layout)[0]] or numeric
    if len(titles) > 1:
        raise InputError(f"The sheets {', '.join(map(repr, titles))} all hold data. Choose one with --sheet.")
    if not titles:
        raise InputError(
            "The workbook holds no numbers. If they are formulas, open and save it in a spreadsheet first."
        )
    records = _from_cells(workbook_sheets(content, titles[0])[titles[0]], layout)
    return records._replace(notes=[f"Read the sheet '{titles[0]}'."] * (len(heads) > 1) + records.notes)


def read_records(source: Any, layout: Layout) -> Records:
    """From a path, "-" for standard input, a DataFrame, or a sequence of times."""
    if hasattr(source, "itertuples"):
        rows = frame_rows(source)
        header = next(rows)
        if len(header[1]) == 1:
            header = (0, ["time"] if layout.time_column is None else header[1])
        return table_records(header, _filled(rows), layout)
    if not isinstance(source, str | os.PathLike):
        if np.ndim(source) != 1:
            raise InputError("The data must be a file's path, a DataFrame, a Sample or a list of times.")
        return table_records(
            (0, ["time"]),
            ((i, [cell_text(t)]) for i, t in enumerate(np.asarray(source).tolist(), 1)),
            Layout(),
        )
    content = read_bytes(os.fspath(source), "bytes in a data file")
    try:
        return (
            _from_workbook(content, layout)
            if is_workbook(content)
            else _from_text(decode(content, layout.encoding), layout)
        )
    except InputError as error:
        raise InputError(f"{'Standard input' if source == '-' else source}: {error}") from None
