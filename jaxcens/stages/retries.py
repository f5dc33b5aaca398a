"""The one loop that tries harder where a quick pass left a result `not_converged`."""

from collections.abc import Callable

import jax
import numpy as np

from jaxcens.backend.arrays import PyTree
from jaxcens.numerics.status import Status
from jaxcens.stages.analysis import Analysis


def settled(
    analysis: Analysis, results: list[PyTree], again: Callable[[Analysis, np.ndarray], list[PyTree]]
) -> list[PyTree]:
    """`results` has arrays over some samples for each result. Those that are open are replaced.

    `again(analysis, samples)` computes an analysis's results for the samples at these positions. It is
    given only the results that stand on the open stage, so a hard fit does not redo a posterior, nor a
    coarse grid a bootstrap. What a sample gets depends on that sample alone.
    """
    results = list(results)

    def is_open(index: int) -> np.ndarray:
        return results[index].status == int(Status.NOT_CONVERGED)

    if not any(is_open(index).any() for index in range(len(results))):
        return results
    for indices, attempts in analysis.retries():
        for attempt in attempts:
            samples = np.flatnonzero(np.any([is_open(index) for index in indices], axis=0))
            if not samples.size:
                break
            for index, new in zip(indices, again(attempt, samples), strict=True):
                results[index] = _patched(results[index], new, samples, is_open(index)[samples])
    return results


def _patched(old: PyTree, new: PyTree, samples: np.ndarray, wanted: np.ndarray) -> PyTree:
    def patch(old: np.ndarray, new: np.ndarray) -> np.ndarray:
        patched = np.array(old)
        patched[samples[wanted]] = new[wanted]
        return patched

    return jax.tree.map(patch, old, new)
