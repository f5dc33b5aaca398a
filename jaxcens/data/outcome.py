"""Running an `Analysis` on one sample, with more effort for whatever the quick pass leaves open."""

from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxcens.censoring.plan import Plan
from jaxcens.censoring.sample import Sample
from jaxcens.families.family import Known
from jaxcens.inference.analysis import Analysis, Analyst
from jaxcens.inference.results import Fit
from jaxcens.inference.search import Effort
from jaxcens.inference.status import Status


class Outcome(NamedTuple):
    """`results` follows the analysis's figures. `posteriors` is keyed by (prior set, whether it is p's)."""

    results: list[Any]
    fit: Fit
    posteriors: dict[tuple[str, bool], Any]
    missing_resamples: Any


@partial(jax.jit, static_argnums=(0, 1))
def _attempt(
    analysis: Analysis, effort: Effort, key: Array, sample: Sample, plan: Plan | None, known: Known
) -> Outcome:
    analyst = Analyst(analysis, effort, key, sample, plan, known)
    results = [analyst.result(figure) for figure in analysis.figures]
    return Outcome(
        results, analyst.fit, analyst.posteriors, analyst.resampled[0].missing if analysis.resampling else 0
    )


def padded_sample(sample: Sample) -> Sample:
    """Small samples share a few sizes, so that one data set finds the code compiled for another."""
    slots = len(sample.time)
    extra = (0, max(32, 1 << (slots - 1).bit_length()) - slots if slots < 4096 else 0)
    return Sample(
        np.pad(sample.time, extra, "edge"), *(None if x is None else np.pad(x, extra) for x in sample[1:])
    )


def analyse(analysis: Analysis, key: Array, sample: Sample, plan: Plan | None, known: Known) -> Outcome:
    outcome = None
    for effort in analysis.efforts:
        new = jax.device_get(
            _attempt(analysis, effort, key, sample, plan if analysis.resampling else None, known)
        )
        earlier = outcome.results if outcome else new.results
        pairs = zip(earlier, new.results, strict=True)
        outcome = new._replace(
            results=[again if old.status == Status.NOT_CONVERGED else old for old, again in pairs]
        )
        if all(result.status != Status.NOT_CONVERGED for result in [*outcome.results, outcome.fit]):
            break
    assert outcome is not None
    return outcome
