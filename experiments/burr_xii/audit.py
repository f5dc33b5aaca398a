"""Burr XII, progressive Type-II censoring. The paper's c is `power` and its θ is `shape`."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

import jaxcens as jc
from experiments.running import Run, cell_figures
from experiments.verdicts import Finding, Value

HERE = Path(__file__).parent
THETA = 0.5243
# The paper prints S/m = 1.8469, where S = Σ (R + 1)·log(1 + x³). Every estimate depends on S alone.
PRINTED_S = 8 * 1.8469
TRUTHS = {"shape": THETA, "reliability(1)": 2**-THETA, "reliability(2)": 9**-THETA}
PRIORS = {"bayes": "gamma(1, 2)", "empirical": "gamma(1, empirical)"}


def estimates(data: pd.DataFrame) -> dict[str, float]:
    found = {}
    for label, prior in PRIORS.items():
        methods: dict[str, Any] = {
            "targets": list(TRUTHS),
            "estimators": ["mle", "umvu", "absolute", "logarithmic"],
            "intervals": [],
        }
        for row in jc.fit(
            data, "burr-xii", known={"power": 3, "scale": 1}, priors={"shape": prior}, **methods
        ).rows:
            found[
                f"{row['target']} {row['method']}" + f" [{label}]" * (row["method"] not in ("mle", "umvu"))
            ] = row["estimate"]
    return found


def with_printed_total(data: pd.DataFrame) -> pd.DataFrame:
    """The example with its times stretched until they give the printed S."""
    terms = (1 + data.time**3).map(math.log)
    return data.assign(
        time=(terms * PRINTED_S / (terms * (data.removed + 1)).sum()).map(math.expm1) ** (1 / 3)
    )


def _against_theta(mse: Value, bias: Value) -> Value:
    """E(R̂ − θ)², from the MSE and the bias about R(1)."""
    gap = TRUTHS["reliability(1)"] - THETA
    errors = (math.hypot(own, 2 * gap * shift) for own, shift in zip(mse[1:], bias[1:], strict=True))
    return Value(mse.value + 2 * gap * bias.value + gap**2, *errors)


def findings(run: Run) -> Iterator[Finding]:
    data = pd.read_csv(HERE / "example.csv")
    restored = estimates(with_printed_total(data))
    slip = (
        "The table follows from S = 14.775, but the printed sample gives 15.686, so a time is probably "
        "misprinted."
    )
    for entry, estimate in estimates(data).items():
        yield Finding(1, entry, Value(estimate), Value(restored[entry]), slip)
    for target, truth in TRUTHS.items():
        yield Finding(1, f"{target} truth", Value(truth))

    drawn, fixed = (
        cell_figures(run.study(HERE / f"{kind}_truth.toml"), lambda row: f"n={row.n} m={row.m}", 5000)
        for kind in ("drawn", "fixed")
    )
    slip = "θ was fixed at 0.5243, not drawn anew as the text says"
    for cell, figures in drawn.items():
        for (target, method, measure), value in figures.items():
            if measure == "mse":
                entry, risk = f"{cell} {target} {method} mse", fixed[cell][target, method, "mse"]
                if target == "shape":
                    yield Finding(3, entry, value, risk, f"{slip}.")
                else:
                    variant = _against_theta(risk, fixed[cell][target, method, "bias"])
                    yield Finding(
                        4, entry, value, variant, f"{slip}, and the estimates of R(1) were scored against θ."
                    )
