"""The result folder: its lock, its checkpoints and its tables."""

import contextlib
import json
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import jaxcens
from jaxcens.errors import InputError
from jaxcens.files.locks import locked
from jaxcens.files.writing import PARTIAL, csv_text, from_text, unless_in_use, write_whole
from jaxcens.studies.spec.fingerprint import digest
from jaxcens.studies.store import format_1
from jaxcens.studies.store.kept import KEPT
from jaxcens.studies.store.manifest import MANIFEST, Manifest, changes, read_manifest, renamed_functions
from jaxcens.studies.store.results import Results
from jaxcens.studies.tally import Tally

REPORT = "report.html"
_TABLES = ("summary", "statuses", "notable")
_CHECKPOINTS = "checkpoints"
_FEWEST_FOR_A_PRECISION = 1000
_OWN = re.compile(
    rf"{MANIFEST}|{REPORT}|({'|'.join(_TABLES)})\.csv|{_CHECKPOINTS}/[0-9a-f]{{16}}\.json|{KEPT}/[0-9a-f]{{16}}/\d{{10}}\.parquet"
)


class Checkpoint(NamedTuple):
    """`whole` tallies the tasks that are complete. `rest` is a last task cut short by the number of
    replications, kept apart so that a longer run can redo it and match an unbroken one.
    `version` is that of the jaxcens that last added to them, and `route` the signature of how it ran.
    A shard keeps the moments of each whole task in `steps`, so that a merge can add them as one run would."""

    whole: Tally | None = None
    rest: Tally | None = None
    kept: bool = False
    version: str = jaxcens.__version__
    route: list[list[int]] | None = None
    steps: list[list[dict[str, Any]]] | None = None

    @property
    def total(self) -> Tally | None:
        return self.whole.merged(self.rest) if self.whole and self.rest else self.whole or self.rest

    @property
    def replications(self) -> int:
        return sum(tally.replications for tally in (self.whole, self.rest) if tally)

    def is_finished(self, cap: int, until_mcse: float | None) -> bool:
        if self.replications >= cap:
            return True
        may_stop = until_mcse is not None and self.replications >= _FEWEST_FOR_A_PRECISION
        return may_stop and self.whole is not None and self.whole.is_precise(until_mcse or 0)


def _own_files(folder: Path) -> list[Path]:
    def is_own(path: Path) -> bool:
        name = path.name[1:].removesuffix(PARTIAL) if path.name.endswith(PARTIAL) else path.name
        return path.is_file() and bool(_OWN.fullmatch(path.with_name(name).relative_to(folder).as_posix()))

    return [
        path
        for pattern in ("*", f"{_CHECKPOINTS}/*", f"{KEPT}/*/*")
        for path in folder.glob(pattern)
        if is_own(path)
    ]


def _write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    write_whole(folder / MANIFEST, json.dumps(manifest, indent=1).encode() + b"\n")


def another_study(folder: Path, reason: str) -> InputError:
    return InputError(f"{folder} holds another study: {reason}. Choose another --out, or add --overwrite.")


def _earlier_run(folder: Path, manifest: Manifest, overwrite: bool) -> Manifest | None:
    files = [path for path in _own_files(folder) if not path.name.endswith(PARTIAL)]
    if files and not (folder / MANIFEST).exists():
        raise InputError(f"{files[0]} exists, and jaxcens has no record of writing it. Choose another --out.")
    if not files or (overwrite and (folder / _CHECKPOINTS).is_dir()):
        return None
    old = read_manifest(folder)
    if overwrite:
        return None
    changed = list(changes(old, manifest))
    if (folder / KEPT).is_dir() and (renamed := renamed_functions(old, manifest)):
        changed.append(f"its kept replications bear the name {renamed[0]}")
    if changed:
        raise another_study(folder, "; ".join(changed))
    return old


@contextlib.contextmanager
def claim(folder: Path, manifest: Manifest, overwrite: bool) -> Iterator[Manifest | None]:
    """Hold the folder for one run, and give the manifest of the work in it that may go on.

    Nothing in it changes before `begin`.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for --out.")
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder):
        yield _earlier_run(folder, manifest, overwrite)


def begin(folder: Path, manifest: Manifest, overwrite: bool, outdated: Collection[str]) -> None:
    """Record the study, and delete what must not be mixed with its work: all of ours, or some cells'."""
    # The manifest goes last, by being replaced, so that a crash here leaves a folder that is still ours.
    for path in set(_own_files(folder)) - {folder / MANIFEST}:
        if overwrite or path.parent.name in outdated:
            with unless_in_use(path):
                path.unlink()
    _write_manifest(folder, manifest)


def _seal(fixed: dict[str, Any], identity: str, body: str) -> str:
    return digest([fixed, identity, body])


def write_checkpoint(folder: Path, manifest: Manifest, identity: str, checkpoint: Checkpoint) -> None:
    state = [*(tally and tally.to_json() for tally in checkpoint[:2]), *checkpoint[2:]]
    state = state if checkpoint.steps else state[:-1]
    body = json.dumps(state, separators=(",", ":"))
    content = f'{{"sha256":"{_seal(manifest["fixed"], identity, body)}","state":\n{body}\n}}\n'
    write_whole(folder / _CHECKPOINTS / f"{identity}.json", content.encode())


def read_checkpoint(folder: Path, manifest: Manifest, identity: str) -> Checkpoint | None:
    """The stored state, an empty one if there is none, or None if it is damaged."""
    try:
        text = (folder / _CHECKPOINTS / f"{identity}.json").read_text("ascii")
        stored = json.loads(text)
        whole, rest, kept, *since_format_1 = stored["state"]
        if stored["sha256"] != _seal(
            manifest["fixed" if since_format_1 else "format_1"], identity, text.split("\n")[1]
        ):
            return None
    except FileNotFoundError:
        return Checkpoint()
    except (ValueError, KeyError, IndexError, TypeError):
        return None
    tallies = [tally and Tally.from_json(tally) for tally in (whole, rest)]
    return Checkpoint(tallies[0], tallies[1], kept, *(since_format_1 or [format_1.VERSION]))


def write_results(folder: Path, results: Results) -> None:
    for name in _TABLES:
        table = getattr(results, name)
        write_whole(folder / f"{name}.csv", csv_text(list(table), table.itertuples(index=False)).encode())
    _write_manifest(folder, results.manifest)


def _typed(cells: pd.Series) -> pd.Series:
    """Numbers go through Python's parser, which unlike pandas's gives back the last digit too."""
    for kind in () if cells.name in ("target", "method", "prior", "fitted", "removals") else (int, float):
        with contextlib.suppress(ValueError):
            return cells.map(lambda cell, kind=kind: kind(cell or "nan"))
    return cells.map(from_text)


def _read_table(file: Path) -> pd.DataFrame:
    return pd.read_csv(file, dtype=str, keep_default_na=False).fillna("").apply(_typed)


def read_tables(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    try:
        tables = [_read_table(folder / f"{name}.csv") for name in _TABLES]
        if (
            not {"cell", "min_failures", "value", "mcse", "used"} <= set(tables[0])
            or tables[0].used.isna().any()
        ):
            raise ValueError("summary.csv is incomplete")
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot read the tables in {folder} ({error}). Run the study again to rebuild them."
        ) from None
    return tables[0], tables[1], tables[2]
