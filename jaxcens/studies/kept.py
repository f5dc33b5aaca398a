"""Every replication's results, in Parquet: one file for each task."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxcens.data.writing import write_whole
from jaxcens.errors import InputError, import_extra
from jaxcens.inference.status import Status
from jaxcens.studies.cells import Cell

KEPT = "replications"


def parquet() -> Any:
    return import_extra("pyarrow.parquet", "parquet", "Keeping replications")


def write_kept(folder: Path, cell: Cell, first: int, outputs: dict[str, Any]) -> None:
    count = len(outputs["observed"][0])
    names = dict(
        zip(
            ("target", "method", "prior"),
            zip(*(f.names for f in cell.analysis.figures), strict=True),
            strict=True,
        )
    )

    def stacked(field: str) -> np.ndarray:
        return np.concatenate([result.get(field, np.full(count, np.nan)) for result in outputs["results"]])

    table = pd.DataFrame(
        {"replication": np.tile(np.arange(first, first + count), len(outputs["results"]))}
        | {column: pd.Categorical(values).repeat(count) for column, values in names.items()}
        | {"status": pd.Categorical.from_codes(stacked("status"), list(map(str, Status)))}
        | {"estimate": stacked("value"), "lower": stacked("lower"), "upper": stacked("upper")}
        | {"truth": np.concatenate([outputs["truths"][target] for target in names["target"]])}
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
