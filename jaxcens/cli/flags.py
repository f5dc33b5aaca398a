"""Flags that several commands share, and reading their values."""

import inspect
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from typer import Argument, Option

from jaxcens import defaults
from jaxcens.errors import InputError, check_limit
from jaxcens.words import parse_number, plain

Command = TypeVar("Command", bound=Callable[..., None])
_PICTURES = (".png", ".pdf", ".svg")
REPORTS = {".html": "html", ".htm": "html", ".tex": "latex", ".md": "markdown", ".xlsx": "xlsx"}

Data = Annotated[str, Argument(help="A CSV, text or xlsx file, or - for standard input.", show_default=False)]
Family = Annotated[
    str,
    Option(
        help="A built-in such as weibull, file.py:Name, or a mixture such as weibull+weibull.",
        show_default=False,
    ),
]
Truth = Annotated[
    list[str], Option(metavar="NAME=VALUE", help="A true parameter. Repeat for each.", show_default=False)
]
Seed = Annotated[int, Option(help="Seed of the random numbers.")]
Plain = Annotated[
    bool, Option("--plain", help="Run plain JAX, with no shortcut and no kept code. It is slower.")
]
Json = Annotated[bool, Option("--json", help="Print JSON in place of the table.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Save a plot as png, pdf or svg.")]
Report = Annotated[
    Path | None, Option(metavar="FILE", help="Save the tables as .html (with plots), .tex, .md or .xlsx.")
]
Fragment = Annotated[bool, Option("--fragment", help="Write the tables alone, to put in your own document.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace an output file that exists.")]

OF_A_PLAN = {
    "n": Annotated[int | None, Option("--n", help="Plan: groups on test.")],
    "m": Annotated[int | None, Option("--m", help="Plan: failures aimed for.")],
    "removals": Annotated[
        str | None,
        Option(
            help="Plan: '3,0*4,2', 'n-m,0*(m-1)', first, middle, last, even, or a law such as binomial(0.4)."
        ),
    ],
    "group_size": Annotated[int | None, Option(help="Plan: units in a group.")],
    "adapt_at": Annotated[float | None, Option(help="Plan: nobody is removed from this time on.")],
    "stop_at": Annotated[
        float | None, Option(help="Plan: the test stops at this time, if failure m has not come.")
    ],
    "run_until": Annotated[
        float | None, Option(help="Plan: the test goes on to this time, even after failure m.")
    ],
    "min_failures": Annotated[
        int | None, Option(help="Plan: the test never ends before this many failures.")
    ],
    "remove_at": Annotated[
        str | None,
        Option(
            metavar="TIMES",
            help="Plan: groups leave at these times, as '0.3, 0.7, 1.2', with --removals '5, 25%'.",
        ),
    ],
    "inspected": Annotated[
        bool, Option("--inspected", help="Plan: failures are only counted, since the time before.")
    ],
    "censor": Annotated[
        str | None,
        Option(metavar="LAW", help="Plan: random censoring, as exponential(0.5) or uniform(0, 3)."),
    ],
    "pooled": Annotated[bool, Option("--pooled", help="Plan: one scheme runs on all the samples together.")],
}
OF_A_MODEL = {
    "stress": Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN=LAW(USE)",
            help="Model: such as 'volts=power(20)'; also linear, arrhenius(40 C), eyring(313 K). Repeat it.",
        ),
    ],
    "steps": Annotated[
        list[str] | None,
        Option(
            metavar="STRESS=STEPS",
            help="Model: a stress's levels, as 'volts=30, 40 at 5' or 'volts=ramp(0, 4)'.",
        ),
    ],
    "threshold": Annotated[bool, Option("--threshold", help="Model: shift the family by a threshold.")],
    "cure": Annotated[bool, Option("--cure", help="Model: a share of the units, cured, never fails.")],
}
OF_A_FIT = {
    "known": Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="Hold a parameter fixed.")],
    "prior": Annotated[
        list[str] | None,
        Option(metavar="NAME=PRIOR", help="Such as 'shape=gamma(1,2)' or joint=file.py:name."),
    ],
    "target": Annotated[
        list[str] | None,
        Option(
            help="A parameter, p, reliability(t), hazard(t), quantile(q), mean or file.py:name. "
            "In a model also mean[x], outlasts(x, y), share[wear] or incidence(t)[wear]. "
            "To predict: removed(i, j), future(j, n), failures-by(t) or failures-within(d)."
        ),
    ],
    "estimator": Annotated[
        list[str] | None, Option(help="Such as mle, mps, squared, linex(a), squared@lindley or file.py:name.")
    ],
    "interval": Annotated[
        list[str] | None,
        Option(help="Such as wald-log, profile, percentile, hpd, calibrated, wald@mps or file.py:name."),
    ],
    "test": Annotated[
        list[str] | None,
        Option(help="Such as 'lr(shape=1)', 'wald(mean=5)', 'score(shape=1)', ks, ad or file.py:name."),
    ],
    "level": Annotated[
        list[str] | None,
        Option(help=f"The intervals' level, or several: 0.9,0.95. Default: {defaults.LEVEL}."),
    ],
    "side": Annotated[str | None, Option(help="both (the default), or lower or upper for one-sided bounds.")],
    "engine": Annotated[
        str | None,
        Option(help="auto, quadrature, importance, nuts, gibbs, conjugate, lindley or tierney-kadane."),
    ],
    "resamples": Annotated[int | None, Option(help=f"Bootstrap resamples. Default: {defaults.RESAMPLES}.")],
    "draws": Annotated[int | None, Option(help="Posterior draws, over all four chains.")],
    "warmup": Annotated[int | None, Option(help="Warm-up steps of each chain.")],
}
_OF_SAMPLES_AND_CAUSES = {
    "by": Annotated[
        str | None, Option(metavar="COLUMN", help="Model: the column that names each row's sample.")
    ],
    "cause_column": Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN", help="Model: the column of causes of failure. Repeat it for a 0/1 column each."
        ),
    ],
    "shared": Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Model: parameters that all samples and causes share, as shape,scale."),
    ],
}


def _column(what: str) -> Any:
    return Annotated[str | None, Option(metavar="COLUMN", help=f"File: the column {what}.")]


def _repeated(metavar: str, what: str) -> Any:
    return Annotated[list[str] | None, Option(metavar=metavar, help=f"File: {what}. Repeat it.")]


# One for each field of a `Layout`.
OF_A_FILE = {
    "time_column": _column("of times, by header or number"),
    "status_column": _column("in which 1 means failed, or none"),
    "censored_column": _column("in which 1 means censored"),
    "left_censored_column": _column("in which 1 means failed before its time"),
    "removed_column": _column("of groups removed at each failure"),
    "count_column": _column("of how many units a row stands for, or none"),
    "lower_column": _column("of times after which each failure came"),
    "upper_column": _column("of times by which it came; blank if alive"),
    "entry_column": _column("of ages from which units were watched"),
    "suspension_column": _column("that lists survivors' times, beside the failures' times"),
    "entering_column": _column("of the numbers that enter each interval"),
    "tested_column": _column("of the numbers that were looked at once"),
    "shipped_column": _column("of the numbers shipped, in a Nevada chart"),
    "ignore": _repeated("COLUMN", "a column to leave out"),
    "where": _repeated("COLUMN=VALUE", "take only these rows"),
    "failed_value": _repeated("CODE", "a status that means failed"),
    "right_value": _repeated("CODE", "a status, or an upper end, that means censored"),
    "left_value": _repeated("CODE", "a status that means failed before its time"),
    "interval_value": _repeated("CODE", "a status that means failed between two times"),
    "unit": Annotated[
        str | None,
        Option(help="File: the unit, such as hours or days, for clock times, durations or a pair of dates."),
    ],
    "decimal": Annotated[str | None, Option(help="File: the decimal mark, . or ,")],
    "sheet": Annotated[str | None, Option(help="File: the sheet of a workbook.")],
    "encoding": Annotated[str | None, Option(help="File: its encoding, such as shift-jis.")],
}


def with_flags(flags: dict[str, Any], command: Command) -> Command:
    """Give a command flags that others have too. They reach it in its `**` argument."""
    *own, _ = inspect.signature(command).parameters.values()
    for name, flag in flags.items():
        default = False if get_args(flag)[0] is bool else None
        own.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=flag))
    command.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
    command.__annotations__ |= flags
    return command


OF_DATA = OF_A_PLAN | _OF_SAMPLES_AND_CAUSES | OF_A_MODEL | OF_A_FILE


def pairs(flag: str, items: list[str] | None) -> dict[str, str]:
    """NAME=VALUE items. One item may hold several, separated by commas."""
    found: dict[str, str] = {}
    for item in (
        part for text in items or () for part in re.split(r",(?=\s*\w[\w-]*(?:\[[^=]*\])?\s*=)", text)
    ):
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals and value):
            raise InputError(f"{flag} takes NAME=VALUE, not '{item}'.")
        if name in found:
            raise InputError(f"{flag} gives {name} twice. Keep one.")
        found[name] = value
    return found


def names(items: list[str] | None) -> list[str]:
    """One item may hold several, separated by commas. A comma in brackets is part of a label."""
    parts = (part.strip() for text in items or () for part in re.split(r",(?![^[]*\])", text))
    return list(filter(None, parts))


def number_pairs(flag: str, items: list[str] | None) -> dict[str, float]:
    return {name: parse_number(value, f"{flag} {name}") for name, value in pairs(flag, items).items()}


def whole_numbers(flag: str, text: str) -> list[int]:
    """`20`, `20,30,40`, or `20:40:10` with both ends included."""
    numbers: list[int] = []
    for part in text.replace(" ", "").split(","):
        match = re.fullmatch(r"([0-9]{1,12})(?::([0-9]{1,12})(?::([1-9][0-9]{0,11}))?)?", part)
        span = match and range(int(match[1]), int(match[2] or match[1]) + 1, int(match[3] or 1))
        if not span:
            raise InputError(
                f"{flag} takes a whole number, a list such as 20,30 or a range such as 20:40:10, not "
                f"'{text}'."
            )
        check_limit("cells", len(numbers) + len(span))
        numbers += span
    return numbers


def plan_settings(given: dict[str, Any]) -> dict[str, Any]:
    """The plan flags among a command's arguments."""
    return {name: given[name] for name in OF_A_PLAN if given[name] is not None and given[name] is not False}


def settings_in(flag: str, text: str, as_text: Sequence[str] = ()) -> dict[str, Any]:
    """A plan's settings in one piece of text: `n=30, m=20, removals=even`. Those in `as_text` stay text."""
    found: dict[str, Any] = {}
    for given, value in pairs(flag, [text] if text.strip() else []).items():
        name = given if given in as_text else plain(given).replace("-", "_")
        if name == "inspected" and plain(value) not in ("true", "false"):
            raise InputError(f"{flag}: inspected is true or false, not '{value}'.")
        if name in ("removals", "remove_at", "inspected", "censor", *as_text):
            found[name] = plain(value) == "true" if name == "inspected" else value
        else:
            found[name] = parse_number(value, f"{flag} {name}")
    return found


def modelling(given: dict[str, Any]) -> dict[str, Any]:
    """The flags of samples, causes and stresses, as `fit` and `compare` take them."""
    named = {name: pairs(f"--{name}", given[name]) for name in ("stress", "steps")}
    as_given = {name: given[name] for name in ("by", "cause_column", "threshold", "cure")}
    return named | as_given | {"shared": names(given["shared"]) or None}


def fit_options(given: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `fit`, for the flags that were given."""
    levels = [parse_number(text, "--level") for text in names(given["level"])]
    options = {
        "known": number_pairs("--known", given["known"]) or None,
        "priors": pairs("--prior", given["prior"]) or None,
        "level": levels[0] if len(levels) == 1 else levels or None,
        **{f"{name}s": given[name] or None for name in ("target", "estimator", "interval", "test")},
        **{name: given[name] for name in ("side", "engine", "resamples", "draws", "warmup")},
    }
    return {name: value for name, value in options.items() if value is not None}


def file_layout(given: dict[str, Any]) -> Any:
    from jaxcens.files.layout import Layout

    return Layout(**{name: given[name] for name in Layout.__dataclass_fields__})


def check_output(flag: str, path: Path | None, endings: tuple[str, ...], overwrite: bool) -> None:
    from jaxcens.files.writing import check_new

    if path is not None:
        if path.suffix.lower() not in endings:
            raise InputError(f"{flag} {path}: end the name in {', '.join(endings)}.")
        check_new(path, overwrite)


def check_plot(path: Path | None, overwrite: bool, flag: str = "--plot") -> None:
    check_output(flag, path, _PICTURES, overwrite)


def check_report(path: Path | None, overwrite: bool) -> None:
    check_output("--report", path, tuple(REPORTS), overwrite)
