"""Writing files so that nothing is lost: whole or not at all, and never over a user's file unasked."""

import contextlib
import csv
import io
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxcens.censoring.plans import AnyPlan, as_plans
from jaxcens.censoring.samples import MASKED, AnySample, Columns, as_samples
from jaxcens.errors import InputError
from jaxcens.words import spell_number

PARTIAL = ".partial"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


@contextlib.contextmanager
def unless_in_use(path: Path) -> Iterator[None]:
    """Windows refuses to replace or delete a file that a program has open."""
    try:
        yield
    except PermissionError:
        raise InputError(
            f"{path} cannot be replaced. It is read-only, or open in another program such as Excel. "
            "Close it there, and run the same command again. No finished work is lost."
        ) from None


def write_whole(path: Path, content: bytes) -> None:
    """Replace `path` atomically. A crash or a full disk leaves the old file as it was."""
    partial = path.with_name(f".{path.name}{PARTIAL}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        with unless_in_use(path):
            partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        if partial.is_file():
            partial.unlink()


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


def _rows(part: Columns, group_size: int, causes: Sequence[str]) -> Iterator[dict[str, Any]]:
    constant = part.steps[0].levels if part.steps else {}
    for slot, (time, failed, censored) in enumerate(zip(*part.sample[:3], strict=True)):
        for status, count in ((1, failed), (0, (failed + censored) / group_size - failed)):
            row: dict[str, Any] = {"time": time, "status": status, "count": count}
            if part.lower is not None:
                row = {
                    "lower": part.lower[slot] if status else time,
                    "upper": time if status else None,
                    "count": count,
                }
            row |= {"group_size": group_size} if group_size > 1 else {}
            row |= (
                {} if part.cause is None else {"cause": [*causes, MASKED[0]][int(part.cause[slot])] * status}
            )
            if count:
                yield row | {name: levels[slot] for name, levels in constant.items()}


def sample_text(sample: AnySample, plan: AnyPlan) -> str:
    """A data file that `fit` reads back as this sample. A stress in steps or on a ramp has no column."""
    if not np.isfinite(np.asarray(sample.time)).all():
        raise InputError("This test never ends, because some units never fail. Give the plan a --stop-at.")
    samples = jax.device_get(as_samples(sample))
    sizes = {batch.label: run.plan.group_size for run in as_plans(plan).runs for batch in run.batches}
    rows = [
        ({"sample": label} if label else {}) | row
        for label in samples.labels
        for row in _rows(samples.part(label), sizes.get(label, 1), samples.causes)
    ]
    steps = samples.columns.steps
    stepped = {name for step in steps for name, x in step.levels.items() if np.any(x != samples.stress[name])}
    stepped |= {name for step in steps for name in step.rates}
    header = [name for name in dict.fromkeys(name for row in rows for name in row) if name not in stepped]
    return csv_text(header, ([row.get(name, 1) for name in header] for row in rows))
