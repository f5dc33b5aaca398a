"""Every replication's results, in Parquet: one file for each task."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.errors import InputError, import_extra
from jaxcens.files.writing import write_whole
from jaxcens.numerics.status import Status
from jaxcens.studies.spec.cells import Cell
from jaxcens.studies.tally import Outputs

KEPT = "replications"


def parquet() -> Any:
    return import_extra("pyarrow.parquet", "parquet", "Keeping replications")


def write_kept(folder: Path, cell: Cell, first: int, outputs: Outputs) -> None:
    count = len(outputs.observed[0])
    names = dict(
        zip(
            ("target", "method", "prior"),
            zip(*(f.names for f in cell.analysis.figures), strict=True),
            strict=True,
        )
    )

    def stacked(field: str) -> np.ndarray:
        columns = (getattr(result, field) for result in outputs.results)
        return np.concatenate([np.full(count, np.nan) if column is None else column for column in columns])

    table = pd.DataFrame(
        {"replication": np.tile(np.arange(first, first + count), len(outputs.results))}
        | {column: pd.Categorical(values).repeat(count) for column, values in names.items()}
        | {"status": pd.Categorical.from_codes(stacked("status"), list(map(str, Status)))}
        | {"estimate": stacked("value"), "lower": stacked("lower"), "upper": stacked("upper")}
        | {"truth": np.concatenate([outputs.truths[entry.target] for entry in cell.analysis.entries])}
    )
    content = io.BytesIO()
    table.to_parquet(content, index=False)
    write_whole(folder / KEPT / cell.identity / f"{first:010d}.parquet", content.getvalue())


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
