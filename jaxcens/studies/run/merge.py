"""Ending a study that ran as shards: their sums are joined, then checked and tabulated as one run's are."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

from jaxcens.backend.execution.devices import stray_arrays_on_the_cpu
from jaxcens.errors import InputError
from jaxcens.studies.run.ledger import Ledger
from jaxcens.studies.run.options import Options
from jaxcens.studies.run.resume import Work
from jaxcens.studies.run.routes import PLAIN_SIGNATURE
from jaxcens.studies.run.runner import concluded, laid_out
from jaxcens.studies.store.folder import begin, claim, write_checkpoint
from jaxcens.studies.store.kept import copy_kept
from jaxcens.studies.store.manifest import origins_of, traces_compare
from jaxcens.studies.store.results import Results
from jaxcens.studies.store.shards import StoredShard, joined_state, read_shards
from jaxcens.studies.store.stored_study import stored_cells, stored_study


def _check_place_and_versions(shards: list[StoredShard], out: Path) -> None:
    if out.exists() and any(out.samefile(shard.folder) for shard in shards):
        raise InputError(f"{out} is one of the shards. Choose another --out.")
    if not traces_compare(shards[0].manifest):
        versions = "jaxcens {jaxcens}, JAX {jax} and NumPyro {numpyro}".format(
            **shards[0].manifest["versions"]
        )
        raise InputError(f"The shards were made with {versions}. Merge them with the same versions.")


def merge_shards(folders: Sequence[Path], options: Options) -> Results:
    """The shards' folders are only read. This runs the files of code that their study names."""
    out = options.out
    assert out is not None
    shards = read_shards(folders)
    _check_place_and_versions(shards, out)
    folder, record = shards[0]
    states = {identity: joined_state(shards, identity, n) for n, identity in enumerate(record["cells"], 1)}
    with stray_arrays_on_the_cpu():
        study = stored_study(record, folder, "Run it from a study file.")
        cells = stored_cells(study, record, "merge")
        routes, manifest = laid_out(study, cells, options, origins_of(record))
        manifest |= {key: record[key] for key in ("device", "devices")}
        routes = [
            route.made_plain() if state.route == PLAIN_SIGNATURE else route
            for route, state in zip(routes, states.values(), strict=True)
        ]
        is_kept = all(state.kept for state in states.values())
        options = dataclasses.replace(options, keep_replications=is_kept)
        with claim(out, manifest, options.overwrite) as old:
            if old and old["complete"]:
                raise InputError(f"{out} holds a finished run. Choose another --out, or add --overwrite.")
            begin(out, manifest, options.overwrite, states)
            for identity, state in states.items():
                for shard in shards if is_kept else ():
                    copy_kept(shard.folder, out, identity)
                write_checkpoint(out, manifest, identity, state._replace(kept=is_kept))
            ledger = Ledger(states, dict.fromkeys(states, range(study.replications)), manifest, options)
            return concluded(study, Work(cells, routes, states, manifest, []), ledger, options)
