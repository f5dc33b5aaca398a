"""Work that is done on a spare thread before the tasks need it. It changes no result."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax

from jaxcens.backend.execution.blocks import Kernel
from jaxcens.studies.run.routes import FIRST_TASK, Leg, Route
from jaxcens.studies.run.tasks import SHARED_BLOCKS, as_run, from_shared_blocks, leg_kernel, settings_for
from jaxcens.studies.spec.cell import Cell, Part

Job = Callable[[], Any]


def _prepare(step: Callable[..., Any], part: Part, leg: Leg, device: Any) -> None:
    with settings_for(part, leg), jax.default_device(device):
        step(leg_kernel(part, leg), part.key, part.arguments(leg.slots), device)


def _compiled_parts(cells: Sequence[tuple[Cell, Route]]) -> Iterator[tuple[Part, Leg]]:
    """A cell's Bayes part comes first, since it is needed last and takes longest."""
    for cell, route in cells:
        for leg in reversed(route.legs):
            if not leg.is_interpreted((part := cell.part(leg.places)).analysis):
                yield as_run(part, leg), leg


def first_shared_blocks(cells: Sequence[tuple[Cell, Route]], device: Any) -> Sequence[Job]:
    """Every task of a cell would otherwise wait while one of them interprets the block that they share."""
    return [
        partial(from_shared_blocks, cell, first, first + 1, leg, device)
        for cell, route in cells
        for leg in route.legs
        if leg.is_interpreted(part := cell.part(leg.places).analysis) and leg.block_for(part) > route.task
        for first in range(0, FIRST_TASK, leg.block_for(part))
    ][:SHARED_BLOCKS]


@contextlib.contextmanager
def compiling_ahead(
    cells: Sequence[tuple[Cell, Route]], device: Any, then: Sequence[Job] = ()
) -> Iterator[None]:
    """Meanwhile, compile these cells' parts, and `then` do other jobs."""
    parts = list(_compiled_parts(cells))
    if parts:
        # Traced before anything else takes the interpreter, it compiles while the rest is traced.
        _prepare(Kernel.trace, *parts[0], device)
    spare = ThreadPoolExecutor(1)

    def on_the_device(job: Job) -> None:
        with jax.default_device(device):
            job()

    try:
        for part, leg in parts:
            spare.submit(_prepare, Kernel.compile, part, leg, device)
        for job in then:
            spare.submit(on_the_device, job)
        yield
    finally:
        spare.shutdown(wait=False, cancel_futures=True)
