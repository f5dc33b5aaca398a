"""Opening a result folder: its tables, or the finished cells of a run that is not over."""

import os
from pathlib import Path

from jaxcens.errors import InputError
from jaxcens.requests.references import split_reference
from jaxcens.studies.spec.cells import cells_of
from jaxcens.studies.spec.fingerprint import holds_python
from jaxcens.studies.spec.study import Study
from jaxcens.studies.store.folder import read_checkpoint, read_tables
from jaxcens.studies.store.manifest import SHARD, Manifest, outline_of, read_manifest, shard_name
from jaxcens.studies.store.results import Results, tabulate

_GO_ON = "Run the same command again, and it will go on."


def _with_outline(manifest: Manifest, folder: Path) -> Manifest:
    """Format 1 has no outline. Its study gives one, unless that would mean running the user's code."""
    if "outline" in manifest:
        return manifest
    if holds_python(manifest["study"]) or split_reference(manifest["study"]["lifetime"]["family"]):
        raise InputError(f"The run in {folder} has not finished, and an earlier jaxcens began it. {_GO_ON}")
    return manifest | {"outline": outline_of(cells_of(Study(**manifest["study"])))}


def _finished_cells(manifest: Manifest, folder: Path) -> Results:
    cap, wanted = manifest["study"]["replications"], manifest.get("until_mcse")
    states = [read_checkpoint(folder, manifest, identity) for identity in manifest["cells"]]
    tallies = [state.total if state and state.is_finished(cap, wanted) else None for state in states]
    if not any(tallies):
        raise InputError(f"The run in {folder} has not finished any cell. {_GO_ON}")
    return tabulate(tallies, _with_outline(manifest, folder), folder)


def load(folder: str | os.PathLike[str], *, partial: bool = False) -> Results:
    """The results in a folder that `run` finished. No code from the folder is run.

    With `partial`, a run that is still going, or was stopped, gives its finished cells.

    >>> import tempfile, jaxcens as jc
    >>> lifetime = {"family": "exponential", "truth": {"rate": 1}}
    >>> study = jc.Study(replications=100, lifetime=lifetime, plans={"n": 5})
    >>> jc.load(jc.run(study, out=tempfile.mkdtemp()).folder).summary.used.max()
    np.int64(100)
    """
    folder = Path(folder)
    manifest = read_manifest(folder)
    if SHARD in manifest:
        raise InputError(
            f"{folder} holds {shard_name(manifest)}, which has no tables. "
            "Join all the shards first: jaxcens merge DIR... --out DIR"
        )
    if manifest["complete"]:
        return Results(*read_tables(folder), manifest, folder)
    if not partial:
        raise InputError(
            f"The run in {folder} has not finished. {_GO_ON} To see its finished cells, add partial=True."
        )
    return _finished_cells(manifest, folder)
