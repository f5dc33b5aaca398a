"""Rebuilding one replication of a stored study."""

import os
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxcens
from jaxcens.analyses.fit import FitResult, report
from jaxcens.analyses.outcome import analyse
from jaxcens.censoring.samples import AnySample, Samples, resized, sizes_of
from jaxcens.errors import InputError
from jaxcens.evaluator.walk import walk
from jaxcens.inference.engines import Look
from jaxcens.models.model import Experiment
from jaxcens.numerics.random import fold_in
from jaxcens.requests.references import split_reference
from jaxcens.stages.analysis import Analysis
from jaxcens.studies.cells import Cell, cells_of
from jaxcens.studies.fingerprint import digest, holds_python
from jaxcens.studies.manifest import Manifest, changed_code, code_of, read_manifest, traces_compare
from jaxcens.studies.replication import arguments, generate, true_values
from jaxcens.studies.results import Results
from jaxcens.studies.study import Study, with_files_moved


def _family_file(reference: str, manifest: Manifest) -> str:
    """Format 1 stored the path from the folder's name, which may be a link, and not from its real place."""
    joined, name = split_reference(reference)  # type: ignore[misc]
    found = [path for path in (joined, Path(os.path.normpath(joined.absolute()))) if path.is_file()]
    same = [path for path in found if digest(path.read_bytes()) == manifest["family_file"]]
    # A file with other bytes may still compute the same, which its trace will show.
    if usable := same or (found if traces_compare(manifest) else []):
        return f"{usable[0]}:{name}"
    raise InputError(f"The family file {joined} is missing or has changed since the run. Put it back.")


def _stored_study(manifest: Manifest, folder: Path) -> Study:
    stored = manifest["study"]
    if holds_python(stored):
        raise InputError(
            f"The study in {folder} holds Python objects. "
            "Pass that Study to jc.replay in place of the folder."
        )
    stored = with_files_moved(stored, lambda file: folder / file)
    if split_reference(family := stored["lifetime"]["family"]):
        stored = stored | {"lifetime": stored["lifetime"] | {"family": _family_file(family, manifest)}}
    return Study(**stored)


def _cells_of(source: Any) -> tuple[Study, list[Cell], list[str]]:
    """The study, its cells, and any note on how they may differ from the stored ones."""
    if isinstance(source, Study):
        return source, cells_of(source), []
    if isinstance(source, Results):
        manifest, study = (
            source.manifest,
            source._study or _stored_study(source.manifest, source.folder or Path()),
        )
    elif isinstance(source, str | os.PathLike):
        manifest = read_manifest(Path(source))
        study = _stored_study(manifest, Path(source))
    else:
        raise InputError(f"Replay a result folder, the results of jc.run or a Study, not {source!r}.")
    cells = cells_of(study, manifest["respelled"])
    if traces_compare(manifest) and (changed := changed_code(manifest, code_of(cells))):
        raise InputError(f"Cannot replay: {changed[0]} has changed since the run. Put it back.")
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
    with jax.enable_x64(study.precision == "float64"):
        key, (_, truth, plan) = fold_in(chosen.key, jax.numpy.uint32(replication)), arguments(chosen)
        lifetime, known, sample = generate(chosen.drawn, key, chosen.analysis, truth, plan)
        outcome = analyse(chosen.analysis.replace(look=Look.EVERYWHERE), key, sample, plan, known)
        truths = lifetime.parameters | _outcomes(key, chosen.analysis, Experiment(lifetime, plan), sample)
        listed = ", ".join(f"{name} = {float(value):.6g}" for name, value in truths.items())
        trimmed = _without_padding(jax.device_get(sample))
        return report(chosen.request, outcome, trimmed, chosen.plan, [f"The truth is {listed}.", *notes])
