"""Splitting text into a list of times, as pasted from a paper or printed by R."""

import re
from collections.abc import Iterable

from jaxcens.errors import InputError
from jaxcens.files.cells import Row, is_number
from jaxcens.files.clocks import is_date, is_duration, is_value, unmarked
from jaxcens.files.layout import TaggedLayout
from jaxcens.files.lists import list_records
from jaxcens.files.names import is_unit
from jaxcens.files.records import Records
from jaxcens.files.shape import COMMENT, HEAD, names_in
from jaxcens.files.table import Notes

_R_INDEX = re.compile(r"\s*\[(\d+)\](?=\s)")
_R_INTERVAL = re.compile(r"[(\[] *[\d.]+, *[\d.]+\+?\] +[(\[\d]|^ *\( *[\d.]+, *[\d.]+\+?\]")
_ONE_PIECE = re.compile(r"[\d.+]+")
_QUOTED_OR_NOT = re.compile(r'"[^"]*"|[^\s;"]+')
_EMPTY_ENTRY = re.compile(r"[,;]\s*[,;]")
_DECIMAL_COMMA = re.compile(r"\d+,\d+(?:[eE][+-]?\d+)?\+?")
_GROUPED_BY_COMMAS = re.compile(r"\d{1,3}(,\d{3})*(\.\d+)?\+?")
_GROUPED_BY_SPACES = re.compile(r"\d{1,3}( \d{3})*([.,]\d+)?\+?")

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
        if "]" in line and _R_INTERVAL.search(line):
            raise InputError(
                f"Row {number} holds intervals or late entry as R prints them. Save a table with the columns "
                "lower and upper, or entry, time and status."
            )
        plain.append((number, line))
    return plain


def _titles_and_body(lines: list[Line], layout: TaggedLayout) -> tuple[list[Line], list[Line]]:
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


def _refuse_doubtful(line: Line) -> None:
    raise InputError(
        f"Row {line[0]}: '{line[1]}' may be one number or several. If it is one, add --decimal . or "
        "--decimal , and if every number is a failure time, add --status-column none."
    )


def _spaces_are_inside(body: list[Line], layout: TaggedLayout) -> bool:
    """Whether each line is one number, with spaces between its thousands."""
    spaced = next((line for line in body if " " in line[1] and re.match(r"\d\d? \d{3}", line[1])), None)
    if spaced is None or len(body) == 1 or not all(_GROUPED_BY_SPACES.fullmatch(line) for _, line in body):
        return False
    if layout.decimal is None and layout.status_column is None:
        _refuse_doubtful(spaced)
    return layout.decimal is not None


def _commas_are_inside(body: list[Line], chunks: list[list[str]], layout: TaggedLayout, headed: bool) -> bool:
    """Whether commas are decimal marks or group thousands. Otherwise they separate the times."""
    unquoted = [chunk for line in chunks for chunk in line if not chunk.startswith('"')]
    tight = [chunk for chunk in unquoted if "," in chunk]
    if not tight or layout.decimal == ",":
        return True
    if not all(map(_DECIMAL_COMMA.fullmatch, tight)) and not all(map(_GROUPED_BY_COMMAS.fullmatch, unquoted)):
        return False
    if layout.decimal or headed or len(tight) < len(unquoted) or any(len(line) > 1 for line in chunks):
        return True
    if len({chunk.count(",") for chunk in tight}) > 1 and layout.status_column is None:
        _refuse_doubtful(body[0])
    return False


def _chunks(number: int, line: str) -> list[str]:
    """The line, split at spaces and semicolons."""
    if _ONE_PIECE.fullmatch(line) or is_duration(unmarked(line)) or is_date(line):
        return [line]
    if _EMPTY_ENTRY.search(line):
        raise InputError(f"Row {number} has an empty entry. Fill it in, or delete its separator.")
    return [chunk for part in _QUOTED_OR_NOT.findall(line) if (chunk := part.strip(","))]


def _split(body: list[Line], layout: TaggedLayout, headed: bool) -> list[Row]:
    if _spaces_are_inside(body, layout):
        return [(number, [line]) for number, line in body]
    chunks = [_chunks(*line) for line in body]
    inside = _commas_are_inside(body, chunks, layout, headed)

    def cells(chunk: str) -> list[str]:
        if not chunk.startswith('"'):
            return [chunk] if inside else chunk.split(",")
        quoted = chunk[1:-1].strip()
        return [quoted] if is_value(quoted) and ", " not in quoted else re.split(r"[,;]?\s+|[,;]", quoted)

    lines = ([cell for chunk in line for cell in cells(chunk)] for line in chunks)
    return [(number, line) for (number, _), line in zip(body, lines, strict=True)]


def _trimmed(line: str) -> str:
    """Without the brackets and punctuation around a pasted list, or the quotation marks around a title."""
    if _ONE_PIECE.fullmatch(line):
        return line
    line = re.sub(r'^[({\[\s]+|(?<=[\d+"])[\s)}\].,;]+$', "", line.strip())
    return line.strip('"') if re.match(r'"[^\d"]', line) else line


def _names_each_column(title: str, rows: list[Row]) -> bool:
    names = re.split(r"[,;\t]", title)
    widest = max((len(cells) for _, cells in rows), default=0)
    return len(names if len(names) > 1 else title.split()) == widest


def from_lines(lines: Iterable[Line], layout: TaggedLayout, notes: Notes) -> Records:
    """Times separated by anything."""
    kept, empty = [], []
    for number, raw in _without_r_indices(lines):
        line = _trimmed(raw)
        if not line.strip(",;"):
            empty.append(number)
        elif COMMENT.match(line):
            notes.skip("a comment", *([number] if line.startswith("#") else []))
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
