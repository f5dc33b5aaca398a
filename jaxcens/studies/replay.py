"""Rebuilding one replication of a stored study."""

import os
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxcens
from jaxcens.analyses.findings import analyse
from jaxcens.analyses.fit import FitResult, report
from jaxcens.backend.random_keys import fold_in
from jaxcens.censoring.samples import without_padding
from jaxcens.errors import InputError, unknown
from jaxcens.families.catalogue import family_name
from jaxcens.stages.analysis import Analysis
from jaxcens.studies.run.replication import generated_test, true_values
from jaxcens.studies.spec.cell import Cell
from jaxcens.studies.spec.cells import cells_of
from jaxcens.studies.spec.scenario import Scenario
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
    return study, cells, ([note] if version != jaxcens.__version__ else [])


@jax.jit
def _generated(key: jax.Array, analysis: Analysis, scenario: Scenario) -> tuple[Any, ...]:
    test = generated_test(key, analysis, scenario)
    return test.truth, test.held, test.sample, true_values(test)


def replay(
    source: str | os.PathLike[str] | Study | Results,
    cell: int,
    replication: int,
    *,
    fitted: str | None = None,
) -> FitResult:
    """The sample and the fits of one replication, from a result folder, a study or its results.

    Cells count from 1 and replications from 0. The result is like that of `fit`. Where the study
    lists its fits, `fitted` names the one to show. The default is the first.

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
    chosen = cells[cell - 1].without_shortcuts()
    names = [request.fitted for request in chosen.requests]
    if fitted is not None and fitted not in names:
        raise unknown("fit", fitted, filter(None, names))
    number = 0 if fitted is None else names.index(fitted)
    request, part = chosen.requests[number], chosen.part(chosen.wholes[number])
    if others := [name for name in names if name != request.fitted]:
        notes.append(f"This is the fit {request.fitted}. With --fitted, see: {', '.join(others)}.")
    with jax.enable_x64(chosen.precision == "float64"):
        key, (_, scenario) = fold_in(part.key, jax.numpy.uint32(replication)), part.arguments()
        outcomes = tuple(target for target in part.analysis.targets if target.law_size(1))
        lifetime, known, sample, values = _generated(key, part.analysis.replace(targets=outcomes), scenario)
        findings = analyse(part.analysis, key, sample, scenario.plan, known, lifetime)
        truths = lifetime.parameters | {
            x.name: y for x, y in zip(outcomes, values, strict=True) if not np.isnan(y)
        }
        listed = ", ".join(f"{name} = {float(value):.6g}" for name, value in truths.items())
        trimmed = without_padding(jax.device_get(sample))
        family = f"{family_name(scenario.family)} with " if request.fitted else ""
        truth = f"The truth is {family}{listed}."
        return report(request, findings, trimmed, chosen.scenario.plan, [truth, *notes])
