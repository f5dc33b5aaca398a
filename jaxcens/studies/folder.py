"""The result folder: its lock, its checkpoints and its tables."""

import contextlib
import json
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import filelock
import pandas as pd

from jaxcens.data.writing import PARTIAL, csv_text, from_text, write_whole
from jaxcens.errors import InputError
from jaxcens.studies.fingerprint import digest
from jaxcens.studies.kept import KEPT
from jaxcens.studies.manifest import MANIFEST, changes, read_manifest
from jaxcens.studies.results import FIGURE_COLUMNS, Results
from jaxcens.studies.tally import Tally

REPORT = "report.html"
_TABLES = ("summary", "statuses", "notable")
_CHECKPOINTS = "checkpoints"
_LOCK = ".jaxcens.lock"
_OWN = re.compile(
    rf"{MANIFEST}|{REPORT}|({'|'.join(_TABLES)})\.csv|{_CHECKPOINTS}/[0-9a-f]{{16}}\.json|{KEPT}/[0-9a-f]{{16}}/\d{{10}}\.parquet"
)


class Checkpoint(NamedTuple):
    """`whole` tallies the tasks that are complete. `rest` is a last task cut short by the number of
    replications, kept apart so that a longer run can redo it and match an unbroken one."""

    whole: Tally | None = None
    rest: Tally | None = None
    kept: bool = False

    @property
    def total(self) -> Tally | None:
        return self.whole.merged(self.rest) if self.whole and self.rest else self.whole or self.rest

    @property
    def replications(self) -> int:
        return sum(tally.replications for tally in (self.whole, self.rest) if tally)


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


def _prepare(folder: Path, manifest: dict[str, Any], overwrite: bool) -> None:
    files = [path for path in _own_files(folder) if not path.name.endswith(PARTIAL)]
    if files and not (folder / MANIFEST).exists():
        raise InputError(f"{files[0]} exists, and jaxcens has no record of writing it. Choose another --out.")
    if files and not (overwrite and (folder / _CHECKPOINTS).is_dir()):
        changed = list(changes(read_manifest(folder), manifest))
        if changed and not overwrite:
            raise InputError(
                f"{folder} holds another study: {'; '.join(changed)}. "
                "Choose another --out, or add --overwrite."
            )
    if overwrite:
        # The manifest goes last, by being replaced, so that a crash here leaves a folder that is still ours.
        for path in set(_own_files(folder)) - {folder / MANIFEST}:
            path.unlink()
    _write_manifest(folder, manifest)


@contextlib.contextmanager
def claim(folder: Path, manifest: dict[str, Any], overwrite: bool) -> Iterator[None]:
    """Hold the folder for one run. The operating system frees the lock if the process dies."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for --out.")
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = filelock.FileLock(folder / _LOCK).acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(
            f"Another run is writing to {folder}. Wait for it, or choose another --out."
        ) from None
    with lock:
        _prepare(folder, manifest, overwrite)
        yield


def _seal(manifest: dict[str, Any], identity: str, body: str) -> str:
    return digest([manifest["fixed"], identity, body])


def write_checkpoint(folder: Path, manifest: dict[str, Any], identity: str, checkpoint: Checkpoint) -> None:
    body = json.dumps(
        [tally and tally.to_json() for tally in checkpoint[:2]] + [checkpoint.kept], separators=(",", ":")
    )
    content = f'{{"sha256":"{_seal(manifest, identity, body)}","state":\n{body}\n}}\n'
    write_whole(folder / _CHECKPOINTS / f"{identity}.json", content.encode())


def read_checkpoint(folder: Path, manifest: dict[str, Any], identity: str) -> Checkpoint | None:
    """The stored state, an empty one if there is none, or None if it is damaged."""
    try:
        text = (folder / _CHECKPOINTS / f"{identity}.json").read_text("ascii")
        stored = json.loads(text)
        if stored["sha256"] != _seal(manifest, identity, text.split("\n")[1]):
            return None
    except FileNotFoundError:
        return Checkpoint()
    except (ValueError, KeyError, IndexError, TypeError):
        return None
    whole, rest, kept = stored["state"]
    return Checkpoint(whole and Tally.from_json(whole), rest and Tally.from_json(rest), kept)


def write_results(folder: Path, results: Results) -> None:
    for name in _TABLES:
        table = getattr(results, name)
        write_whole(folder / f"{name}.csv", csv_text(list(table), table.itertuples(index=False)).encode())
    _write_manifest(folder, results.manifest)


def _typed(cells: pd.Series) -> pd.Series:
    """Numbers go through Python's parser, which unlike pandas's gives back the last digit too."""
    for kind in () if cells.name in (*FIGURE_COLUMNS, "removals") else (int, float):
        with contextlib.suppress(ValueError):
            return cells.map(lambda cell, kind=kind: kind(cell or "nan"))
    return cells.map(from_text)


def _read_table(file: Path) -> pd.DataFrame:
    return pd.read_csv(file, dtype=str, keep_default_na=False).fillna("").apply(_typed)


def load(folder: str | os.PathLike[str]) -> Results:
    """The results in a folder that `run` finished. No code from the folder is run.

    >>> import tempfile, jaxcens as jc
    >>> lifetime = {"family": "exponential", "truth": {"rate": 1}}
    >>> study = jc.Study(replications=100, lifetime=lifetime, plans={"n": 5})
    >>> jc.load(jc.run(study, out=tempfile.mkdtemp()).folder).summary.used.max()
    np.int64(100)
    """
    folder = Path(folder)
    manifest = read_manifest(folder)
    if not manifest["complete"]:
        raise InputError(
            f"The run in {folder} has not finished. Run the same command again, and it will go on."
        )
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
    return Results(tables[0], tables[1], tables[2], manifest, folder)
