"""Exponentiated exponential, hybrid censoring. The paper's θ, λ and π are `shape`, `rate` and `p`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from experiments.running import Run, cell_figures, robust_remark
from experiments.verdicts import Finding

HERE = Path(__file__).parent
_REMARKS = {
    "mle": (
        "The printed generator does not give a progressively censored sample. "
        "We do not know how the table was made."
    ),
    "squared": (
        "The paper does not state its priors' constants, so these are ours. "
        "We do not know how the table was made."
    ),
}


def _cell_name(row: Any) -> str:
    return f"p={row.removals.removeprefix('binomial(').rstrip(')')} n={row.n} m={row.m} T={row.stop_at:g}"


def findings(run: Run) -> Iterator[Finding]:
    for cell, figures in cell_figures(run.study(HERE / "study.toml"), _cell_name, 1000).items():
        for (target, method, measure), value in figures.items():
            if measure == "mean" and method in _REMARKS:
                remark = f"{robust_remark(figures, target, method)} {_REMARKS[method]}"
                yield Finding(
                    1 if method == "mle" else 2, f"{cell} {target} {method} mean", value, remark=remark
                )
