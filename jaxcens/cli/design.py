"""The command that plans a test."""

from functools import partial
from typing import Annotated, Any

from typer import Option

from jaxcens.cli import flags, terminal
from jaxcens.cli.simulate import CauseFlag, SampleFlag, experiment, lifetime_of
from jaxcens.errors import InputError
from jaxcens.reports.progress import waiting
from jaxcens.words import parse_number


def _varied(texts: list[str]) -> dict[str, Any]:
    """NAME, or NAME=LOW:HIGH."""
    found = {}
    for name, _, ends in (text.partition("=") for text in texts):
        if ends and ends.count(":") != 1:
            raise InputError(f"--vary {name} takes its lowest and highest level, as in {name}=20:50.")
        found[name.strip()] = (
            tuple(parse_number(x, f"--vary {name}") for x in ends.split(":")) if ends else None
        )
    return found


def _lifetime_and_plans(
    family: str, truth: list[str], plans: list[str] | None, model: dict[str, Any]
) -> tuple[Any, Any]:
    from jaxcens.requests.family_source import find_family

    settings = [flags.settings_in("--plan", text) for text in plans or ()]
    if not any(model[flag] for flag in ("stress", "steps", "sample", "cause")):
        return lifetime_of(
            find_family(family, model["threshold"], model["cure"]), family, truth
        ), settings or None
    if not (plans or model["sample"]):
        raise InputError("A model needs the plan to judge. Add one, as in --plan 'n=30, stop_at=100'.")
    lifetimes, found = zip(
        *(experiment(family, truth, each, model | {"masked": 0.0}) for each in settings or [{}]), strict=True
    )
    return lifetimes[0], found


@partial(flags.with_flags, flags.OF_A_MODEL)
def design(
    family: flags.Family,
    truth: flags.Truth,
    n: Annotated[
        str | None, Option("--n", help="Groups on test: 30, a list 20,30 or a range 20:40:10.")
    ] = None,
    m: Annotated[str | None, Option("--m", help="Failures: a number, a list or a range.")] = None,
    inspections: Annotated[
        str | None, Option(help="In place of --m: space so many inspections. A number, a list or a range.")
    ] = None,
    removals: Annotated[str | None, Option(help="Removals at those inspections, such as 10%.")] = None,
    plan: Annotated[
        list[str] | None,
        Option(metavar="SETTINGS", help="Rank these plans, each as 'n=30, m=20, removals=even'. Repeat it."),
    ] = None,
    uneven: Annotated[bool, Option("--uneven", help="Give each inspection its own best time.")] = False,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="SETTING",
            help="Move steps, stop_at, remove_at or a level, as 'volts[low]=20:50'. Repeat it.",
        ),
    ] = None,
    sample: SampleFlag = None,
    cause: CauseFlag = None,
    group_size: Annotated[str, Option(help="Units in a group: a number, a list or a range.")] = "1",
    known: Annotated[
        list[str] | None, Option(metavar="NAME", help="A parameter that will not be estimated.")
    ] = None,
    criterion: Annotated[str, Option(help="D, A, or a target such as quantile(0.1).")] = "D",
    max_duration: Annotated[float | None, Option(help="A cap on the expected duration.")] = None,
    cost: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="The cost of a unit, a failure, or time (for each unit of it)."),
    ] = None,
    budget: Annotated[
        float | None, Option(help="A cap on the expected cost. Without it, variance × cost is minimised.")
    ] = None,
    top: Annotated[int, Option(help="How many plans to show.")] = 5,
    as_json: flags.Json = False,
    plot: flags.Plot = None,
    overwrite: flags.Overwrite = False,
    **given: Any,
) -> None:
    """Find the removal scheme, the inspections, the stresses or the plan in a list that estimate best."""
    import jaxcens as jc

    flags.check_plot(plot, overwrite)
    sizes: dict[str, Any] = {"n": n, "m": m, "inspections": inspections}
    with waiting("Searching."):
        lifetime, plans = _lifetime_and_plans(family, truth, plan, given | {"sample": sample, "cause": cause})
        found = jc.best_plans(
            lifetime,
            **{
                name: flags.whole_numbers(f"--{name}", text)
                for name, text in sizes.items()
                if text is not None
            },
            removals=removals,
            plans=plans,
            uneven=uneven,
            vary=_varied(vary) if vary else None,
            group_size=flags.whole_numbers("--group-size", group_size),
            known=flags.names(known),
            criterion=criterion,
            max_duration=max_duration,
            costs=flags.number_pairs("--cost", cost),
            budget=budget,
            top=top,
        )
    rows = found.summary.to_dict("records")
    terminal.show(found, {"criterion": found.criterion, "method": found.method, "results": rows}, as_json)
    if plot is not None:
        from jaxcens.reports.figures import panels

        terminal.save_plot(plot, panels([partial(jc.plot.design, found)]))
