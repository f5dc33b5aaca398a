"""Work that is done on a spare thread before the tasks need it. It changes no result."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax

from jaxcens.backend.execution.blocks import Kernel
from jaxcens.studies.run.routes import FIRST_TASK, PartRoute, Route
from jaxcens.studies.run.tasks import SHARED_BLOCKS, as_run, from_shared_blocks, part_kernel, settings_for
from jaxcens.studies.spec.cell import Cell, Part

Job = Callable[[], Any]


def _prepare(step: Callable[..., Any], part: Part, part_route: PartRoute, device: Any) -> None:
    with settings_for(part, part_route), jax.default_device(device):
        step(part_kernel(part, part_route), part.key, part.arguments(part_route.slots), device)


def _compiled_parts(cells: Sequence[tuple[Cell, Route]]) -> Iterator[tuple[Part, PartRoute]]:
    """A cell's Bayes part comes first, since it is needed last and takes longest."""
    for cell, route in cells:
        for part_route in reversed(route.part_routes):
            if not part_route.is_interpreted((part := cell.part(part_route.positions)).analysis):
                yield as_run(part, part_route), part_route


def first_shared_blocks(cells: Sequence[tuple[Cell, Route]], device: Any) -> Sequence[Job]:
    """Every task of a cell would otherwise wait while one of them interprets the block that they share."""
    return [
        partial(from_shared_blocks, cell, first, first + 1, part_route, device)
        for cell, route in cells
        for part_route in route.part_routes
        if part_route.is_interpreted(part := cell.part(part_route.positions).analysis)
        and part_route.block_for(part) > route.task
        for first in range(0, FIRST_TASK, part_route.block_for(part))
    ][:SHARED_BLOCKS]


@contextlib.contextmanager
def precompiling(
    cells: Sequence[tuple[Cell, Route]], device: Any, jobs: Sequence[Job] = ()
) -> Iterator[None]:
    """Meanwhile, compile these cells' parts on one thread, and do the other `jobs` on another."""
    parts = list(_compiled_parts(cells))
    if parts:
        # Traced before anything else takes the interpreter, it compiles while the rest is traced.
        _prepare(Kernel.trace, *parts[0], device)
    compiler, spare = ThreadPoolExecutor(1), ThreadPoolExecutor(1)

    def on_the_device(job: Job) -> None:
        with jax.default_device(device):
            job()

    try:
        for part, part_route in parts:
            compiler.submit(_prepare, Kernel.compile, part, part_route, device)
        for job in jobs:
            spare.submit(on_the_device, job)
        yield
    finally:
        for pool in (compiler, spare):
            pool.shutdown(wait=False, cancel_futures=True)
