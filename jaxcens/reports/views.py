"""A study's results as a terminal, `print` and a notebook show them: the same tables and notes in each."""

import html
from collections.abc import Iterator

from jaxcens.reports import tables as layout
from jaxcens.reports.tables import Results
from jaxcens.text import aligned, wrapped

_MOST_ROWS = 400
_LONGEST_SETTING = 26
_THE_REST = "The other tables are in the HTML report."


def _tables(results: Results) -> tuple[list[layout.Table], bool]:
    """As many tables as suit a screen, and whether any are left out."""
    if len(results.cells) == 1:
        return [layout.single_cell_table(results)], False
    tables = layout.study_tables(results, ("bias", "rmse", *layout.ASKED_FOR, "coverage"))
    shown = tables[: _MOST_ROWS // len(results.cells) + 1]
    return [layout.shortened(table, _LONGEST_SETTING) for table in shown], len(shown) < len(tables)


def _opening(results: Results) -> list[str]:
    return [layout.title_of(results), *layout.preamble(results), layout.LEGEND]


def text_lines(results: Results, width: int) -> Iterator[str]:
    """The tables, without the notes."""
    tables, cut_short = _tables(results)
    yield from (wrapped(line, width) for line in _opening(results))
    for part in (part for table in tables for part in layout.split_columns(table, width, 2)):
        yield ""
        yield from [wrapped(part.title, width)] * bool(part.title)
        yield from aligned(part.header, part.rows, part.stub)
        yield from [wrapped(part.footnote, width)] * bool(part.footnote)
    yield from ["", _THE_REST] * cut_short


def _block(tag: str, text: str) -> str:
    return f"<{tag}>{html.escape(text)}</{tag}>" if text else ""


def _html_table(table: layout.Table) -> str:
    def row(tag: str, cells: list[str]) -> str:
        sides = ["left"] * table.stub + ["right"] * (len(cells) - table.stub)
        pairs = zip(sides, map(html.escape, cells), strict=True)
        return "".join(f'<{tag} style="text-align: {side}">{text}</{tag}>' for side, text in pairs)

    head = f"<thead><tr>{row('th', table.header)}</tr></thead>"
    body = "".join(f"<tr>{row('td', cells)}</tr>" for cells in table.rows)
    return f"{_block('h5', table.title)}<table>{head}{body}</table>{_block('p', table.footnote)}"


def html_view(results: Results) -> str:
    tables, cut_short = _tables(results)
    title, *opening = _opening(results)
    closing = [*[_THE_REST] * cut_short, *results.notes]
    parts = [_block("h4", title), *(_block("p", line) for line in opening), *map(_html_table, tables)]
    return "\n".join([*parts, *(_block("p", line) for line in closing)])
