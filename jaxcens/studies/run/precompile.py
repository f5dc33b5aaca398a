"""Work that is done on a spare thread before the tasks need it. It changes no result."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxcens.backend.execution.blocks import Kernel
from jaxcens.studies.run.routes import FIRST_TASK, PartRoute, Route, Size, Way
from jaxcens.studies.run.tasks import SHARED_BLOCKS, as_run, from_shared_blocks, part_kernel, settings_for
from jaxcens.studies.spec.cell import Cell, Part

Job = Callable[[], Any]
# One of them can trace while the other waits for compiled code.
_SPARE_THREADS = 2


def _prepare(step: Callable[..., Any], part: Part, part_route: PartRoute, device: Any) -> None:
    """`step` is for a part that is compiled whole. Tracing another sets its hot spots compiling."""
    with settings_for(part, part_route), jax.default_device(device):
        kernel, given = part_kernel(part, part_route), part.arguments(part_route.slots)
        if part_route.is_interpreted(part.analysis):
            block = np.zeros(part_route.block_for(part.analysis), np.uint32)
            kernel.trace_to_interpret(part.key, block, given, part_route.hot_code(part))
        else:
            step(kernel, part.key, given, device)


def _compiled_parts(cells: Sequence[tuple[Cell, Route]]) -> Iterator[tuple[Part, PartRoute]]:
    """Of a cell's parts, the one that takes longest to compile comes first."""
    for cell, route in cells:
        parts = [(cell.part(part_route.positions), part_route) for part_route in reversed(route.part_routes)]
        for part, part_route in sorted(parts, key=lambda pair: pair[1].is_interpreted(pair[0].analysis)):
            if part_route.way == Way.PLAIN or part_route.size(part.analysis) != Size.SMALL:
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
    """Meanwhile, compile these cells' parts, and do the other `jobs`."""
    parts = list(_compiled_parts(cells))
    if parts:
        # Traced before anything else takes the interpreter, it compiles while the rest is traced.
        _prepare(Kernel.trace, *parts[0], device)
    compiler, spare = ThreadPoolExecutor(1), ThreadPoolExecutor(_SPARE_THREADS)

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
