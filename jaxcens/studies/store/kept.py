"""Every replication's results, in Parquet: one file for each task."""

import io
import itertools
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.errors import InputError, import_extra
from jaxcens.files.writing import write_whole
from jaxcens.numerics.status import Status
from jaxcens.studies.spec.cell import Cell
from jaxcens.studies.tally import Outputs
from jaxcens.summaries.estimates import Estimates
from jaxcens.summaries.intervals import Intervals
from jaxcens.summaries.series import name_columns

KEPT = "replications"


def parquet() -> Any:
    return import_extra("pyarrow.parquet", "parquet", "Keeping replications")


def write_kept(folder: Path, cell: Cell, first: int, outputs: Outputs) -> None:
    count = len(outputs.observed[0])
    named = name_columns(cell.names)
    names = pd.DataFrame([each.in_columns(named) for each in cell.names], columns=named)
    labels = {x: names[x].to_numpy() if x == "level" else pd.Categorical(names[x]) for x in named}
    numbers = [
        dict(zip(query.method.result_type.columns, result.numbers, strict=True)) | dict(result.further)
        for query, result in zip(cell.queries, outputs.results, strict=True)
    ]
    columns = dict.fromkeys(itertools.chain(Estimates.columns, Intervals.columns, *numbers))
    statuses, none = np.concatenate([result.status for result in outputs.results]), np.full(count, np.nan)
    table = pd.DataFrame(
        {"replication": np.tile(np.arange(first, first + count), len(outputs.results))}
        | {column: values.repeat(count) for column, values in labels.items()}
        | {"status": pd.Categorical.from_codes(statuses, list(map(str, Status)))}
        | {column: np.concatenate([own.get(column, none) for own in numbers]) for column in columns}
        | {"truth": np.concatenate(outputs.truths)}
    )
    content = io.BytesIO()
    table.to_parquet(content, index=False)
    write_whole(folder / KEPT / cell.identity / f"{first:010d}.parquet", content.getvalue())


def copy_kept(source: Path, folder: Path, identity: str) -> None:
    for path in (source / KEPT / identity).glob("*.parquet"):
        write_whole(folder / path.relative_to(source), path.read_bytes())


def read_kept(folder: Path, identities: list[str]) -> pd.DataFrame:
    parquet()
    parts = [
        pd.read_parquet(path).assign(cell=number)
        for number, identity in enumerate(identities, 1)
        for path in sorted((folder / KEPT / identity).glob("*.parquet"))
    ]
    if not parts:
        raise InputError(f"{folder} holds no single replications. Run the study with --keep-replications.")
    table = pd.concat(parts, ignore_index=True)
    return table[["cell", *table.columns[:-1]]]
