"""The command that runs plans on a complete data set."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from jaxcens import defaults
from jaxcens.cli import flags, terminal
from jaxcens.errors import InputError
from jaxcens.reports.progress import waiting

_OF_ONE_PLAN = {name: flag for name, flag in flags.OF_A_PLAN.items() if name != "pooled"}
_OF_A_FAMILY = {name: flags.OF_A_MODEL[name] for name in ("threshold", "cure")}


def _data_file(samples: list[Any], plans: list[Any]) -> str:
    """Several samples are told apart by a column, which `fit --where plan=2` reads."""
    import io

    import pandas as pd

    from jaxcens.files.writing import sample_text

    texts = list(map(sample_text, samples, plans))
    if len(texts) == 1:
        return texts[0]
    tables = [pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False) for text in texts]
    if len({"lower" in table for table in tables}) > 1:
        raise InputError("Inspected plans and others cannot share one data file. Run each kind by itself.")
    whole = pd.concat(dict(enumerate(tables, 1)), names=["plan", None]).reset_index("plan")
    return whole.fillna({"group_size": "1"}).to_csv(index=False, lineterminator="\n")


@partial(flags.with_flags, _OF_ONE_PLAN | flags.OF_A_FIT | _OF_A_FAMILY | flags.OF_A_FILE)
def censor(
    data: flags.Data,
    plan: Annotated[
        list[str] | None,
        Option(metavar="SETTINGS", help="A plan, as 'm=10, removals=first'. Repeat it. The data give n."),
    ] = None,
    family: Annotated[str | None, Option(help="Fit this family to each sample, and rank the plans.")] = None,
    criterion: Annotated[
        str | None, Option(help="Rank by D (the default), A, or a target such as mean.")
    ] = None,
    seed: flags.Seed = defaults.SEED,
    out: Annotated[Path | None, Option(metavar="FILE", help="Save the samples as a data file.")] = None,
    as_json: flags.Json = False,
    report: flags.Report = None,
    fragment: flags.Fragment = False,
    overwrite: flags.Overwrite = False,
    **given: Any,
) -> None:
    """Run censoring plans on a complete data set.

    The plan's flags hold for every --plan. Alone, this gives the samples as a data file. With --family it
    prints the samples, their estimates and intervals, and the plans ranked by observed information.
    """
    import jaxcens as jc
    from jaxcens.analyses.complete_data import censored_data
    from jaxcens.files.writing import check_new

    common, options = flags.plan_settings(given | {"pooled": None}), flags.fit_options(given)
    plans = (
        [common | flags.settings_in("--plan", text) for text in plan]
        if plan
        else list(filter(None, [common]))
    )
    options |= {name: given[name] for name in _OF_A_FAMILY if given[name]}
    options |= {"criterion": criterion} if criterion else {}
    if family is None and (options or report or as_json):
        raise InputError("Estimates, reports and JSON need a family to fit. Add one, as in --family weibull.")
    flags.check_report(report, overwrite)
    if out is not None:
        check_new(out, overwrite)
    layout = flags.file_layout(given)
    with waiting("Running the plans."):
        if family is None:
            found: Any = censored_data(data, plans, seed, layout, None)
        else:
            found = jc.compare_plans(data, family, plans, seed=seed, layout=layout, **options)
    if family is None:
        terminal.note(*found.notes)
        if out is None:
            print(_data_file(found.samples, found.plans), end="")
    else:
        samples = [
            {name: getattr(x, name).tolist() for name in ("time", "failed", "censored")}
            for x in found.samples
        ]
        tables = {"samples": samples, "results": found.rows, "ranking": found.ranking.to_dict("records")}
        terminal.show(found, {"status": found.status, **tables, "notes": found.notes}, as_json)
        terminal.save_report(report, found, fragment)
    if out is not None:
        terminal.save(out, _data_file(found.samples, found.plans).encode())
    if family is not None and found.status != "ok":
        raise typer.Exit(terminal.NO_RESULT)
