"""One replication of a cell as a pure function."""

import zlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcens.backend.random_keys import fold_in, key_words, unrolled
from jaxcens.censoring.plan import padded
from jaxcens.censoring.plans import AnyPlan
from jaxcens.censoring.samples import AnySample
from jaxcens.censoring.simulate import simulate
from jaxcens.families.family import Family, Known
from jaxcens.inference.prediction.targets import Prediction
from jaxcens.models.model import Experiment
from jaxcens.numerics.random import uniforms
from jaxcens.numerics.status import Status, first_cause
from jaxcens.stages.analysed import AnalysedTest
from jaxcens.stages.analysis import Analysis
from jaxcens.stages.pieces import OUTCOME_KEY, TRUTH_KEY, Maximum, Stage
from jaxcens.studies.spec.cells import Cell
from jaxcens.studies.spec.fingerprint import Drawn
from jaxcens.studies.tally import SEVERAL_PEAKS, Outputs, Replicated


def generate(
    drawn: Drawn, key: Array, analysis: Analysis, truth: Known, plan: AnyPlan
) -> tuple[Family, Known, AnySample]:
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


def _draw_for(key: Array, target: Prediction) -> Array:
    """A uniform draw that depends on this target alone, and not on what else is asked for."""
    key = fold_in(key, jnp.uint32(OUTCOME_KEY))
    for argument in target.arguments:
        key = fold_in(key, lax.bitcast_convert_type(jnp.float32(argument), jnp.uint32))
    words = f"{target.word}[{target.sample}][{target.cause}]"
    return uniforms(key_words(key), 0, jnp.uint32(zlib.crc32(words.encode())))


def true_values(key: Array, analysis: Analysis, experiment: Experiment, sample: AnySample) -> list[Array]:
    """Each target's. A prediction's is drawn from its law under the truth, given the sample."""
    return [
        target.given(sample).outcome(experiment.lifetime, _draw_for(key, target))
        if isinstance(target, Prediction)
        else target(target.model.part_of(experiment))
        for target in analysis.targets
    ]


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


def replication(drawn: Drawn, key: Array, analysis: Analysis, truth: Known, plan: AnyPlan) -> Outputs:
    lifetime, known, sample = generate(drawn, key, analysis, truth, plan)
    test = AnalysedTest.of(analysis, key, sample, plan, known).knowing(lifetime.parameters)
    truths = true_values(key, analysis, Experiment(lifetime, plan), sample)
    results = []
    for entry, result in zip(analysis.entries, test.results(), strict=True):
        status = first_cause(result.status, (~jnp.isfinite(truths[entry.target]), Status.UNDEFINED))
        # Only what is returned gets computed, so standard errors and risks cost nothing here.
        results.append(Replicated(status, *(getattr(result, name, None) for name in Replicated._fields[1:])))
    return Outputs(results, truths, [sample.duration, sample.failures], _counters(test))


def arguments(cell: Cell, slots: int | None = None) -> tuple[Analysis, Known, AnyPlan]:
    def floats(value: Any) -> np.ndarray:
        return np.asarray(value, cell.precision)

    # A prior may hold whole numbers or flags, which keep their type.
    analysis = jax.tree.map(lambda x: floats(x) if np.asarray(x).dtype.kind == "f" else x, cell.analysis)
    return analysis, *jax.tree.map(floats, (cell.truth, padded(cell.plan, slots)))
