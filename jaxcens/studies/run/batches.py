"""Tasks that are handed out together. That spares fixed costs, and changes no result."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from jaxcens.studies.run.routes import Route
from jaxcens.studies.run.tasks import Span
from jaxcens.studies.spec.cell import Cell

# A batch is at most this share of what each thread has done in its cell, so none is left waiting for long.
_SHARE_OF_THE_PAST = 1 / 8


class Task(NamedTuple):
    cell: Cell
    span: Span
    route: Route


class Batch(NamedTuple):
    cell: Cell
    spans: list[Span]
    route: Route


def in_batches(
    tasks: Iterable[Task], largest: Callable[[Route], int], threads: Callable[[], int]
) -> Iterator[Batch]:
    """Batches start as single tasks, and grow as their cell goes on."""
    for _, group in itertools.groupby(tasks, lambda task: task.cell.number):
        done = 0
        for first in group:
            size = min(int(_SHARE_OF_THE_PAST * done / threads()), largest(first.route))
            batch = [first, *itertools.islice(group, max(size - 1, 0))]  # noqa: B031
            done += len(batch)
            yield Batch(first.cell, [task.span for task in batch], first.route)
