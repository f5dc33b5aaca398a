"""A result as paragraphs and tables, which a terminal, `print` and a notebook all show alike."""

import abc
import dataclasses
import html
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from jaxcens.digits import significant
from jaxcens.errors import InputError
from jaxcens.text import aligned, terminal_width, wrapped
from jaxcens.words import printable


@dataclasses.dataclass(frozen=True)
class Grid:
    """Cells of text. The first `stub` columns are words, and the others numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    stub: int
    title: str = ""
    footnote: str = ""

    def lines(self, width: int) -> Iterator[str]:
        if self.title:
            yield wrapped(self.title, width)
        yield from aligned(self.header, self.rows, self.stub)
        if self.footnote:
            yield wrapped(self.footnote, width)

    def html(self) -> str:
        def row(tag: str, cells: Sequence[str]) -> str:
            sides = ["left"] * self.stub + ["right"] * (len(cells) - self.stub)
            pairs = zip(sides, map(_escaped, cells), strict=True)
            return "".join(f'<{tag} style="text-align: {side}">{text}</{tag}>' for side, text in pairs)

        head = f"<thead><tr>{row('th', self.header)}</tr></thead>"
        body = "".join(f"<tr>{row('td', cells)}</tr>" for cells in self.rows)
        table = f'<table style="margin-left: 0">{head}<tbody>{body}</tbody></table>'
        return _element("h5", self.title) + table + _element("p", self.footnote)


def grid_of(
    records: Sequence[Mapping[str, Any]], decimals: Mapping[str, int] | None = None, **words: str
) -> Grid:
    """Without the columns that are empty or that only say "ok". `words` are its title and footnote."""

    def spelled(name: str, value: Any) -> str:
        if isinstance(value, str):
            return value
        is_fixed = name in (decimals or {}) and not math.isnan(value)
        return f"{value:.{decimals[name]}f}" if decimals and is_fixed else significant(value)

    texts = [{name: spelled(name, value) for name, value in record.items()} for record in records]
    names = [name for name in texts[0] if any(row[name] not in ("", "ok") for row in texts)]
    stub = max((i + 1 for i, name in enumerate(names) if isinstance(records[0][name], str)), default=0)
    return Grid(names, [[row[name] for name in names] for row in texts], stub, **words)


def _escaped(text: str) -> str:
    return html.escape(printable(text))


def _element(tag: str, text: str) -> str:
    return f"<{tag}>{_escaped(text)}</{tag}>" if text else ""


class View(NamedTuple):
    """The first line of `opening` is the title. The command line sends `notes` to stderr."""

    opening: Sequence[str]
    grids: Sequence[Grid]
    notes: Sequence[str] = ()

    def text(self) -> str:
        """All but the notes."""
        width = terminal_width()
        parts = [[wrapped(line, width) for line in self.opening], *(x.lines(width) for x in self.grids)]
        return "\n\n".join(filter(None, map("\n".join, parts)))

    def html(self) -> str:
        opening = [_element("p" if index else "h4", line) for index, line in enumerate(self.opening)]
        notes = "".join(_element("li", note) for note in self.notes)
        parts = [*opening, *(grid.html() for grid in self.grids), (f"<ul>{notes}</ul>" if notes else "")]
        # A notebook would read the text between two dollar signs as mathematics.
        return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(parts) + "</div>"


class Viewed(abc.ABC):
    """A result that prints, and shows in a notebook, as its `view`. `maker` is the function that gives it."""

    maker: ClassVar[str]

    @abc.abstractmethod
    def view(self) -> View: ...

    def __repr__(self) -> str:
        view = self.view()
        return "\n".join([view.text(), *(wrapped(note, terminal_width()) for note in view.notes)])

    def _repr_html_(self) -> str:
        return self.view().html()


def check_maker(result: object, user: str, makers: Sequence[str]) -> None:
    """That the function `user` was given the result of one of `makers`."""
    if isinstance(result, Viewed) and result.maker in makers:
        return
    given = f"that of jc.{result.maker}" if isinstance(result, Viewed) else f"this {type(result).__name__}"
    wanted = " or ".join(f"jc.{maker}" for maker in makers)
    raise InputError(f"jc.{user} takes the result of {wanted}, not {given}.")
