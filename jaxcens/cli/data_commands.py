"""Commands for one life test: fit and compare."""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from jaxcens import defaults
from jaxcens.cli import flags, terminal
from jaxcens.cli.cache import leave_kept_code_alone
from jaxcens.reports.progress import waiting


@flags.reading_data
def fit(
    data: flags.Data,
    family: flags.Family,
    known: Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="Hold a parameter fixed.")] = None,
    prior: Annotated[
        list[str] | None,
        Option(metavar="NAME=PRIOR", help="Such as 'shape=gamma(1,2)' or joint=file.py:name."),
    ] = None,
    target: Annotated[
        list[str] | None,
        Option(
            help="A parameter, p, reliability(t), hazard(t), quantile(q), mean or file.py:name. "
            "In a model also mean[x], outlasts(x, y), share[wear] or incidence(t)[wear]. "
            "To predict: removed(i, j), future(j, n), failures-by(t) or failures-within(d)."
        ),
    ] = None,
    estimator: Annotated[
        list[str] | None, Option(help="Such as mle, mps, squared, linex(a), squared@lindley or file.py:name.")
    ] = None,
    interval: Annotated[
        list[str] | None,
        Option(help="Such as wald-log, profile, percentile, hpd, calibrated, wald@mps or file.py:name."),
    ] = None,
    test: Annotated[
        list[str] | None,
        Option(help="Such as 'lr(shape=1)', 'wald(mean=5)', 'score(shape=1)', ks, ad or file.py:name."),
    ] = None,
    level: Annotated[float, Option(help="The intervals' level.")] = defaults.LEVEL,
    side: Annotated[str, Option(help="both, or lower or upper for one-sided bounds.")] = defaults.SIDE,
    engine: Annotated[
        str, Option(help="auto, quadrature, importance, nuts, gibbs, conjugate, lindley or tierney-kadane.")
    ] = defaults.ENGINE,
    resamples: Annotated[int, Option(help="Bootstrap resamples.")] = defaults.RESAMPLES,
    draws: Annotated[int | None, Option(help="Posterior draws, over all four chains.")] = None,
    warmup: Annotated[int | None, Option(help="Warm-up steps of each chain.")] = None,
    seed: flags.Seed = defaults.SEED,
    plain: flags.Plain = False,
    as_json: flags.Json = False,
    plot: flags.Plot = None,
    report: Annotated[
        Path | None, Option(metavar="FILE", help="Save one html page with the estimates, plots and notes.")
    ] = None,
    overwrite: flags.Overwrite = False,
    **given: Any,
) -> None:
    """Fit one family to a data file.

    Repeat --known, --prior, --target, --estimator, --interval and --test for more than one.
    '--removals binomial' also estimates the removal probability p.
    """
    import jaxcens as jc

    flags.check_plot(plot, overwrite)
    flags.check_output("--report", report, (".html", ".htm"), overwrite)
    if plain:
        leave_kept_code_alone()
    with waiting("Fitting."):
        result = jc.fit(
            data,
            family,
            known=flags.number_pairs("--known", known),
            plan=flags.plan_settings(given),
            priors=flags.pairs("--prior", prior),
            targets=target,
            estimators=estimator,
            intervals=interval,
            tests=test,
            layout=flags.file_layout(given),
            **flags.modelling(given),
            level=level,
            side=side,
            engine=engine,
            resamples=resamples,
            draws=draws,
            warmup=warmup,
            seed=seed,
            plain=plain,
        )
    terminal.show_fit(result, as_json, plot, report)


@flags.reading_data
def compare(
    data: flags.Data,
    family: Annotated[
        list[str] | None, Option(help="A family to include. Repeat it. Default: the built-ins from zero.")
    ] = None,
    resamples: Annotated[
        int, Option(help="Resamples for the p-values; 0 skips them.")
    ] = defaults.RESAMPLES_OF_A_P_VALUE,
    seed: flags.Seed = defaults.SEED,
    as_json: flags.Json = False,
    plot: flags.Plot = None,
    overwrite: flags.Overwrite = False,
    **given: Any,
) -> None:
    """Rank families by AICc and BIC, and test how well each fits."""
    import jaxcens as jc

    flags.check_plot(plot, overwrite)

    def show_ranking(found: Any) -> None:
        terminal.note("The ranking, while the p-values are prepared:")
        print(found.view().text(), end="\n\n", file=sys.stderr)

    with waiting("Fitting each family."):
        found = jc.compare(
            data,
            family,
            plan=flags.plan_settings(given),
            resamples=resamples,
            seed=seed,
            layout=flags.file_layout(given),
            **flags.modelling(given),
            on_ranking=show_ranking,
        )
    estimates = {name: lifetime.parameters for name, lifetime in found.lifetimes.items()}
    rows = [row | {"estimates": estimates.get(row["family"])} for row in found.summary.to_dict("records")]
    terminal.show(found, {"results": rows, "notes": found.notes}, as_json)
    if plot is not None:
        from jaxcens.reports.figures import panels

        terminal.save_plot(plot, panels([partial(jc.plot.survival, found)]))
    if not found.lifetimes:
        raise typer.Exit(terminal.NO_RESULT)
