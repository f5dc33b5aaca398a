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
from jaxcens.families.family import Family, Known
from jaxcens.inference.analysis import TRUTH_KEY, Analysis, Analyst
from jaxcens.inference.methods import is_bayes
from jaxcens.inference.search import Effort
from jaxcens.inference.status import Status, first_cause
from jaxcens.numerics.programs import edition
from jaxcens.numerics.random import fold_in, unrolled
from jaxcens.studies.blocks import Kernel, block_size, power_of_two_within
from jaxcens.studies.cells import Cell
from jaxcens.studies.fingerprint import Drawn
from jaxcens.studies.tally import Series, Tally

SEVERAL_PEAKS = "several_peaks"

_SLOT_FITS_PER_TASK = 20 * 2**16
_FIRST_TASK = 1024
_RETRY_BLOCK = 32


def generate(
    analysis: Analysis, drawn: Drawn, key: Array, truth: Known, plan: Plan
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


def _replication(
    analysis: Analysis, drawn: Drawn, effort: Effort, key: Array, truth: Known, plan: Plan
) -> dict[str, Any]:
    lifetime, known, sample = generate(analysis, drawn, key, truth, plan)
    analyst = Analyst(analysis, effort, key, sample, plan, known)
    targets = dict.fromkeys(figure.target for figure in analysis.figures)
    truths = {
        target.name: target(plan.removals if analysis.is_removal(target) else lifetime) for target in targets
    }
    results = []
    for figure in analysis.figures:
        result = analyst.result(figure)._asdict()
        # Only what is returned gets computed, so standard errors and risks cost nothing here.
        results.append({field: result[field] for field in ("value", "lower", "upper") if field in result})
        results[-1]["status"] = first_cause(
            result["status"], (~jnp.isfinite(truths[figure.target.name]), Status.UNDEFINED)
        )
    counters = {}
    if analysis.surveys:
        counters[SEVERAL_PEAKS] = jnp.stack(
            [analyst.maximum(c).several_peaks for c in analysis.criteria]
        ).any()
    if analysis.resampling:
        counters["resamples_without_mle"] = jnp.where(
            analyst.fit.status == Status.OK, analyst.resampled[0].missing, 0
        )
    if sampled := [post for post in analyst.posteriors.values() if post.diagnostics is not None]:
        counters["poorly_mixed"] = jnp.any(
            jnp.stack([post.diagnostics.poor & (post.status == Status.OK) for post in sampled])
        )
    return {
        "results": results,
        "truths": truths,
        "observed": [sample.duration, sample.failures],
        "counters": counters,
    }


class Sizing(NamedTuple):
    """Replications in a vectorised block and in a task. Only the cell and the kind of device set them."""

    block: int
    task: int


def sizing(cell: Cell, device: Any) -> Sizing:
    """`width` is a replication's largest array, and `work` its cost in fits of one slot."""
    analysis, slots = cell.analysis, count_slots(padded(cell.plan))
    spare = 0 if isinstance(cell.plan.removals, Scheme) else cell.plan.n - cell.plan.m
    width, work = slots, max(slots, spare // 16)
    if any(figure.method == "profile" for figure in analysis.figures):
        width, work = 2 * width, work + 40 * slots * len(analysis.figures)
    if analysis.resampling:
        width, work = width * analysis.resamples, work * analysis.resamples
    bayes = any(is_bayes(f.method) and not analysis.is_removal(f.target) for f in analysis.figures)
    if bayes and (analysis.engine in ("nuts", "gibbs") or len(analysis.free) > 2):
        # Chains advance a step at a time, so they need wide blocks, even if those overflow the cache.
        draws = analysis.draws or 10_000
        width, work = max(min(width, 16 * slots), 4 * slots, draws // 64), work + draws * slots
    elif bayes:
        points = analysis.nodes ** len(analysis.free)
        width, work = max(width, points // 8, analysis.nodes * slots // 4), work + points * slots // 4
    block = block_size(width, device)
    return Sizing(block, max(block, power_of_two_within(_SLOT_FITS_PER_TASK / work)))


def task_ranges(first: int, stop: int, size: Sizing) -> Iterator[tuple[int, int, bool]]:
    """(first, stop, whole) for each task. Tasks start small and double, on boundaries that never move."""
    while first < stop:
        end = first + min(max(first, _FIRST_TASK), size.task)
        yield first, min(end, stop), end <= stop
        first = end


@functools.lru_cache(maxsize=128)
def _cached_kernel(
    function: Callable[..., Any], settings: tuple, size: Sizing, *also_depends_on: Any
) -> Kernel:
    return Kernel(functools.partial(function, *settings), *size)


_KERNEL_LOCK = threading.Lock()


def kernel_of(function: Callable[..., Any], cell: Cell, size: Sizing, *settings: Any) -> Kernel:
    """`function(analysis, drawn, *settings, key, truth, plan)` over replications. Like cells share it."""
    with _KERNEL_LOCK:
        return _cached_kernel(
            function, (cell.analysis, cell.drawn, *settings), size, cell.precision, edition()
        )


def arguments(cell: Cell, slots: int | None = None) -> tuple[Known, Plan]:
    return jax.tree.map(
        lambda value: np.asarray(value, cell.precision), (cell.truth, padded(cell.plan, slots))
    )


def warm_up(cell: Cell, size: Sizing, device: Any) -> None:
    with jax.enable_x64(cell.precision == "float64"):
        kernel_of(_replication, cell, size, cell.analysis.efforts[0]).compile(
            cell.key, arguments(cell), device
        )


def replications(cell: Cell, indices: np.ndarray, size: Sizing, device: Any) -> dict[str, Any]:
    """Arrays over these replications. Those that the quick pass leaves open run again with more effort."""
    quick, *thorough = cell.analysis.efforts
    with jax.enable_x64(cell.precision == "float64"):
        key, given = cell.key, arguments(cell)
        outputs = kernel_of(_replication, cell, size, quick)(key, indices, given, device)
        for effort in thorough:
            still_open = [result["status"] == int(Status.NOT_CONVERGED) for result in outputs["results"]]
            places = np.flatnonzero(functools.reduce(np.logical_or, still_open))
            if not places.size:
                break
            narrow = (
                min(size.block, max(_RETRY_BLOCK, size.block // 32))
                if size.block > 64
                else max(size.block // 8, 1)
            )
            retry = Sizing(narrow, 8 * narrow)
            outputs["results"] = jax.tree.map(np.array, outputs["results"])
            for batch in np.split(places, range(retry.task, len(places), retry.task)):
                again = kernel_of(_replication, cell, retry, effort)(key, indices[batch], given, device)
                for old, new, was_open in zip(outputs["results"], again["results"], still_open, strict=True):
                    for field, values in old.items():
                        values[batch] = np.where(was_open[batch], new[field], values[batch])
    return outputs


def run_task(
    cell: Cell, first: int, stop: int, size: Sizing, keep: bool, device: Any
) -> tuple[Tally, dict[str, Any] | None]:
    """The tally of these replications and, if they are to be kept, their arrays."""
    outputs = replications(cell, np.arange(first, stop, dtype=np.uint32), size, device)
    with np.errstate(all="ignore"):
        series = [
            Series.of(first, result, outputs["truths"][figure.target.name], bool(cell.drawn))
            for figure, result in zip(cell.analysis.figures, outputs["results"], strict=True)
        ]
        series += map(Series.observed, outputs["observed"])
    counters = {name: int(values.sum()) for name, values in outputs["counters"].items()}
    return Tally(stop - first, series, counters), outputs if keep else None
