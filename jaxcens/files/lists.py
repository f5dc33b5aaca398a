"""A bare list of times, as pasted from a paper or printed by R, under an optional title."""

import re
from collections.abc import Iterable

import numpy as np

from jaxcens.errors import InputError, check_limit
from jaxcens.files.cells import Column, Row, Uncalculated, is_number, is_numbering
from jaxcens.files.clocks import is_date, is_duration, is_value, times, unmarked
from jaxcens.files.layout import Layout
from jaxcens.files.names import is_unit, role_of
from jaxcens.files.records import Records, marks_rule, note_on_types, unit_of
from jaxcens.files.shape import COMMENT, HEAD, WIDEST_TABLE, names_in
from jaxcens.files.table import Notes

_R_INDEX = re.compile(r"\s*\[(\d+)\](?=\s)")
_WITH_COMMAS = re.compile(r"\d+,\d+(?:[eE][+-]?\d+)?\+?|\d{1,3}(,\d{3})+(\.\d+)?\+?")
_ONE_PIECE = re.compile(r"[\d.+]+")
_QUOTED_OR_NOT = re.compile(r'"[^"]*"|[^\s;"]+')
_WITH_SPACES = re.compile(r"\d{1,3}( \d{3})*([.,]\d+)?\+?")

Line = tuple[int, str]


def _without_r_indices(lines: Iterable[Line]) -> list[Line]:
    """R starts each line of a printed vector with the place of its first element."""
    count, plain = 0, []
    for number, line in lines:
        if index := _R_INDEX.match(line):
            if int(index[1]) != count + 1:
                raise InputError(
                    f"Row {number} goes on from element {index[1]}, after {count}. Paste the whole vector."
                )
            line = line[index.end() :]
            count += len(re.sub(r"\s+(?=\+)", "", line).split())
        if "]" in line and re.search(
            r"[(\[] *[\d.]+, *[\d.]+\+?\] +[(\[\d]|^ *\( *[\d.]+, *[\d.]+\+?\]", line
        ):
            raise InputError(f"Row {number} holds intervals or late entry, which jaxcens does not model.")
        plain.append((number, line))
    return plain


def _titles_and_body(lines: list[Line], layout: Layout) -> tuple[list[Line], list[Line]]:
    start = next(
        (i for i, (_, line) in enumerate(lines) if re.match(r"[\"']?[+-]?[.,]?\d", line)), len(lines)
    )
    # Below a header, a line that is not a number is a bad value, never a title.
    headers = [i for i, (_, line) in enumerate(lines[:HEAD]) if names_in([line], layout)]
    if headers and not any(is_number(line) for _, line in lines[: headers[0]]):
        start = 1 + max(i for i in headers if i <= max(start, headers[0]))
    for number, line in lines[:start]:
        if re.search(r"[:=,;\t]\s*[({\[]?\s*[\d.]+\s*[,;\t ]\s*\d|^(?i:times?) *[:=] *\d", line):
            raise InputError(
                f"Row {number} mixes text with numbers. Put a header such as 'time,status' above the columns."
            )
    return lines[:start], lines[start:]


def _split(body: list[Line], layout: Layout, headed: bool) -> list[Row]:
    """Commas separate the times, unless they can only be inside them."""

    spaced = [(number, line) for number, line in body if " " in line and re.match(r"\d\d? \d{3}", line)]
    if len(body) > 1 and spaced and all(_WITH_SPACES.fullmatch(line) for _, line in body):
        if layout.decimal:
            return [(number, [line]) for number, line in body]
        if layout.status_column is None:
            raise InputError(
                f"Row {spaced[0][0]}: '{spaced[0][1]}' may be one number or several. If it is one, add "
                "--decimal . or --decimal , and if every number is a failure time, --status-column none."
            )

    def pieces(line: str) -> list[str]:
        if _ONE_PIECE.fullmatch(line) or is_duration(unmarked(line)) or is_date(line):
            return [line]
        return [piece for part in _QUOTED_OR_NOT.findall(line) if (piece := part.strip(","))]

    chunks = [pieces(line) for _, line in body]
    bare = [chunk for line in chunks for chunk in line if not chunk.startswith('"')]
    tight = [chunk for chunk in bare if "," in chunk]
    one_column = all(len(line) == 1 for line in chunks)
    uneven = len({chunk.count(",") for chunk in bare}) > 1
    could_be_inside = layout.decimal == "," or all(map(_WITH_COMMAS.fullmatch, tight))
    inside = could_be_inside and (layout.decimal or headed or not one_column or uneven)

    def parts(chunk: str) -> list[str]:
        if chunk.startswith('"') and (is_value(chunk[1:-1].strip()) and ", " not in chunk):
            return [chunk[1:-1].strip()]
        if chunk.startswith('"'):
            return re.split(r"[,;]?\s+|[,;]", chunk[1:-1].strip())
        return [chunk] if inside else chunk.split(",")

    return [
        (number, [p for chunk in line for p in parts(chunk)])
        for (number, _), line in zip(body, chunks, strict=True)
    ]


def _is_a_table(rows: list[list[str]], named: bool) -> bool:
    """Rows of one length may be a list set in columns, or a table whose header is missing or foreign."""
    width = max(map(len, rows))
    full = [cells for cells in rows if len(cells) == width]
    if width == 1 or len(rows) == 1:
        return named and width > 1
    columns = [Column("", 1, [], list(cells)) for cells in zip(*full, strict=True)]
    numbered = any(column.rough is not None and is_numbering(column.rough) for column in columns)
    if numbered or (len(full) > 2 and any(column.words <= {"0", "1"} for column in columns)):
        return True
    # Only the last line of a list is short.
    ragged = len(full) < len(rows)
    if (named and (not ragged or width <= WIDEST_TABLE)) or (
        ragged and 2 < len(full) < len(rows) - 1 and width == 2
    ):
        return True
    if ragged:
        return False
    whole = [all(re.fullmatch(r"\d+(\.0*)?|[A-Za-z]+", cell) for cell in column.cells) for column in columns]
    if any(whole):
        return width <= WIDEST_TABLE or not all(whole)
    return width < WIDEST_TABLE and len(rows) > width and not _is_sorted(columns)


def _is_sorted(columns: list[Column]) -> bool:
    """Whether the numbers rise along the rows or down the columns, as no two variables would."""
    if any(column.rough is None for column in columns):
        return False
    grid = np.array([column.rough for column in columns])
    return any(np.all(np.diff(values.ravel()) >= 0) for values in (grid, grid.T))


def list_records(titles: list[Row], body: list[Row], layout: Layout, notes: Notes, named: bool) -> Records:
    """`named`: the last title has a name for each column."""
    if not body:
        raise InputError(
            "No times were found. Give a header such as 'time,status' with rows below it, or a list "
            "of numbers."
        )
    if layout.where or layout.ignore or layout.failed_value:
        raise InputError(
            "This is a list of times, with no columns to name. Add a header, or give --time-column 1."
        )
    heading = " ".join(titles[-1][1]) if titles else ""
    headed = role_of(heading) is not None
    if role_of(heading) in ("censored", "suspension_times"):
        raise InputError(
            f"Row {titles[-1][0]}: '{heading}' heads the only column. Add the failures beside it."
        )
    if not headed and layout.status_column is None and _is_a_table([cells for _, cells in body], named):
        raise InputError(
            f"Row {body[0][0]}: there are {max(len(cells) for _, cells in body)} columns, and no header that "
            "is recognised. Add one such as 'time,status', or name them: --time-column 1 --status-column 2. "
            "For a single column with decimal commas add --decimal , and if every number is a failure time "
            "add --status-column none."
        )
    check_limit("rows", sum(len(cells) for _, cells in body))
    rows = [number for number, cells in body for _ in cells]
    column = Column(heading if headed else "time", 1, rows, [cell for _, cells in body for cell in cells])
    note_on_types(column, notes)
    time, marked = times(column, layout)
    notes.titles(titles[: len(titles) - headed])
    reading = f"one list of {len(time):,} times{unit_of(layout)}; {marks_rule(marked)}"
    censored = marked * 1.0 if marked.any() else None
    return Records(np.array(rows), time, ~marked * 1.0, censored, None, list(notes), reading)


def _trimmed(line: str) -> str:
    """Without the brackets and punctuation around a pasted list, or the quotation marks around a title."""
    if _ONE_PIECE.fullmatch(line):
        return line
    line = re.sub(r'^[({\[\s]+|(?<=[\d+"])[\s)}\].,;]+$', "", line.strip())
    return line.strip('"') if re.match(r'"[^\d"]', line) else line


def _names_each_column(title: str, rows: list[Row]) -> bool:
    names = re.split(r"[,;\t]", title)
    return len(names if len(names) > 1 else title.split()) == max(
        (len(cells) for _, cells in rows), default=0
    )


def from_lines(lines: Iterable[Line], layout: Layout, notes: Notes) -> Records:
    """Times separated by anything."""
    kept, empty = [], []
    for number, raw in _without_r_indices(lines):
        line = _trimmed(raw)
        if not line.strip(",;"):
            empty.append(number)
        elif COMMENT.match(line):
            notes.skip("a comment", *[number] * line.startswith("#"))
        elif line == "-" or line.strip("-=,;)]} "):
            kept.append((number, line))
    titles, body = _titles_and_body(kept, layout)
    if titles and body and is_unit(body[0][1]):
        notes.skip("a line of units", body.pop(0)[0])
    headed = bool(titles) and names_in([titles[-1][1]], layout) > 0
    if body:
        first = titles[-1][0] if headed else body[0][0]
        notes.skip("empty", *(number for number in empty if first < number < body[-1][0]))
    rows = _split(body, layout, headed)
    named = bool(titles) and _names_each_column(titles[-1][1], rows)
    return list_records([(number, [line]) for number, line in titles], rows, layout, notes, named)


def from_cells(rows: Iterable[Row], layout: Layout, notes: Notes) -> Records:
    """A sheet of times. A cell of text may hold several."""

    def pieces(cell: str) -> list[str]:
        whole = type(cell) is not str or (is_value(cell) and ", " not in cell and " " not in unmarked(cell))
        return [cell] if whole or is_duration(cell) else re.split(r"[,;]?\s+|;", cell)

    filled = [(number, list(filter(None, cells))) for number, cells in rows]
    starts = (is_value(pieces(cells[0])[0]) or isinstance(cells[0], Uncalculated) for _, cells in filled)
    start = next((place for place, is_data in enumerate(starts) if is_data), len(filled))
    for number, cells in filled[:start]:
        if sum(map(is_value, cells)) > 1:
            raise InputError(
                f"Row {number} mixes text with numbers. Put each variable in a column, under a header."
            )
    body = [(number, [piece for cell in cells for piece in pieces(cell)]) for number, cells in filled[start:]]
    return list_records(filled[:start], body, layout, notes, start > 0 and len(filled[start - 1][1]) > 1)
