"""Running an `Analysis` on one sample."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxcens.backend.execution.routes import MULTISTART, call
from jaxcens.backend.fineness import FINER, at_fineness
from jaxcens.backend.interpreter.entry import interpret
from jaxcens.backend.random_keys import seeded_key
from jaxcens.censoring.protocol import CensoringPlan
from jaxcens.censoring.samples import INTERVALS, Samples, unusual_terms
from jaxcens.censoring.steps import has_ramps
from jaxcens.families.family import Family, Known
from jaxcens.inference.likelihood import has_quadrature, log_likelihood
from jaxcens.inference.results import Fit
from jaxcens.inference.target_words import parse_target
from jaxcens.methods.mle import MaximumLikelihood
from jaxcens.numerics.status import Status
from jaxcens.requests.building import build_request
from jaxcens.requests.request import Measure, Subject
from jaxcens.stages.analysed import AnalysedTest
from jaxcens.stages.analysis import Address, Analysis, Entry
from jaxcens.stages.intermediates import MLE, Cost, Stage
from jaxcens.stages.retries import settled

_FINENESSES = (1, FINER, FINER**2)
# Of the log-likelihood, for each root of the number of units. It moves an estimate by about this share of
# its standard error.
_QUADRATURE_ERROR = 3e-3


class Findings(NamedTuple):
    """`results` follows the analysis's results. `intermediates` holds what they stand on, and `fit` is the
    MLE.

    `is_unresolved` says that the likelihood has an integral which even the most nodes left imprecise.
    """

    results: list[Any]
    fit: Fit
    intermediates: dict[Address, Any]
    is_unresolved: bool = False

    def of_stage(self, stage: Stage) -> dict[Address, Any]:
        return {
            address: intermediate
            for address, intermediate in self.intermediates.items()
            if address.intermediate.stage == stage
        }


_log_likelihood = jax.jit(log_likelihood)


@jax.jit
def _attempt(
    analysis: Analysis, key: Array, sample: Samples, plan: CensoringPlan | None, known: Known, truth: Any
) -> tuple[list[Any], list[Any]]:
    """The results, as a batch of one, and the intermediates in the order of `analysis.addresses`."""
    test = AnalysedTest(analysis, key, sample, plan, known, truth)
    return jax.tree.map(lambda x: x[None], test.results()), list(map(test.read_at, analysis.addresses))


def padded_sample(sample: Samples) -> Any:
    """Small samples share a few sizes, so that one data set finds the code compiled for another."""

    def standard(slots: int) -> int:
        return max(32, 1 << (slots - 1).bit_length()) if slots < 4096 else slots

    return sample.resized((label, standard(slots)) for label, slots in sample.arrangement.sizes)


def _with_the_mle(analysis: Analysis) -> Analysis:
    """Every fit reports its MLE, so that is settled even where no result reads it."""
    if (analysis.models[0], MLE) in analysis.intermediates():
        return analysis
    entry = Entry(len(analysis.targets), MaximumLikelihood(), "")
    target = parse_target(analysis.free[0], analysis.models)
    return analysis.replace(targets=(*analysis.targets, target), entries=(*analysis.entries, entry))


def _work(analysis: Analysis, sample: Samples, plan: CensoringPlan | None) -> float:
    slots = max(len(sample.time), plan.slots if plan and analysis.reads(Stage.RESAMPLES) else 0)
    return analysis.cost(Cost.of_one_fit(slots)).interpreted * (MULTISTART if analysis.uses_multistart else 1)


def _findings(
    analysis: Analysis, key: Array, sample: Samples, plan: CensoringPlan | None, known: Known, truth: Any
) -> Findings:
    intermediates: dict[Address, Any] = {}

    def attempt(part: Analysis, _: Any = None) -> list[Any]:
        arguments = part, key, sample, plan if part.reads(Stage.RESAMPLES) else None, known, truth
        results, computed = call(_attempt, arguments, _work(part, sample, plan), part.purpose)
        intermediates.update(zip(part.addresses, computed, strict=True))
        return results

    whole = _with_the_mle(analysis)
    results: dict[int, Any] = {}
    for indices in whole.parts:
        part = whole.part(indices)
        results.update(zip(indices, settled(part, attempt(part), attempt), strict=True))
    asked = jax.tree.map(lambda x: x[0], [results[index] for index in range(len(analysis.entries))])
    return Findings(asked, intermediates[Address(whole.models[0], MLE, "")], intermediates)


def _is_resolved(fit: Fit, sample: Samples, multiple: int) -> bool:
    """Whether the likelihood at the MLE stays as it is on more nodes."""
    terms = INTERVALS in unusual_terms(sample), has_ramps(sample.columns.steps)
    if fit.status != Status.OK or not has_quadrature(type(fit.model), *terms):
        return True
    with at_fineness(FINER * multiple):
        error = interpret(_log_likelihood, fit.model, sample) - fit.log_likelihood
    return not abs(error) > _QUADRATURE_ERROR * np.sqrt(np.sum(sample.failed) + np.sum(sample.censored))


def analyse(
    analysis: Analysis,
    key: Array,
    sample: Samples,
    plan: CensoringPlan | None,
    known: Known,
    truth: Family | None = None,
) -> Findings:
    """A study's replication has a `truth`, which decides between peaks of one height."""
    for multiple in _FINENESSES:
        with at_fineness(multiple):
            findings = _findings(analysis, key, sample, plan, known, truth)
        if _is_resolved(findings.fit, sample, multiple):
            return findings
    return findings._replace(is_unresolved=True)


def standard_errors(fit: Fit) -> dict[str, float]:
    return dict(zip(fit.free, np.sqrt(np.diagonal(fit.covariance)).tolist(), strict=True))


def mle_of(family: Any, sample: Samples, known: Known) -> Fit:
    """With every parameter settled."""
    request = build_request(Subject(family, known, None, sample), {}, Measure(intervals=()))
    return analyse(request.analysis, seeded_key(0), padded_sample(sample), None, known).fit
