"""One replication of a cell as a pure function, and a run of them as one task."""

import contextlib
import dataclasses
import functools
import math
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcens.censoring.plan import Plan, padded
from jaxcens.censoring.sample import Sample
from jaxcens.censoring.simulate import simulate
from jaxcens.execution.blocks import Kernel
from jaxcens.execution.retries import settled
from jaxcens.execution.routes import SURVEY
from jaxcens.families.family import Family, Known
from jaxcens.models.model import Experiment
from jaxcens.numerics.programs import edition
from jaxcens.numerics.random import fold_in, unrolled
from jaxcens.numerics.status import Status, first_cause
from jaxcens.stages.analysed import AnalysedTest
from jaxcens.stages.analysis import Analysis
from jaxcens.stages.pieces import TRUTH_KEY, Maximum, Stage
from jaxcens.studies.cells import Cell
from jaxcens.studies.fingerprint import Drawn
from jaxcens.studies.routes import FIRST_TASK, Leg, Route, cost_of
from jaxcens.studies.tally import Outputs, Replicated, Tally, tally_of

SEVERAL_PEAKS = "several_peaks"

_RETRY_BLOCK = 32
# A retry is walked in the first task, and where it is this rare. In a long run compiling pays in the end.
_RARE, _LONG_RUN = 4, 2**20


def generate(
    drawn: Drawn, key: Array, analysis: Analysis, truth: Known, plan: Plan
) -> tuple[Family, Known, Sample]:
    """A replication's true lifetime, its known parameters and its sample."""
    values = dict(truth)
    for name, prior in drawn:
        from jaxcens.inference.bayes.priors import as_prior

        position = list(analysis.family.domains).index(name)
        values[name] = as_prior(prior).sample(
            unrolled(fold_in(fold_in(key, jnp.uint32(TRUTH_KEY)), jnp.uint32(position)))
        )
    lifetime = analysis.family(**values)
    return (
        lifetime,
        {name: value for name, value in values.items() if name not in analysis.free},
        simulate(key, lifetime, plan),
    )


def _counters(test: AnalysedTest) -> dict[str, Array]:
    """What a reader must be told of, though it leaves the result standing."""
    analysis = test.analysis
    counters: dict[str, Any] = {}
    pieces = {stage: [test.read_at(p) for p in analysis.places if p.piece.stage == stage] for stage in Stage}
    if analysis.surveys:
        counters[SEVERAL_PEAKS] = jnp.stack([fit.several_peaks for fit in pieces[Stage.FIT]]).any()
    if resampled := [each for each in pieces[Stage.RESAMPLES] if type(each.fit.model) is analysis.family]:
        counters["resamples_without_mle"] = sum(
            jnp.where(test.read(Maximum(each.fit.criterion)).status == Status.OK, each.missing, 0)
            for each in resampled
        )
    if sampled := [post for post in pieces[Stage.POSTERIOR] if post.diagnostics is not None]:
        poor = [post.diagnostics.poor & (post.status == Status.OK) for post in sampled]
        counters["poorly_mixed"] = jnp.stack(poor).any()
    return counters


def _replication(drawn: Drawn, key: Array, analysis: Analysis, truth: Known, plan: Plan) -> Outputs:
    lifetime, known, sample = generate(drawn, key, analysis, truth, plan)
    test = AnalysedTest.of(analysis, key, sample, plan, known)
    truths = [target(target.model.part_of(Experiment(lifetime, plan))) for target in analysis.targets]
    results = []
    for entry, result in zip(analysis.entries, test.results(), strict=True):
        status = first_cause(result.status, (~jnp.isfinite(truths[entry.target]), Status.UNDEFINED))
        # Only what is returned gets computed, so standard errors and risks cost nothing here.
        results.append(Replicated(status, *(getattr(result, name, None) for name in Replicated._fields[1:])))
    return Outputs(results, truths, [sample.duration, sample.failures], _counters(test))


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


def arguments(cell: Cell, slots: int | None = None) -> tuple[Analysis, Known, Plan]:
    def floats(value: Any) -> np.ndarray:
        return np.asarray(value, cell.precision)

    # A prior may hold whole numbers or flags, which keep their type.
    analysis = jax.tree.map(lambda x: floats(x) if np.asarray(x).dtype.kind == "f" else x, cell.analysis)
    return analysis, *jax.tree.map(floats, (cell.truth, padded(cell.plan, slots)))


def _kernel(part: Cell, leg: Leg) -> Kernel:
    block = leg.block_for(part.analysis)
    return kernel_of(_replication, part, block, leg.capacity, part.analysis.purpose)


def _warm_up(part: Cell, leg: Leg, device: Any, compile: bool = True) -> None:
    with jax.enable_x64(part.precision == "float64"):
        kernel, given = _kernel(part, leg), arguments(part, leg.slots)
        if compile:
            kernel.compile(part.key, given, device)
        else:
            kernel.trace(part.key, given, device)


@contextlib.contextmanager
def compiling_ahead(cells: Iterable[tuple[Cell, Route]], device: Any, workers: int) -> Iterator[None]:
    """Meanwhile, compile these cells' parts on another thread.

    The Bayes part is needed last and takes longest, so it is traced before anything else is.
    """
    parts = [
        (cell.analysed_by(part), leg)
        for cell, route in (cells if workers > 1 else ())
        for leg in reversed(route.legs)
        if not leg.walks(part := cell.analysis.part(leg.places))
    ]
    if parts:
        _warm_up(*parts[0], device, compile=False)
    compiler = ThreadPoolExecutor(1)
    try:
        for each in parts:
            compiler.submit(_warm_up, *each, device)
        yield
    finally:
        compiler.shutdown(wait=False, cancel_futures=True)


def _computed(part: Cell, indices: np.ndarray, leg: Leg, device: Any) -> Outputs:
    with jax.enable_x64(part.precision == "float64"):
        kernel, key, given = _kernel(part, leg), part.key, arguments(part, leg.slots)
        if leg.walks(part.analysis):
            return kernel.walk(key, indices, given)
        batches = np.split(indices, range(leg.capacity, len(indices), leg.capacity))
        first, *rest = [kernel(key, batch, given, device) for batch in batches]
    return jax.tree.map(lambda *parts: np.concatenate(parts), first, *rest) if rest else first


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


@functools.lru_cache(maxsize=16)
def _shared(*identity: Any) -> _Shared:
    return _Shared()


def _leg_of_a_task(cell: Cell, first: int, stop: int, leg: Leg, route: Route, device: Any) -> Outputs:
    """Beside a dear part, a cheap one has blocks that span many tasks. Those tasks share each block."""
    block = leg.block_for(cell.analysis.part(leg.places))
    if block <= route.task:
        return _settled_leg(cell, np.arange(first, stop, dtype=np.uint32), leg, device)
    start = first - first % block
    shared = _shared(cell.request, cell.identity, leg, start)
    with shared.lock:
        if shared.outputs is None:
            shared.outputs = _settled_leg(cell, np.arange(start, start + block, dtype=np.uint32), leg, device)
    return jax.tree.map(lambda x: x[first - start : stop - start], shared.outputs)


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
        route.legs, [_leg_of_a_task(cell, first, stop, leg, route, device) for leg in route.legs]
    )
    return tally_of(first, outputs, cell.analysis, cell.extras, bool(cell.drawn)), outputs if keep else None
