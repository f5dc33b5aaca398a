"""The command that plots the shapes of a family."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

from jaxcens.cli import flags, terminal
from jaxcens.cli.simulate import lifetime_of


def curves(
    family: flags.Family,
    truth: Annotated[
        list[str],
        Option(
            metavar="VALUES",
            help="One curve's parameters, as shape=2,scale=1. Repeat it.",
            show_default=False,
        ),
    ],
    plot: Annotated[Path, Option(metavar="FILE", help="Save as png, pdf or svg.", show_default=False)],
    function: Annotated[
        list[str] | None, Option(help="density, hazard, survival or cdf. Repeat it. Default: the first two.")
    ] = None,
    until: Annotated[float | None, Option(help="The last time shown.")] = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Plot a family's density and hazard for several values of its parameters."""
    import jaxcens as jc
    from jaxcens.reports.figures import panels
    from jaxcens.requests.family_check import check_if_custom
    from jaxcens.requests.models import find_families

    flags.check_plot(plot, overwrite)
    kind = find_families(family, False, False, False)
    lifetimes = [lifetime_of(kind, family, [values]) for values in truth]
    check_if_custom(lifetimes[0])
    draws = [
        partial(jc.plot.curves, lifetimes, name, until)
        for name in flags.names(function) or ("density", "hazard")
    ]
    terminal.save_plot(plot, panels(draws, 2, (5.5, 4.2)))
