"""Plain text laid out for a terminal."""

import shutil
import textwrap
from collections.abc import Iterable, Iterator, Sequence

from jaxcens.words import printable


def terminal_width() -> int:
    return max(shutil.get_terminal_size((100, 24)).columns, 60)


def wrapped(text: str, width: int) -> str:
    return textwrap.fill(printable(text), width, subsequent_indent="  ", break_on_hyphens=False)


def aligned(header: Sequence[str], rows: Iterable[Sequence[str]], stub: int) -> Iterator[str]:
    """A table's lines. The first `stub` columns are text, set left. The others are numbers, set right."""
    lines = [[printable(cell) for cell in row] for row in [header, *rows]]
    sizes = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * size for size in sizes])
    for line in lines:
        cells = [
            cell.ljust(size) if i < stub else cell.rjust(size)
            for i, (cell, size) in enumerate(zip(line, sizes, strict=True))
        ]
        yield "  ".join(cells).rstrip()
