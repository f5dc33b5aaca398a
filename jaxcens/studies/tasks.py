"""A run of a cell's replications as one task: each leg by its route, with its retries."""

import dataclasses
import functools
import math
import operator
import threading
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jaxcens.execution.blocks import Kernel, concatenated
from jaxcens.execution.retries import settled
from jaxcens.execution.routes import SURVEY
from jaxcens.numerics.programs import edition
from jaxcens.stages.analysis import Analysis
from jaxcens.studies.cells import Cell
from jaxcens.studies.fingerprint import Drawn
from jaxcens.studies.replication import arguments, replication
from jaxcens.studies.routes import FIRST_TASK, Leg, Route, cost_of
from jaxcens.studies.tally import Outputs, Replicated, Tally, tally_of

_RETRY_BLOCK = 32
# A retry is walked in the first task, and where it is this rare. In a long run compiling pays in the end.
_RARE, _LONG_RUN = 2, 2**20
SHARED_BLOCKS = 64


@functools.lru_cache(maxsize=128)
def _cached_kernel(
    function: Callable[..., Any], drawn: Drawn, size: tuple[int, int, str], *shape: Any
) -> Kernel:
    return Kernel(functools.partial(function, drawn), *size)


_KERNEL_LOCK = threading.Lock()


def kernel_of(function: Callable[..., Any], cell: Cell, block: int, capacity: int, what: str) -> Kernel:
    """`function(drawn, key, analysis, truth, plan)` over replications. Like cells share it."""
    shape = jax.tree.structure(cell.analysis), cell.precision, edition()
    with _KERNEL_LOCK:
        return _cached_kernel(function, cell.drawn, (block, capacity, what), *shape)


def leg_kernel(part: Cell, leg: Leg) -> Kernel:
    block = leg.block_for(part.analysis)
    return kernel_of(replication, part, block, leg.capacity, part.analysis.purpose)


def _computed(part: Cell, indices: np.ndarray, leg: Leg, device: Any) -> Outputs:
    with jax.enable_x64(part.precision == "float64"):
        kernel, key, given = leg_kernel(part, leg), part.key, arguments(part, leg.slots)
        if leg.walks(part.analysis):
            return kernel.walk(key, indices, given)
        return kernel(key, indices, given, device)


def _retry_leg(part: Cell, leg: Leg, indices: np.ndarray, all_walked: bool) -> Leg:
    """Few replications need a retry, so its blocks are narrow."""
    block = max(_RETRY_BLOCK, leg.block // 32) if leg.block > 2 * _RETRY_BLOCK else max(leg.block // 8, 1)
    is_rare = indices[-1] < FIRST_TASK or (len(indices) <= _RARE and indices[-1] < _LONG_RUN)
    load = len(indices) * SURVEY * cost_of(part, part.analysis, leg.slots).walk
    return leg._replace(block=block, capacity=8 * block, load=load if all_walked or is_rare else math.inf)


def _settled_leg(cell: Cell, indices: np.ndarray, leg: Leg, device: Any) -> Outputs:
    part = cell.analysed_by(cell.analysis.part(leg.places))

    def again(analysis: Analysis, places: np.ndarray) -> list[Replicated]:
        harder = cell.analysed_by(analysis)
        retry = _retry_leg(harder, leg, indices[places], leg.walks(part.analysis))
        return _computed(harder, indices[places], retry, device).results

    outputs = _computed(part, indices, leg, device)
    return outputs._replace(results=settled(part.analysis, outputs.results, again))


@dataclasses.dataclass
class _Shared:
    outputs: Outputs | None = None
    lock: threading.Lock = dataclasses.field(default_factory=threading.Lock)


@functools.lru_cache(maxsize=SHARED_BLOCKS)
def _shared(*identity: Any) -> _Shared:
    return _Shared()


def _shared_block(cell: Cell, start: int, leg: Leg, device: Any) -> Outputs:
    shared, block = _shared(cell.request, cell.identity, leg, start), leg.block_in(cell)
    with shared.lock:
        if shared.outputs is None:
            shared.outputs = _settled_leg(cell, np.arange(start, start + block, dtype=np.uint32), leg, device)
    return shared.outputs


def leg_of_a_task(cell: Cell, first: int, stop: int, leg: Leg, route: Route, device: Any) -> Outputs:
    """A block may span many tasks: beside a dear part, or on an accelerator. Those tasks share it."""
    block = leg.block_in(cell)
    if block <= route.task_at(first):
        return _settled_leg(cell, np.arange(first, stop, dtype=np.uint32), leg, device)
    parts = [
        jax.tree.map(
            operator.itemgetter(slice(max(first - start, 0), stop - start)),
            _shared_block(cell, start, leg, device),
        )
        for start in range(first - first % block, stop, block)
    ]
    return concatenated(parts)


def _joined(legs: Sequence[Leg], parts: list[Outputs]) -> Outputs:
    results: dict[int, Replicated] = {}
    counters: dict[str, np.ndarray] = {}
    for leg, outputs in zip(legs, parts, strict=True):
        results.update(zip(leg.places, outputs.results, strict=True))
        # Two parts may stand on the same fit.
        counters |= {name: np.maximum(counters.get(name, False), x) for name, x in outputs.counters.items()}
    return parts[0]._replace(results=[results[place] for place in sorted(results)], counters=counters)


def replications(cell: Cell, indices: np.ndarray, route: Route, device: Any) -> Outputs:
    """Arrays over these replications."""
    return _joined(route.legs, [_settled_leg(cell, indices, leg, device) for leg in route.legs])


def run_task(
    cell: Cell, first: int, stop: int, route: Route, keep: bool, device: Any
) -> tuple[Tally, Outputs | None]:
    """The tally of these replications and, if they are to be kept, their arrays."""
    outputs = _joined(
        route.legs, [leg_of_a_task(cell, first, stop, leg, route, device) for leg in route.legs]
    )
    return tally_of(first, outputs, cell.analysis, cell.extras, bool(cell.drawn)), outputs if keep else None
