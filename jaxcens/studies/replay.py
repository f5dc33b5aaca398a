"""Rebuilding one replication of a stored study."""

import os
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxcens
from jaxcens.analyses.fit import FitResult, report
from jaxcens.analyses.outcome import analyse
from jaxcens.backend.interpreter.walk import walk
from jaxcens.backend.random_keys import fold_in
from jaxcens.censoring.samples import AnySample, Samples, resized, sizes_of
from jaxcens.errors import InputError
from jaxcens.models.model import Experiment
from jaxcens.stages.analysis import Analysis
from jaxcens.studies.run.replication import arguments, generate, true_values
from jaxcens.studies.spec.cells import Cell, cells_of
from jaxcens.studies.spec.study import Study
from jaxcens.studies.store.manifest import read_manifest
from jaxcens.studies.store.results import Results
from jaxcens.studies.store.stored_study import stored_cells, stored_study

_PASS_THE_STUDY = "Pass that Study to jc.replay in place of the folder."


def _cells_of(source: Any) -> tuple[Study, list[Cell], list[str]]:
    """The study, its cells, and any note on how they may differ from the stored ones."""
    if isinstance(source, Study):
        return source, cells_of(source), []
    if isinstance(source, Results):
        manifest, study = (
            source.manifest,
            source._study or stored_study(source.manifest, source.folder or Path(), _PASS_THE_STUDY),
        )
    elif isinstance(source, str | os.PathLike):
        manifest = read_manifest(Path(source))
        study = stored_study(manifest, Path(source), _PASS_THE_STUDY)
    else:
        raise InputError(f"Replay a result folder, the results of jc.run or a Study, not {source!r}.")
    cells = stored_cells(study, manifest, "replay")
    version = manifest["versions"]["jaxcens"]
    note = (
        f"jaxcens {version} ran this study. The sample is the same, and a fit may since have been corrected."
    )
    return study, cells, [note] * (version != jaxcens.__version__)


def _without_padding(sample: AnySample) -> Any:
    def used(label: str) -> int:
        part: Any = sample[label] if isinstance(sample, Samples) else sample
        return int(np.flatnonzero(part.failed + part.censored).max()) + 1

    return resized(sample, tuple((label, used(label)) for label, _ in sizes_of(sample)))


def _outcomes(key: jax.Array, analysis: Analysis, *test: Any) -> dict[str, Any]:
    """What came of each prediction, if the test had such a unit."""
    predictions = tuple(target for target in analysis.targets if target.is_prediction)
    if not predictions:
        return {}
    values = walk(jax.jit(true_values), key, analysis.replace(targets=predictions), *test)
    return {x.name: value for x, value in zip(predictions, values, strict=True) if not np.isnan(value)}


def replay(source: str | os.PathLike[str] | Study | Results, cell: int, replication: int) -> FitResult:
    """The sample and the fits of one replication, from a result folder, a study or its results.

    Cells count from 1 and replications from 0. The result is like that of `fit`.

    >>> import jaxcens as jc
    >>> study = jc.Study(lifetime={"family": "exponential", "truth": {"rate": 1}}, plans={"n": 8, "m": 5})
    >>> jc.replay(study, cell=1, replication=41).sample.time.shape
    (5,)
    """
    study, cells, notes = _cells_of(source)
    if not 1 <= cell <= len(cells):
        raise InputError(f"There is no cell {cell}. Choose one from 1 to {len(cells)}.")
    if not 0 <= replication < study.replications:
        raise InputError(
            f"There is no replication {replication}. Choose one from 0 to {study.replications - 1}."
        )
    chosen = cells[cell - 1]
    with jax.enable_x64(chosen.precision == "float64"):
        key, (_, truth, plan) = fold_in(chosen.key, jax.numpy.uint32(replication)), arguments(chosen)
        lifetime, known, sample = generate(chosen.drawn, key, chosen.analysis, truth, plan)
        outcome = analyse(chosen.analysis.without_shortcuts(), key, sample, plan, known, lifetime.parameters)
        truths = lifetime.parameters | _outcomes(key, chosen.analysis, Experiment(lifetime, plan), sample)
        listed = ", ".join(f"{name} = {float(value):.6g}" for name, value in truths.items())
        trimmed = _without_padding(jax.device_get(sample))
        return report(chosen.request, outcome, trimmed, chosen.plan, [f"The truth is {listed}.", *notes])
