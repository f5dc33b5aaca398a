"""A result folder's record of its study, and whether another study may go on from it."""

import importlib.metadata
import json
import os
import platform
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jaxcens
from jaxcens.data.family_source import split_reference
from jaxcens.errors import InputError
from jaxcens.families.catalogue import family_name
from jaxcens.studies.cells import Cell
from jaxcens.studies.fingerprint import digest, plain_data
from jaxcens.studies.study import Study

FORMAT = 1
MANIFEST = "manifest.json"


def describe_study(
    study: Study, cells: list[Cell], device: str, devices: int, folder: Path | None
) -> dict[str, Any]:
    analysis = max((cell.analysis for cell in cells), key=lambda analysis: analysis.estimates_p)
    stored = plain_data(study.model_dump(exclude_none=True))
    family = study.lifetime.family
    code = plain_data(analysis.family)
    if isinstance(family, str) and (reference := split_reference(family)):
        code = digest(reference[0].read_bytes())
        stored["lifetime"]["family"] = (
            f"{Path(os.path.relpath(reference[0], folder)).as_posix()}:{reference[1]}"
        )
    lifetime_figures = [
        f for f in analysis.figures if not (analysis.is_removal(f.target) and study.measure.targets is None)
    ]
    # What must stay the same for earlier work to count, free of spelling.
    fixed = {
        "seed": study.seed,
        "precision": study.precision,
        "family": family_name(analysis.family),
        "the family's code": code,
        "known": [name for name in analysis.family.domains if name not in analysis.free],
        "targets": list(
            dict.fromkeys(
                plain_data(f.target.at) if f.target.kind == "function" else f.target.name
                for f in lifetime_figures
            )
        ),
        "methods": list(dict.fromkeys(plain_data(figure.method) for figure in analysis.figures)),
        "priors": [
            [label, {name: plain_data(prior).replace(" ", "").lower() for name, prior in priors}]
            for label, priors in analysis.priors
        ],
    } | {name: getattr(analysis, name) for name in ("level", "resamples", "engine", "draws", "warmup")}
    versions = {name: importlib.metadata.version(name) for name in ("jax", "jaxlib", "numpyro", "numpy")}
    return {
        "format": FORMAT,
        "complete": False,
        "study": stored,
        "fixed": fixed,
        "cells": [cell.identity for cell in cells],
        "versions": {"jaxcens": jaxcens.__version__, "python": platform.python_version(), **versions},
        "device": device,
        "devices": devices,
        "precision": study.precision,
    }


def changes(old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    """What forbids going on. More replications and more cells do not."""
    for name, value in new["fixed"].items():
        if (was := old["fixed"].get(name)) != value:
            yield (
                f"{name} changed"
                if name == "the family's code"
                else f"{name} changed from {json.dumps(was)} to {json.dumps(value)}"
            )
    if new["study"]["replications"] < old["study"]["replications"]:
        yield f"replications fell from {old['study']['replications']} to {new['study']['replications']}"
    kept = set(new["cells"])
    gone = [number for number, identity in enumerate(old["cells"], 1) if identity not in kept]
    if gone and all(old["fixed"][name] == new["fixed"][name] for name in ("seed", "family")):
        what = "truth" if old["study"]["lifetime"]["truth"] != new["study"]["lifetime"]["truth"] else "plans"
        yield (
            f"the {what} changed, so that {len(gone)} of its cells (the first is cell {gone[0]}) would be "
            "lost"
        )


def read_manifest(folder: Path) -> dict[str, Any]:
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        newer = manifest["format"] > FORMAT
        whole = newer or {"complete", "study", "fixed", "cells"} <= manifest.keys()
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"{folder} is not a result folder: it has no {MANIFEST}. Give the folder that `run` wrote."
        ) from None
    except (ValueError, KeyError, TypeError):
        whole = False
    if not whole:
        raise InputError(
            f"{folder / MANIFEST} is damaged, or is not jaxcens's. Run the study into another folder."
        )
    if newer:
        raise InputError(
            f"{folder} has format {manifest['format']}, and this jaxcens reads up to {FORMAT}. "
            "Upgrade jaxcens."
        )
    return manifest
