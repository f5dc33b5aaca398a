"""Tasks that are handed out together. That spares fixed costs, and changes no result."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from jaxcens.studies.run.routes import Route
from jaxcens.studies.run.tasks import Span
from jaxcens.studies.spec.cell import Cell

# A bundle is at most this share of what each thread has done in its cell, so none is left waiting for long.
_SHARE_OF_THE_PAST = 1 / 8


class Task(NamedTuple):
    cell: Cell
    span: Span
    route: Route


class Bundle(NamedTuple):
    cell: Cell
    spans: list[Span]
    route: Route


def in_bundles(
    tasks: Iterable[Task], largest: Callable[[Route], int], threads: Callable[[], int]
) -> Iterator[Bundle]:
    """Bundles start as single tasks, and grow as their cell goes on."""
    for _, group in itertools.groupby(tasks, lambda task: task.cell.number):
        done = 0
        for first in group:
            size = min(int(_SHARE_OF_THE_PAST * done / threads()), largest(first.route))
            bundle = [first, *itertools.islice(group, max(size - 1, 0))]  # noqa: B031
            done += len(bundle)
            yield Bundle(first.cell, [task.span for task in bundle], first.route)
