"""Writing files so that nothing is lost: whole or not at all, and never over a user's file unasked."""

import csv
import io
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxcens.censoring.sample import Sample
from jaxcens.errors import InputError
from jaxcens.words import spell_number

PARTIAL = ".partial"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def write_whole(path: Path, content: bytes) -> None:
    """Replace `path` atomically. A crash or a full disk leaves the old file as it was."""
    partial = path.with_name(f".{path.name}{PARTIAL}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        if partial.is_file():
            partial.unlink()
        raise OSError(error.errno, error.strerror, str(path)) from None


def check_new(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another name, or add --overwrite.")


def as_text(cell: str) -> str:
    """Text that a spreadsheet will not run as a formula. `from_text` undoes it."""
    return "'" + cell if cell.startswith(_FORMULA_STARTS) else cell


def from_text(cell: str) -> str:
    return cell.removeprefix("'")


def csv_text(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    """Numbers keep every digit, and a missing one is an empty cell."""

    def spell(cell: Any) -> str:
        if isinstance(cell, str):
            return as_text(cell)
        return "" if cell is None or cell != cell else spell_number(cell)

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(spell, row) for row in [header, *rows])
    return text.getvalue()


def sample_text(sample: Sample, group_size: int) -> str:
    """A data file that `fit` reads back as this sample, without any flags."""
    if not np.isfinite(sample.time).all():
        raise InputError("This test never ends, because some units never fail. Give the plan a --stop-at.")
    sizes = [group_size] * (group_size > 1)
    rows = [
        [time, status, count, *sizes]
        for time, failed, censored in zip(*map(np.asarray, sample[:3]), strict=True)
        for status, count in ((1, failed), (0, (failed + censored) / group_size - failed))
        if count
    ]
    return csv_text(["time", "status", "count", *["group_size"] * len(sizes)], rows)
