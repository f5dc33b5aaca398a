"""A document as Markdown. Users' text stays text."""

import re
from collections.abc import Callable, Iterator

from jaxcens.reports.formulas import spelled
from jaxcens.reports.tables import Document, Table, spread_out
from jaxcens.words import printable


def _escaped(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|#&~$!])", r"\\\1", printable(text))


def _formula(formula: str) -> str:
    """These would end a table's cell, or open a tag."""
    return printable(formula).replace("|", r"\vert ").replace("<", r"\lt ")


def _lines(table: Table, spell: Callable[[str], str]) -> Iterator[str]:
    """Markdown has no cell that spans columns, so the lower headings are the first row."""
    upper = spread_out(table.spans)
    header, *lower = ([spell(text) for text in row] for row in [upper, table.header] if row)
    rule = ["---"] * table.stub + ["--:"] * (len(header) - table.stub)
    body = [
        [f"**{spell(text)}**" if (i, j) in table.best else spell(text) for j, text in enumerate(row)]
        for i, row in enumerate(table.rows)
    ]
    yield from ["", f"## {spell(table.title)}", ""]
    yield from (f"| {' | '.join(row)} |" for row in [header, rule, *lower, *body])
    if table.footnote:
        yield from ["", spell(table.footnote)]


def markdown(document: Document) -> bytes:
    def spell(text: str) -> str:
        return spelled(text, document.formulas, _escaped, _formula)

    tables = [line for table in document.tables for line in _lines(table, spell)]
    if document.fragment:
        return "\n".join([*tables[1:], ""]).encode()
    lines = [f"# {spell(document.title)}", "", *map(spell, document.opening), *tables]
    if document.notes:
        lines += ["", "## Notes", "", *(f"- {spell(note)}" for note in document.notes)]
    if document.methods:
        lines += ["", "## Methods", "", spell(document.methods)]
    return "\n".join([*lines, ""]).encode()
