"""Tables and documents, free of any format."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from jaxcens.display import Grid

MARK = "*"


@dataclasses.dataclass(frozen=True)
class Table(Grid):
    """`over` has a heading above each column's own, which neighbours may share. It is empty if there is one
    line of headings. `numbers` has the value and the error behind each cell after the stub, if they are
    known. `best` has the row and column of each cell to set in bold, and `groups` the rows that start one."""

    over: Sequence[str] = ()
    numbers: Sequence[Sequence[tuple[float, ...]]] = ()
    best: frozenset[tuple[int, int]] = frozenset()
    groups: frozenset[int] = frozenset()

    @property
    def spans(self) -> list[tuple[str, int]]:
        """Each upper heading, and how many columns it spans."""
        return [(heading, len(list(columns))) for heading, columns in itertools.groupby(self.over)]

    def with_columns(self, columns: Sequence[int]) -> Self:
        """The stub and these columns, without `numbers`."""
        kept = [*range(self.stub), *columns]
        header, *rows = ([row[index] for index in kept] for row in [self.header, *self.rows])
        best = frozenset((row, kept.index(column)) for row, column in self.best if column in kept)
        over = [self.over[index] for index in kept] if self.over else ()
        return dataclasses.replace(self, header=header, rows=rows, over=over, numbers=(), best=best)


def spread_out(spans: Sequence[tuple[str, int]]) -> list[str]:
    """A text for each column: a heading in the first that it spans, and blanks in the others."""
    return [text for heading, count in spans for text in [heading, *[""] * (count - 1)]]


class Document(NamedTuple):
    """`formulas` are the pieces of its text, such as `$\\alpha$`, that are mathematics. All else is plain
    text. A `fragment` is its tables alone."""

    title: str
    opening: Sequence[str]
    tables: Sequence[Table]
    notes: Sequence[str]
    summary: pd.DataFrame
    methods: str = ""
    formulas: frozenset[str] = frozenset()
    fragment: bool = False


def shortened(table: Table, longest: int) -> Table:
    """The table with long settings, such as schemes, cut short."""
    rows = [
        [text if len(text) <= longest else text[: longest - 1] + "…" for text in row] for row in table.rows
    ]
    return dataclasses.replace(table, rows=rows)


def split_columns(table: Table, width: int, padding: int, length: Callable[[str], int] = len) -> list[Table]:
    """The table in as many even parts as it takes to fit `width` characters. Each repeats the stub.

    Columns under one heading stay together.
    """
    sizes = [max(map(length, column)) + padding for column in zip(table.header, *table.rows, strict=True)]
    room = max(width + padding - sum(sizes[: table.stub]), width // 3)
    headings = table.over or range(len(sizes))
    runs = [list(run) for _, run in itertools.groupby(range(table.stub, len(sizes)), headings.__getitem__)]
    for run in runs if table.over else ():
        sizes[run[0]] += max(length(table.over[run[0]]) + padding - sum(sizes[i] for i in run), 0)
    parts: list[list[int]] = [[]]
    for count in range(1, len(runs) + 1):
        parts = [[i for run in part for i in runs[run]] for part in np.array_split(range(len(runs)), count)]
        if all(sum(sizes[i] for i in part) <= room for part in parts):
            break
    return [
        dataclasses.replace(
            table.with_columns(columns),
            title=table.title + (" (continued)" if columns is not parts[0] and table.title else ""),
            footnote=table.footnote if columns is parts[-1] else "",
        )
        for columns in parts
    ]
