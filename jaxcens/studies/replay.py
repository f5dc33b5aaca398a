"""Rebuilding one replication of a stored study."""

import json
import os
from pathlib import Path

import jax
import numpy as np

from jaxcens.censoring.sample import Sample
from jaxcens.data.family_source import split_reference
from jaxcens.data.fit import FitResult, report
from jaxcens.data.outcome import analyse
from jaxcens.errors import InputError
from jaxcens.numerics.random import fold_in
from jaxcens.studies.cells import cells_of
from jaxcens.studies.fingerprint import PYTHON_OBJECT, digest
from jaxcens.studies.manifest import read_manifest
from jaxcens.studies.replication import arguments, generate
from jaxcens.studies.study import Study


def _stored_study(folder: Path) -> Study:
    manifest = read_manifest(folder)
    stored = manifest["study"]
    if f'"{PYTHON_OBJECT}' in json.dumps(
        [stored["lifetime"], stored["priors"], stored["measure"], stored["plans"]]
    ):
        raise InputError(
            f"The study in {folder} holds Python objects. "
            "Pass that Study to jc.replay in place of the folder."
        )
    if reference := split_reference(stored["lifetime"]["family"], folder):
        path, name = reference
        if not path.is_file() or digest(path.read_bytes()) != manifest["fixed"]["the family's code"]:
            raise InputError(f"The family file {path} is missing or has changed since the run. Put it back.")
        stored["lifetime"]["family"] = f"{path}:{name}"
    return Study(**stored)


def replay(source: str | os.PathLike[str] | Study, cell: int, replication: int) -> FitResult:
    """The sample and the fits of one replication, from a result folder or from the study itself.

    Cells count from 1 and replications from 0. The result is like that of `fit`.

    >>> import jaxcens as jc
    >>> study = jc.Study(lifetime={"family": "exponential", "truth": {"rate": 1}}, plans={"n": 8, "m": 5})
    >>> jc.replay(study, cell=1, replication=41).sample.time.shape
    (5,)
    """
    study = source if isinstance(source, Study) else _stored_study(Path(source))
    cells = cells_of(study)
    if not 1 <= cell <= len(cells):
        raise InputError(f"There is no cell {cell}. Choose one from 1 to {len(cells)}.")
    if not 0 <= replication < study.replications:
        raise InputError(
            f"There is no replication {replication}. Choose one from 0 to {study.replications - 1}."
        )
    chosen = cells[cell - 1]
    with jax.enable_x64(study.precision == "float64"):
        key, (truth, plan) = fold_in(chosen.key, jax.numpy.uint32(replication)), arguments(chosen)
        lifetime, known, sample = generate(chosen.analysis, chosen.drawn, key, truth, plan)
        outcome = analyse(chosen.analysis, key, sample, plan, known)
        used = np.asarray(sample.failed + sample.censored) > 0
        true_values = ", ".join(f"{name} = {float(value):.6g}" for name, value in lifetime.parameters.items())
        trimmed = Sample(*(np.asarray(column)[used] for column in sample))
        return report(chosen.analysis, outcome, trimmed, chosen.plan, [f"The truth is {true_values}."])
