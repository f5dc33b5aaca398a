"""One replication of a cell as a pure function."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxcens.inference.bootstrap import Resamples
from jaxcens.models.model import Experiment
from jaxcens.numerics.status import Status, first_cause
from jaxcens.stages.analysed import AnalysedTest
from jaxcens.stages.analysis import Analysis
from jaxcens.stages.intermediates import Maximum, Stage
from jaxcens.studies.spec.scenario import Scenario
from jaxcens.studies.tally import SEVERAL_PEAKS, Outputs
from jaxcens.summaries.series import Replicated


def generated_test(key: Array, analysis: Analysis, scenario: Scenario) -> AnalysedTest:
    lifetime, samples = scenario.generate(key)
    known = {
        name: analysis.held[name] if name in analysis.held else getattr(lifetime, name)
        for name in analysis.known
    }
    return AnalysedTest(
        analysis, key, samples, scenario.plan, known, lifetime, wants_risk="risk" in analysis.further
    )


def true_values(test: AnalysedTest) -> list[Array]:
    assert test.truth is not None and test.plan is not None
    experiment = Experiment(test.truth, test.plan)
    return [target.true_value(experiment, test.sample, test.key) for target in test.analysis.targets]


def _counters(test: AnalysedTest) -> dict[str, Array]:
    """What a reader must be told of, though it leaves the result standing."""
    analysis = test.analysis
    counters: dict[str, Any] = {}
    intermediates = {
        stage: [test.read_at(p) for p in analysis.addresses if p.intermediate.stage == stage]
        for stage in Stage
    }
    if analysis.uses_multistart:
        counters[SEVERAL_PEAKS] = jnp.stack([fit.several_peaks for fit in intermediates[Stage.FIT]]).any()
    refitted = [each for each in intermediates[Stage.RESAMPLES] if isinstance(each, Resamples)]
    if resampled := [each for each in refitted if type(each.fit.model) is analysis.family]:
        counters["resamples_without_mle"] = sum(
            jnp.where(test.read(Maximum(each.fit.criterion)).status == Status.OK, each.missing, 0)
            for each in resampled
        )
    posteriors = intermediates[Stage.POSTERIOR]
    # A retry can only change a counter that the first pass has.
    if analysis.strategy.by_chains or any(getattr(post, "factors", None) for post in posteriors):
        counters["left_to_nuts"] = jnp.bool_(analysis.strategy.by_chains)
        counters["poorly_mixed"] = jnp.bool_(False)
    if sampled := [post for post in posteriors if post.diagnostics is not None]:
        poor = [post.diagnostics.poor & (post.status == Status.OK) for post in sampled]
        counters["poorly_mixed"] = jnp.stack(poor).any()
    return counters


def replication(key: Array, analysis: Analysis, scenario: Scenario) -> Outputs:
    """Its `truths` follow the targets, which results share."""
    test = generated_test(key, analysis, scenario)
    results, truths = [], true_values(test)
    for (target, method, *_), result in zip(analysis.entries, test.results(), strict=True):
        status = first_cause(result.status, (~jnp.isfinite(truths[target]), Status.UNDEFINED))
        # Only what is returned gets computed, so a standard error costs nothing unless it is asked for.
        fields = method.result_type.columns.values()
        further = {field: getattr(result, field) for field in analysis.further if hasattr(result, field)}
        results.append(Replicated(status, tuple(getattr(result, field) for field in fields), further))
    return Outputs(results, truths, [test.sample.duration, test.sample.failures], _counters(test))
