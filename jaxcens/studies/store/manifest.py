"""A result folder's record of its study, and whether another study may go on from it."""

import contextlib
import importlib.metadata
import json
import os
import platform
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import jaxcens
from jaxcens import defaults
from jaxcens.errors import InputError
from jaxcens.families.catalogue import family_name
from jaxcens.lifetimes.stress import without_default_units
from jaxcens.requests.references import only_reference
from jaxcens.requests.request import Request
from jaxcens.studies.spec.cell import Cell
from jaxcens.studies.spec.cells import Origins
from jaxcens.studies.spec.fingerprint import (
    FAMILY_CODE,
    IN_USE,
    PYTHON_OBJECT,
    code_digests,
    digest,
    plain_data,
)
from jaxcens.studies.spec.study import Study, with_files_moved
from jaxcens.studies.store import format_1
from jaxcens.summaries.series import Names

FORMAT = 3
MANIFEST = "manifest.json"
# Only a shard's manifest has this key.
SHARD = "shard"
# The packages whose code is part of a trace.
_TRACED = ("jaxcens", "jax", "numpyro")

Manifest = dict[str, Any]


def installed_versions() -> dict[str, str]:
    versions = {name: importlib.metadata.version(name) for name in ("jax", "jaxlib", "numpyro", "numpy")}
    return {"jaxcens": jaxcens.__version__, "python": platform.python_version(), **versions}


def code_of(cells: list[Cell]) -> dict[str, str | None]:
    """The digests of all the user's code in these cells."""
    code: dict[str, str | None] = {}
    alike = {
        (
            request.fitted,
            request.analysis.entries,
            cell.scenario.drawn,
            (request.is_tied_to_the_plan or bool(cell.scenario.plan.digests())) and cell.scenario.plan,
        ): (request, cell.scenario)
        for cell in cells
        for request in cell.requests
    }
    for pair in alike.values():
        code |= code_digests(*pair)
    return code


def _asked_of(request: Request, has_named_targets: bool) -> dict[str, Any]:
    analysis = request.analysis
    # The default targets grow with the plans, which may be added to.
    targets = dict.fromkeys(
        f.target for f in analysis.queries if has_named_targets or f.target.model == analysis.models[0]
    )
    methods = {
        method.name: PYTHON_OBJECT + "".join(method.name.partition("@")[1:])
        if method.own_code
        else method.name
        for method in analysis.methods
    }

    def words(prior: Any) -> str:
        return prior.replace(" ", "").lower() if isinstance(prior, str) else PYTHON_OBJECT

    return {
        "known": list(analysis.known),
        "targets": [PYTHON_OBJECT if target.function else target.name for target in targets],
        "methods": list(methods.values()),
        "priors": [
            [label, {name: words(prior) for name, prior in priors.items()}]
            for label, priors in request.priors.items()
        ],
    }


def _fixed(study: Study, cells: list[Cell]) -> dict[str, Any]:
    """What must stay the same for earlier work to count, free of spelling. Users' code is recorded apart."""
    cell = max(cells, key=lambda cell: len(cell.analyses[0].models))
    analysis, named = cell.analyses[0], study.measure.targets is not None
    fits = {
        x.fitted: {
            "model": family_name(x.analysis.family),
            "names": list(x.analysis.family.domains),
            "held": x.analysis.held,
        }
        | _asked_of(x, named)
        for x in cell.requests
        if x.fitted
    }
    # These seal the checkpoints, so a key that older folders lack is written only where it is used.
    optional = {
        "side": analysis.side != defaults.SIDE and analysis.side,
        "baseline": cell.extras.baseline,
        "extra": sorted(cell.extras.measures),
        "fit": list(map(list, fits.items())),
        "kept to targets": dict(cell.requests[0].kept),
    }
    return {
        "seed": study.seed,
        "precision": study.precision,
        "family": without_default_units(family_name(cell.scenario.family)),
        **_asked_of(cell.requests[0], named),
        "level": list(dict.fromkeys(x.level for x in cell.names if x.level)) or analysis.level,
        **{name: getattr(analysis, name) for name in ("resamples", "engine", "draws", "warmup")},
        **{name: value for name, value in optional.items() if value},
    }


def outline_of(cells: list[Cell]) -> dict[str, Any]:
    """What it takes to lay out the checkpoints as tables, without running any of the user's code."""
    layouts: dict[tuple[Names, ...], int] = {}
    used = [layouts.setdefault(tuple(cell.names), len(layouts)) for cell in cells]
    return {
        "columns": list(cells[0].labels),
        "cells": [[layout, *cell.labels.values()] for layout, cell in zip(used, cells, strict=True)],
        "figures": [list(map(list, layout)) for layout in layouts],
    }


def describe_study(study: Study, cells: list[Cell], folder: Path | None) -> Manifest:
    def from_the_folder(file: Path) -> Path:
        # The system takes ".." from where a link leads, so the path must start there too.
        return Path(os.path.relpath(file.resolve(), (folder or Path()).resolve()))

    stored, reference = (
        with_files_moved(plain_data(study), from_the_folder),
        only_reference(study.lifetime.family),
    )
    family_file = reference and digest(reference.path.read_bytes())
    return {
        "format": FORMAT,
        "complete": False,
        "study": stored,
        "fixed": _fixed(study, cells),
        "code": code_of(cells),
        "family_file": family_file,
        "cells": [cell.identity for cell in cells],
        "outline": outline_of(cells),
        "versions": installed_versions(),
        "earlier_versions": [],
        "precision": study.precision,
    }


def with_history(new: Manifest, old: Manifest) -> Manifest:
    """`new`, with what it must remember of the runs before it."""
    earlier = [old["versions"]] if old["versions"] not in [new["versions"], *old["earlier_versions"]] else []
    sealed = {"format_1": old["format_1"]} if "format_1" in old else {}
    return new | sealed | {"earlier_versions": old["earlier_versions"] + earlier}


def _functions(places: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(place.partition(IN_USE)[0] for place in places))


def changed_code(old: Manifest, code: dict[str, str | None]) -> list[str]:
    """The places whose code traces differently from the record."""
    return _functions(place for place, now in code.items() if old["code"].get(place, now) != now)


def traces_compare(old: Manifest) -> bool:
    """Whether a different trace means different code. Another JAX may trace the same code differently."""
    now = installed_versions()
    return all(old["versions"][name] == now[name] for name in _TRACED)


def vouches_for(old: Manifest, new: Manifest, study: Study) -> bool:
    """Whether the record proves that the user's code is the same. If not, its results must show it."""
    if old["format"] == 1:
        return format_1.vouches_for(old, study)
    same_file = new["family_file"] is not None and new["family_file"] == old["family_file"]
    return set(changed_code(old, new["code"])) <= ({FAMILY_CODE} if same_file else set())


def _code_changes(old: Manifest, new: Manifest) -> Iterator[str]:
    for place in _functions(place for place, now in new["code"].items() if now is None):
        yield f"{place} cannot be identified, because it calls back into Python"
    if old["format"] == 1 and old["family_file"] != new["family_file"]:
        yield f"{FAMILY_CODE} changed"
    if traces_compare(old):
        yield from (f"{place} changed" for place in changed_code(old, new["code"]))


def shard_name(manifest: Manifest) -> str:
    return "shard {number} of {of}".format(**manifest[SHARD]) if SHARD in manifest else "a whole run"


def _shard_changes(old: Manifest, new: Manifest) -> Iterator[str]:
    if shard_name(old) != shard_name(new):
        yield f"it is {shard_name(old)}, and this is {shard_name(new)}"
    elif old.get(SHARD) != new.get(SHARD):
        yield "a shard cannot grow, nor move to another kind of device, since its share would change"
    elif SHARD in old and not traces_compare(old):
        yield "a shard cannot go on under another version of jaxcens, JAX or NumPyro"


def changes(old: Manifest, new: Manifest) -> Iterator[str]:
    """What forbids going on. More replications and more cells do not."""
    yield from _shard_changes(old, new)
    for name in new["fixed"] | old["fixed"]:
        if (was := old["fixed"].get(name)) != (value := new["fixed"].get(name)):
            yield f"{name} changed from {json.dumps(was)} to {json.dumps(value)}"
    yield from _code_changes(old, new)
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


def renamed_functions(old: Manifest, new: Manifest) -> list[str]:
    def names(manifest: Manifest) -> list[str]:
        return re.findall(
            rf'(?:"{PYTHON_OBJECT}|\.py:)([^":(]+)[":]', json.dumps(manifest["study"]["measure"])
        )

    return [name for name in names(old) if name not in names(new)]


def read_manifest(folder: Path) -> Manifest:
    """The manifest, with the keys of today's format. Its `format` stays as it was stored."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        newer = manifest["format"] > FORMAT
        manifest = format_1.upgraded(manifest) if manifest["format"] == 1 else manifest
        whole = newer or {"complete", "study", "fixed", "code", "cells", "versions"} <= manifest.keys()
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


def origins_of(manifest: Manifest) -> Origins:
    """Before importance sampling, `auto` took NUTS."""
    return Origins(manifest["respelled"], manifest.get("beyond_grids", "nuts"))


def origins_in(folder: Path, study: Study) -> Origins:
    """Those of the study that this folder holds, or else of a new one."""
    with contextlib.suppress(InputError):
        old = read_manifest(folder)
        return origins_of(
            old | ({"respelled": format_1.respellings(old, study)} if old["format"] == 1 else {})
        )
    return Origins()
