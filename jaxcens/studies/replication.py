"""One replication of a cell as a pure function, and a run of them as one task."""

import functools
import threading
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcens.censoring.plan import Plan, count_slots, padded
from jaxcens.censoring.removals import Scheme
from jaxcens.censoring.sample import Sample
from jaxcens.censoring.simulate import simulate
from jaxcens.execution.blocks import Kernel, block_size, power_of_two_within
from jaxcens.execution.retries import settled
from jaxcens.families.family import Family, Known
from jaxcens.models.model import Experiment
from jaxcens.numerics.programs import edition
from jaxcens.numerics.random import fold_in, unrolled
from jaxcens.numerics.status import Status, first_cause
from jaxcens.stages.analysed import AnalysedTest
from jaxcens.stages.analysis import Analysis
from jaxcens.stages.pieces import TRUTH_KEY, Cost, Maximum, Stage
from jaxcens.studies.cells import Cell
from jaxcens.studies.fingerprint import Drawn
from jaxcens.studies.tally import Outputs, Replicated, Tally, tally_of

SEVERAL_PEAKS = "several_peaks"

_SLOT_FITS_PER_TASK = 20 * 2**16
_DRAWS_IN_A_SLOT_FIT = 16
_FIRST_TASK = 1024
_RETRY_BLOCK = 32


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


class Sizing(NamedTuple):
    """Replications in a vectorised block and in a task. Only the cell and the kind of device set them."""

    block: int
    task: int


def sizing(cell: Cell, device: Any) -> Sizing:
    slots = count_slots(padded(cell.plan))
    spare = 0 if isinstance(cell.plan.removals, Scheme) else cell.plan.n - cell.plan.m
    cost = cell.analysis.cost(Cost(slots, width=slots, work=max(slots, spare // _DRAWS_IN_A_SLOT_FIT)))
    block = block_size(cost.width, device)
    return Sizing(block, max(block, power_of_two_within(_SLOT_FITS_PER_TASK / cost.work)))


def _retry_sizing(size: Sizing) -> Sizing:
    """Few replications need a retry, so its blocks are narrow."""
    block = max(_RETRY_BLOCK, size.block // 32) if size.block > 2 * _RETRY_BLOCK else max(size.block // 8, 1)
    return Sizing(block, 8 * block)


def task_ranges(first: int, stop: int, size: Sizing) -> Iterator[tuple[int, int, bool]]:
    """(first, stop, whole) for each task. Tasks start small and double, on boundaries that never move."""
    while first < stop:
        end = first + min(max(first, _FIRST_TASK), size.task)
        yield first, min(end, stop), end <= stop
        first = end


@functools.lru_cache(maxsize=128)
def _cached_kernel(function: Callable[..., Any], drawn: Drawn, size: Sizing, *also_depends_on: Any) -> Kernel:
    return Kernel(functools.partial(function, drawn), *size)


_KERNEL_LOCK = threading.Lock()


def kernel_of(function: Callable[..., Any], cell: Cell, size: Sizing) -> Kernel:
    """`function(drawn, key, analysis, truth, plan)` over replications. Like cells share it."""
    shape = jax.tree.structure(cell.analysis)
    with _KERNEL_LOCK:
        return _cached_kernel(function, cell.drawn, size, shape, cell.precision, edition())


def arguments(cell: Cell, slots: int | None = None) -> tuple[Analysis, Known, Plan]:
    def floats(value: Any) -> np.ndarray:
        return np.asarray(value, cell.precision)

    # A prior may hold whole numbers or flags, which keep their type.
    analysis = jax.tree.map(lambda x: floats(x) if np.asarray(x).dtype.kind == "f" else x, cell.analysis)
    return analysis, *jax.tree.map(floats, (cell.truth, padded(cell.plan, slots)))


def warm_up(cell: Cell, size: Sizing, device: Any) -> None:
    with jax.enable_x64(cell.precision == "float64"):
        kernel_of(_replication, cell, size).compile(cell.key, arguments(cell), device)


def _computed(cell: Cell, indices: np.ndarray, size: Sizing, device: Any) -> Outputs:
    with jax.enable_x64(cell.precision == "float64"):
        kernel, key, given = kernel_of(_replication, cell, size), cell.key, arguments(cell)
        batches = np.split(indices, range(size.task, len(indices), size.task))
        first, *rest = [kernel(key, batch, given, device) for batch in batches]
    return jax.tree.map(lambda *parts: np.concatenate(parts), first, *rest) if rest else first


def replications(cell: Cell, indices: np.ndarray, size: Sizing, device: Any) -> Outputs:
    """Arrays over these replications."""

    def again(analysis: Analysis, places: np.ndarray) -> list[Replicated]:
        return _computed(cell.analysed_by(analysis), indices[places], _retry_sizing(size), device).results

    outputs = _computed(cell, indices, size, device)
    return outputs._replace(results=settled(cell.analysis, outputs.results, again))


def run_task(
    cell: Cell, first: int, stop: int, size: Sizing, keep: bool, device: Any
) -> tuple[Tally, Outputs | None]:
    """The tally of these replications and, if they are to be kept, their arrays."""
    outputs = replications(cell, np.arange(first, stop, dtype=np.uint32), size, device)
    return tally_of(first, outputs, cell.analysis, cell.extras, bool(cell.drawn)), outputs if keep else None
