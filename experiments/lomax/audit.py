"""Lomax, adaptive Type-II progressive censoring. The paper's α is `shape` and its β is `scale`."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from matplotlib.figure import Figure

import jaxcens as jc
from experiments.lomax import printed_chain
from experiments.running import Figures, Run, cell_figures, robust_remark
from experiments.verdicts import UNKNOWN, Finding, Value

HERE = Path(__file__).parent
NAMES = ("shape", "scale")
WIDE_PRIOR = "log-uniform(0.001, 1000)"
_PRINTED_PRIORS = ((0.0, 0.0), (1.0, 2.0))
_ESTIMATOR_OF = {"wald": "mle", "percentile": "bootstrap", "credible": "squared"}
_GIBBS = "The gamma conditional of equation 22 lacks −n·log β in its rate, and the chain was run as printed."
_IMPROPER = f"Under prior 0 no posterior exists, so ours is under {WIDE_PRIOR}."
_HEAVY = "The Lomax MLE has no mean or MSE, and we cannot reach the printed value without trimming."


def fit_fluid(threshold: int, seed: int = 0, **methods: Any) -> Any:
    plan = {"removals": "3, 0*3, 3, 0*3, 3, 0", "adapt_at": threshold}
    return jc.fit(HERE / f"fluid_{threshold}.csv", "lomax", plan=plan, seed=seed, **methods)


def _save_chain_plots(result: Any, file: Path) -> None:
    figure = Figure((10, 6), layout="constrained")
    for name, (above, below) in zip(NAMES, figure.subplots(2, 2).T, strict=True):
        jc.plot.trace(result, name, above).set_yscale("log")
        jc.plot.posterior(result, name, below)
    figure.suptitle(f"Figures 3 and 4, with the right conditional and the prior {WIDE_PRIOR}")
    figure.savefig(file, dpi=110)


def _averaged(values: np.ndarray, their_count: int) -> Value:
    spread = float(values.std(ddof=1))
    return Value(float(values.mean()), spread / len(values) ** 0.5, spread / their_count**0.5)


def _wald(entry: str, value: float) -> Finding:
    if value < 0:
        return Finding(2, entry, Value(value), Value(-value), "The minus sign was lost.")
    digits = f"{value:.4f}"
    return Finding(
        2,
        entry,
        Value(value),
        Value(float(digits[:-2] + digits[-1] + digits[-2])),
        "The last two digits were swapped.",
    )


def _example(run: Run, threshold: int) -> Iterator[Finding]:
    exact = fit_fluid(threshold, intervals=["wald"])
    for (target, method), row in exact.summary.set_index(["target", "method"]).iterrows():
        yield Finding(1, f"T={threshold} {target} {method}", Value(row.estimate))
        yield from (
            _wald(f"T={threshold} {target} wald {end}", row[end])
            for end in ("lower", "upper")
            if method == "wald"
        )

    draws = 400 if run.quick else 10_000
    random_fit = partial(
        fit_fluid,
        threshold,
        estimators=["bootstrap", "squared"],
        intervals=["percentile", "credible"],
        priors=dict.fromkeys(NAMES, WIDE_PRIOR),
        engine="gibbs",
        draws=draws,
        warmup=1000,
    )
    first = random_fit()
    _save_chain_plots(first, run.out / f"chains_T{threshold}.png")
    missing = next((note for note in first.notes if "no MLE" in note), "")
    copies = jax.tree.map(lambda column: np.tile(column, (20, 1)), exact.sample)
    printed = printed_chain.summaries(copies, _PRINTED_PRIORS[0], draws)
    for (target, method, column), value in run.fits(random_fit).items():
        table, entry = (1, "") if column == "estimate" else (2, f" {column}")
        finding = Finding(
            table, f"T={threshold} {target} {method}{entry}", value, remark=f"{missing} {UNKNOWN}".strip()
        )
        if method in ("squared", "credible"):
            variant = _averaged(printed[target][("estimate", "lower", "upper").index(column)], 1)
            finding = finding._replace(variant=variant, slip=_GIBBS, remark=UNKNOWN, basis=_IMPROPER)
        yield finding


def _cell_name(row: Any) -> str:
    counts = row.removals.split(", ")
    where = (
        "first" if not counts[0].startswith("0") else "last" if not counts[-1].startswith("0") else "middle"
    )
    return f"T={row.adapt_at:g} n={row.n} m={row.m} {where}"


def _printed_study(cell: Any, prior: tuple[float, float], replications: int, draws: int) -> Figures:
    life, plan = (
        jc.Lomax(cell.true_shape, cell.true_scale),
        jc.Plan(removals=cell.removals, adapt_at=cell.adapt_at),
    )
    with jax.enable_x64(True):
        samples = jc.replicate(
            jax.random.key(cell.Index), lambda key: jc.simulate(key, life, plan), replications
        )
    figures = {}
    for name, (mean, lower, upper) in printed_chain.summaries(samples, prior, draws).items():
        truth = getattr(life, name)
        figures[name, "squared", "mse"] = _averaged((mean - truth) ** 2, 1000)
        figures[name, "credible", "coverage"] = _averaged((lower <= truth) & (truth <= upper), 1000)
        figures[name, "credible", "length"] = _averaged(upper - lower, 1000)
    return figures


def _study(run: Run, prior: int) -> Iterator[Finding]:
    results = run.study(HERE / f"prior_{prior}.toml")
    asked, cells = results.manifest["study"], cell_figures(results, _cell_name, 1000)
    for cell in results.cells.itertuples():
        name = _cell_name(cell)
        printed = _printed_study(
            cell, _PRINTED_PRIORS[prior], asked["replications"], asked["measure"]["draws"]
        )
        for (target, method, measure), value in cells[name].items():
            if measure in ("mse", "coverage", "length"):
                estimator = _ESTIMATOR_OF.get(method, method)
                cause = _HEAVY if method in ("mle", "bootstrap") else UNKNOWN
                yield Finding(
                    table=(5 if measure == "length" else 3) + prior,
                    entry=f"{name} {target} {method} {measure}",
                    computed=value,
                    variant=printed.get((target, method, measure)),
                    slip=_GIBBS,
                    remark=f"{robust_remark(cells[name], target, estimator)} {cause}",
                    basis=_IMPROPER if (prior, estimator) == (0, "squared") else "",
                )


def findings(run: Run) -> Iterator[Finding]:
    for threshold in (6, 9):
        yield from _example(run, threshold)
    for prior in (1,) if run.quick else (0, 1):
        yield from _study(run, prior)
