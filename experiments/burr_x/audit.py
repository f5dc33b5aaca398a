"""Burr X, progressive first-failure censoring with binomial removals. The paper's θ is `shape`."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import jaxcens as jc
from experiments.running import Run, cell_figures
from experiments.verdicts import Finding, Value

HERE = Path(__file__).parent
PLANS: dict[str, dict[str, Any]] = {
    "I": {"group_size": 5, "removals": "binomial"},
    "II": {"group_size": 5},
    "III": {"removals": "binomial"},
    "IV": {},
}
LOSSES = ["squared", "linex(-2)", "linex(2)", "entropy(-2)", "entropy(2)"]
_NARROW = (
    "The printed bootstrap intervals are far narrower than the paper's others. We do not know the cause."
)


def fit_case(case: str, seed: int = 0, **methods: Any) -> Any:
    priors = {"shape": "gamma(1, 2)", "p": "beta(1, 2)"}
    data = HERE / f"case_{case}.csv"
    return jc.fit(
        data,
        "burr-x",
        known={"scale": 1},
        plan=PLANS[case],
        priors=priors,
        engine="quadrature",
        seed=seed,
        **methods,
    )


def _example(run: Run, case: str) -> Iterator[Finding]:
    methods: dict[str, Any] = {
        "estimators": ["mle", "bootstrap", *LOSSES],
        "intervals": ["wald", "percentile", "hpd", "credible"],
    }
    exact = fit_case(case, 0, **methods)
    rows = exact.summary.query("method not in ['bootstrap', 'percentile']").set_index(["target", "method"])
    for (target, method), row in rows.iterrows():
        entry = f"case {case} {target} {method}"
        yield Finding(1, entry, Value(row.estimate))
        for end, sign in (("lower", -1), ("upper", 1)):
            variant, slip = None, ""
            if method == "hpd":
                variant, slip = (
                    Value(rows.loc[(target, "credible"), end]),
                    "The interval is equal-tailed, not HPD.",
                )
            elif (target, method) == ("shape", "wald"):
                variant = Value(exact.lifetime.shape * (1 + sign * 1.96 / exact.sample.failed.sum() ** 0.5))
                slip = "Equation 50 takes the information to be m/θ², which holds only without censoring."
            yield Finding(2, f"{entry} {end}", Value(row[end]), variant, slip)
    for (target, method, column), value in run.fits(partial(fit_case, case, **methods)).items():
        if method == "bootstrap":
            yield Finding(1, f"case {case} {target} {method}", value)
        elif method == "percentile":
            yield Finding(2, f"case {case} {target} {method} {column}", value, remark=_NARROW)


def findings(run: Run) -> Iterator[Finding]:
    for case in list(PLANS)[: 1 if run.quick else None]:
        yield from _example(run, case)
    cells = cell_figures(
        run.study(HERE / "study.toml"), lambda row: f"k={row.group_size} n={row.n} m={row.m}", 1000
    )
    for cell, figures in cells.items():
        for (target, method, measure), value in figures.items():
            if measure == "mse":
                root, slip = figures[target, method, "rmse"], "The table is headed MSE and holds root MSE."
                yield Finding(
                    3 if target == "shape" else 4, f"{cell} {target} {method} mse", value, root, slip
                )
