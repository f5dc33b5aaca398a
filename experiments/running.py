"""What the papers' scripts share: running their studies, and repeating a random fit."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

import jaxcens as jc
from experiments.verdicts import Value

Figures = dict[tuple[str, str, str], Value]


class Run(NamedTuple):
    """Where one paper's output goes. A quick run takes the first cell of each study, at a small size."""

    out: Path
    quick: bool

    def study(self, file: Path) -> Any:
        study = jc.read_study(file)
        if self.quick:
            first = {name: values[:1] for name, values in dict(study.plans[0]).items() if values}
            measure = dict(study.measure) | {"resamples": 100, "draws": 400, "warmup": 100}
            study = study.replace(replications=128, plans=[first], measure=measure)
        return jc.run(study, self.out / f"{file.stem}{'-quick' * self.quick}")

    def fits(self, fit: Callable[[int], Any]) -> Figures:
        """`fit(seed)` by (target, method, column). The spread over seeds is the error of one such run."""
        repeats = 3 if self.quick else 20
        rows = pd.concat(fit(seed).summary for seed in range(repeats))
        return over_repeats(rows.melt(["target", "method"], ["estimate", "lower", "upper"]))


def over_repeats(rows: pd.DataFrame) -> Figures:
    groups = rows.dropna().groupby(["target", "method", "variable"]).value
    return {key: Value(values.mean(), values.sem(), values.std()) for key, values in groups}


def cell_figures(
    results: Any, name: Callable[[Any], str], their_replications: int
) -> dict[str, dict[tuple[str, str, str], Value]]:
    """For each cell, under `name(row)`, its figures by (target, method, measure)."""
    cells: dict[str, Figures] = {}
    for row in results.summary.itertuples():
        method = f"{row.method} [{row.prior}]" if row.prior else row.method
        theirs = row.mcse * math.sqrt(results.manifest["study"]["replications"] / their_replications)
        figures = cells.setdefault(name(row), {})
        figures[row.target, method, row.measure] = Value(row.value, row.mcse, theirs)
        figures[row.target, method, "missing"] = Value(
            1 - row.used / results.manifest["study"]["replications"]
        )
    return cells


def robust_remark(figures: Figures, target: str, method: str) -> str:
    median, error, missing = (
        figures[target, method, name].value for name in ("median", "median_abs_error", "missing")
    )
    return (
        f"Our median estimate is {median:.4g}, with a median absolute error of {error:.4g}; "
        f"{missing:.1%} of tests have no estimate."
    )
