"""Text as a table or a list: finding its delimiter, and undoing what a console adds to a frame."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from jaxcens.errors import InputError
from jaxcens.files import pasted
from jaxcens.files.cells import Row
from jaxcens.files.clocks import is_value
from jaxcens.files.layout import TaggedLayout
from jaxcens.files.records import Records, table_records
from jaxcens.files.shape import HEAD, Shape, find_shape, is_table, names_in, width
from jaxcens.files.table import Notes, filled, row_list, table_at

_DELIMITERS = ("\t", ";", "|", ",", "  ", " ")
_BETWEEN_SPACES = re.compile(
    r'"[^"]*"|\d+ days? [\d:.]+|\d{4}-\d\d-\d\d [\d:.]+(?<=:\d\d)|\S+(?: ?[(\[][^()\[\]]*[)\]])?'
)
_TOP = 100_000
_CUT_SHORT = re.compile(
    r"^.*(reached.*max.*omitted|\d+ more (rows|variables?)).*$|^ *\.\.\.? +(\.\.\.? *)+$|^ *--- *\n *\d+:",
    re.MULTILINE,
)
_PANDAS_SIZE = re.compile(r"^\[\d+ rows x \d+ columns\] *$", re.MULTILINE)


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


def _without_console_marks(text: str) -> str:
    """Without a spreadsheet's `sep=` line, the prefix that knitr gives output, and pandas's line of sizes."""
    if cut := _CUT_SHORT.search(text) if len(text) < _TOP else None:
        row = text.count("\n", 0, cut.start()) + 1
        raise InputError(f"Row {row} shows that the printed data are cut short. Save them whole, as CSV.")
    text = re.sub(r"\Asep=.\n", "\n", text)
    if len(text) < _TOP and not re.search(r"^(?!##|#>|>|\s*$)", text, re.MULTILINE):
        text = re.sub(r"^(##|#>)", "", text, flags=re.MULTILINE)
    return _PANDAS_SIZE.sub("", text) if text.rstrip().endswith("]") else text


def _are_row_labels(labels: list[str], header_line: str, first_line: str, delimiter: str) -> bool:
    """Whether a first column that the header does not reach is the row labels, and not a stray cell."""
    if len(set(labels)) < len(labels):
        return False
    if first_line.startswith('"') or (header_line.startswith(" ") and not delimiter.strip(" ")):
        return True
    counts_up = labels in ([str(first + i) for i in range(len(labels))] for first in (0, 1))
    # Before a comma, or in a lone column, a whole number may be the first part of a longer one.
    return counts_up and len(labels) > 1 and delimiter != "," and len(header_line.split()) > 1


def _with_a_name_for_row_labels(head: list[Row], lines: list[str], delimiter: str) -> list[Row]:
    """R and pandas give the column of row labels no header, which leaves the header one name short."""
    valued = [any(map(is_value, cells)) for _, cells in head]
    for position, (number, names) in enumerate(head[:-1]):
        # A tibble has its column types under its header, and pandas the name of its index.
        start = position + 1 + (not valued[position + 1])
        between, body = head[position + 1 : start], head[start:]
        if valued[position] or not all(names) or {len(cells) for _, cells in body} != {len(names) + 1}:
            continue
        labels = [cells[0] for _, cells in body]
        if valued[start] and _are_row_labels(labels, lines[number - 1], lines[body[0][0] - 1], delimiter):
            if between and len(index := between[0][1]) == 1 and not index[0].startswith("<"):
                return [*head[:position], (number, [*index, *names]), *body]
            types = [(row, ["", *cells]) for row, cells in between]
            return [*head[:position], (number, ["row label", *names]), *types, *body]
    return head


def _without_a_hash(head: list[Row]) -> list[Row]:
    """NumPy writes its header as a comment."""
    for index, ((number, names), (_, below)) in enumerate(itertools.pairwise(head)):
        if names[0] == "#" and len(below) < len(names) and any(map(is_value, below)):
            return [*head[:index], (number, names[1:]), *head[index + 1 :]]
    return head


class _Reading(NamedTuple):
    """The first rows under one delimiter. `taken` counts the filled rows that they were made from."""

    delimiter: str
    head: list[Row]
    shape: Shape
    taken: int
    merit: "_Merit"


class _Merit(NamedTuple):
    """In order of weight. `score` counts the roles in the header, and `fitting` the rows that fit it."""

    several_columns: bool = False
    score: int = 0
    fitting: int = 0
    has_values: bool = False


def _is_no_header_at_spaces(names: list[str], first: list[str], score: int, layout: TaggedLayout) -> bool:
    """A title splits at spaces too, and so does one header such as "Time to failure"."""
    one_name = names_in([" ".join(names)], layout) > 0
    prose = any(is_value(name) or name.endswith(",") for name in names)
    return one_name or prose or (score < 2 and len(first) != len(names))


def _merit(head: list[Row], shape: Shape, delimiter: str, layout: TaggedLayout) -> _Merit:
    body = [cells for _, cells in head[shape.body :]]
    first = body[0] if body else []
    names = first if shape.header is None else head[shape.header][1]
    if (
        delimiter == " "
        and shape.header is not None
        and _is_no_header_at_spaces(names, first, shape.score, layout)
    ):
        return _Merit()
    has_values = any(map(is_value, first))
    several = len(names) > 1 and max(map(len, body), default=2) > 1 and (has_values or shape.score > 1)
    return _Merit(several, shape.score, sum(len(cells) == len(names) for cells in body), has_values)


def _try(top: str, delimiter: str, layout: TaggedLayout) -> _Reading:
    lines = top.split("\n")
    try:
        rows = list(itertools.islice(filled(_split(top, delimiter)), HEAD))
    except InputError:
        rows = list(filled((number, line.split(delimiter)) for number, line in enumerate(lines[:HEAD], 1)))
    head = _with_a_name_for_row_labels(_without_a_hash(rows), lines, delimiter)
    shape = find_shape(head, layout)
    return _Reading(delimiter, head, shape, len(rows), _merit(head, shape, delimiter, layout))


def _is_a_delimited_header(reading: _Reading) -> bool:
    """A comma alone proves little, since titles and decimals have them."""
    plain = reading.delimiter in "\t;|" or (reading.delimiter == "," and reading.merit.score > 1)
    return plain and reading.shape.header is not None and reading.merit.several_columns


def _best_reading(text: str, layout: TaggedLayout) -> _Reading:
    # The last line of a part may be cut.
    top = text if len(text) < _TOP else text[:_TOP].rpartition("\n")[0] or text[:_TOP]
    readings = [_try(top, delimiter, layout) for delimiter in _DELIMITERS]
    # A header that another delimiter splits to fit its rows is not to be split again at its spaces.
    if any(map(_is_a_delimited_header, readings)):
        readings = [reading for reading in readings if reading.delimiter.strip(" ")]
    return max(readings, key=lambda reading: reading.merit)


def _without_doubled_tabs(shape: Shape, head: list[Row], rest: Iterable[Row], notes: Notes) -> Iterator[Row]:
    """Tabs are doubled to line up columns. That is sure where a row runs past its header, and has a value
    for each name. The header has them too if each of the first rows has a value for each name."""

    def packed(cells: list[str]) -> list[str]:
        return list(filter(None, cells))

    names = head[shape.header or 0][1]
    if all(len(packed(cells)) == len(packed(names)) for _, cells in head[shape.body :]) and names[0]:
        names = packed(names)
    repaired = []
    for index, (number, cells) in enumerate(itertools.chain(head, rest)):
        is_doubled = index >= shape.body and width(cells) > len(names) == len(packed(cells))
        if is_doubled:
            repaired.append(number)
        yield number, names if index == shape.header else packed(cells) if is_doubled else cells
    if repaired:
        notes.add(f"{row_list(repaired)}: several tabs are read as one.")


def from_text(text: str, layout: TaggedLayout) -> Records:
    text, notes = _without_console_marks(text), Notes()
    best = _best_reading(text, layout)
    delimiter, head, shape = best[:3]
    spaces = not delimiter.strip(" ")
    if not is_table(
        shape, head, layout, best.merit.several_columns, not spaces and delimiter != layout.decimal
    ):
        return pasted.from_lines(enumerate(text.split("\n"), 1), layout, notes)
    rest: Iterator[Row] = itertools.islice(filled(_split(text, delimiter), notes), best.taken, None)
    if delimiter == "\t" and shape.header is not None and "\t\t" in text:
        rest = _without_doubled_tabs(shape, head, rest, notes)
        head = list(itertools.islice(rest, len(head)))
    table = table_at(shape, head, rest, notes).with_columns(semicolons=delimiter == ";")
    return table_records(table._replace(ragged_spaces=spaces), layout, notes)
