"""A study and its cells, rebuilt from the record of a run. This runs the files of code that it names."""

import os
from pathlib import Path

from jaxcens.errors import InputError
from jaxcens.requests.references import only_reference, split_reference
from jaxcens.studies.spec.cell import Cell
from jaxcens.studies.spec.cells import cells_of
from jaxcens.studies.spec.fingerprint import digest, holds_python
from jaxcens.studies.spec.study import Study, with_files_moved
from jaxcens.studies.store.manifest import Manifest, changed_code, code_of, origins_of, traces_compare


def _family_file(reference: str, manifest: Manifest) -> str:
    """Format 1 stored the path from the folder's name, which may be a link, and not from its real place."""
    joined, name = split_reference(reference)  # type: ignore[misc]
    found = [path for path in (joined, Path(os.path.normpath(joined.absolute()))) if path.is_file()]
    same = [path for path in found if digest(path.read_bytes()) == manifest["family_file"]]
    # A file with other bytes may still compute the same, which its trace will show.
    if usable := same or (found if traces_compare(manifest) else []):
        return f"{usable[0]}:{name}"
    raise InputError(f"The family file {joined} is missing or has changed since the run. Put it back.")


def stored_study(manifest: Manifest, folder: Path, advice: str) -> Study:
    """`advice` says what to do if the record cannot hold all of the study."""
    stored = manifest["study"]
    if holds_python(stored):
        raise InputError(f"The study in {folder} holds Python objects. {advice}")
    stored = with_files_moved(stored, lambda file: folder / file)
    if only_reference(family := stored["lifetime"]["family"]):
        stored = stored | {"lifetime": stored["lifetime"] | {"family": _family_file(family, manifest)}}
    return Study(**stored)


def stored_cells(study: Study, manifest: Manifest, action: str) -> list[Cell]:
    cells = cells_of(study, origins_of(manifest))
    if traces_compare(manifest) and (changed := changed_code(manifest, code_of(cells))):
        raise InputError(f"Cannot {action}: {changed[0]} has changed since the run. Put it back.")
    return cells
