"""Commands for one life test: fit and compare."""

import sys
from functools import partial
from typing import Annotated, Any

import typer
from typer import Option

from jaxcens import defaults
from jaxcens.cli import flags, terminal
from jaxcens.cli.cache import leave_kept_code_alone
from jaxcens.reports.progress import waiting


@partial(flags.with_flags, flags.OF_A_FIT | flags.OF_DATA)
def fit(
    data: flags.Data,
    family: flags.Family,
    seed: flags.Seed = defaults.SEED,
    plain: flags.Plain = False,
    as_json: flags.Json = False,
    plot: flags.Plot = None,
    report: flags.Report = None,
    fragment: flags.Fragment = False,
    overwrite: flags.Overwrite = False,
    **given: Any,
) -> None:
    """Fit one family to a data file.

    Repeat --known, --prior, --target, --estimator, --interval and --test for more than one.
    '--removals binomial' also estimates the removal probability p.
    """
    import jaxcens as jc

    flags.check_plot(plot, overwrite)
    flags.check_report(report, overwrite)
    if plain:
        leave_kept_code_alone()
    with waiting("Fitting."):
        result = jc.fit(
            data,
            family,
            plan=flags.plan_settings(given),
            layout=flags.file_layout(given),
            **flags.modelling(given),
            **flags.fit_options(given),
            seed=seed,
            plain=plain,
        )
    terminal.show_fit(result, as_json, plot, report, fragment)


@partial(flags.with_flags, flags.OF_DATA)
def compare(
    data: flags.Data,
    family: Annotated[
        list[str] | None, Option(help="A family to include. Repeat it. Default: the built-ins from zero.")
    ] = None,
    resamples: Annotated[
        int, Option(help="Resamples for the p-values; 0 skips them.")
    ] = defaults.RESAMPLES_OF_A_P_VALUE,
    extra: Annotated[
        list[str] | None, Option(help="Further columns: aic, hqic, cvm or estimates. Repeat it.")
    ] = None,
    seed: flags.Seed = defaults.SEED,
    as_json: flags.Json = False,
    plot: flags.Plot = None,
    report: flags.Report = None,
    fragment: flags.Fragment = False,
    overwrite: flags.Overwrite = False,
    **given: Any,
) -> None:
    """Rank families by AICc and BIC, and test how well each fits."""
    import jaxcens as jc

    flags.check_plot(plot, overwrite)
    flags.check_report(report, overwrite)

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
            extra=flags.names(extra),
        )
    estimates = {name: lifetime.parameters for name, lifetime in found.lifetimes.items()}
    rows = [row | {"estimates": estimates.get(row["family"])} for row in found.summary.to_dict("records")]
    terminal.show(found, {"results": rows, "notes": found.notes}, as_json)
    if plot is not None:
        from jaxcens.reports.figures import comparison_figure

        terminal.save_plot(plot, comparison_figure(found))
    terminal.save_report(report, found, fragment)
    if not found.lifetimes:
        raise typer.Exit(terminal.NO_RESULT)
