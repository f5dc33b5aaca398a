"""Which column holds what."""

import dataclasses
import re

from jaxcens.errors import InputError, unknown


@dataclasses.dataclass(frozen=True)
class Layout:
    """What settles an ambiguous file. A column is given by its header, its number from 1, or "none".

    >>> import pandas as pd, jaxcens as jc
    >>> table = pd.DataFrame({"km": [1.0, 3.0, 4.0], "broke": [1, 1, 0]})
    >>> result = jc.fit(table, "exponential", layout=jc.Layout(status_column="broke"))
    >>> print(f"{result.lifetime.rate:.2f}")
    0.25
    """

    time_column: str | None = None
    status_column: str | None = None
    censored_column: str | None = None
    removed_column: str | None = None
    count_column: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal is '.' or ',', not '{self.decimal}'.")


_LONG_UNITS = "seconds|minutes|hours|hrs|days|weeks|months|years|cycles|km|miles"
_UNITS = f"{_LONG_UNITS}|s|secs?|ms|mins?|h|hr|hour|d|day|yrs?|year"
_TIME = (
    "((failure|fail|survival|event|observed|operating|running|run|test|breakdown|life) ?)?times?"
    "|times? ?to ?(failure|event|breakdown)|t|x|xi|ttf|life|lifetimes?|age|duration|mileage|distance|futime"
)
_SYNONYMS = {
    "time": f"({_TIME})(( in)? ({_UNITS}))?|({_LONG_UNITS})( to failure)?",
    "status": (
        "status|state|events?|delta|fail|failed|failures?|observed|dead|died|death|outcome|result|fustat"
        "|f s|f or s|(event|failure) (indicator|status|observed)|is (failed|failure|event)"
    ),
    "censored": "(is |right )?censored|suspended|suspensions?",
    "either": "cens|censor|censoring|(censor|censoring) (indicator|status|code)",
    "removed": (
        "((n|no|num|number|units|groups)( of)? )?(removed|removals?|withdrawn|withdrawals?)|r|ri|r i|scheme"
    ),
    "count": "counts?|n|freq|frequency|qty|quantity|weights?|number in state|(no|number) of units",
    "group_size": "group ?size",
    "interval": "start|start time|entry|entry time|left|right|lower|upper|time ?2|last inspected",
}
_PATTERNS = {role: re.compile(pattern) for role, pattern in _SYNONYMS.items()}
_FLAGGED = ("time", "status", "censored", "removed", "count")


def bare(header: str) -> str:
    """A header without its case, its punctuation, and a unit or legend in brackets."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", header)
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"\([^()]*\)|\[[^\[\]]*\]", " ", spaced.lower())))


def role_of(header: str) -> str | None:
    words = bare(header[:200])
    return next((role for role, pattern in _PATTERNS.items() if pattern.fullmatch(words)), None)


def is_unit(cell: str) -> bool:
    """Whether a cell could stand in a line of units under the header."""
    return bool(re.fullmatch(rf"[-–]?|[(\[]\D*[)\]]|{_UNITS}", cell.lower()))


def flagged(layout: Layout) -> dict[str, str]:
    return {role: str(name) for role in _FLAGGED if (name := getattr(layout, f"{role}_column")) is not None}


def header_score(cells: list[str], layout: Layout) -> int:
    """How many different things these cells name."""
    wanted = {name.strip().lower() for name in flagged(layout).values()}
    return len({cell.lower() if cell.lower() in wanted else role_of(cell) for cell in cells} - {None})


def _locate(name: str, header: list[str], role: str) -> int:
    for spelled in (str.lower, bare):
        matches = [i for i, cell in enumerate(header) if cell and spelled(cell) == spelled(name.strip())]
        if len(matches) == 1:
            return matches[0]
    if name.isdecimal() and 1 <= int(name) <= len(header):
        return int(name) - 1
    raise unknown(f"column for --{role}-column", name, [cell or str(i) for i, cell in enumerate(header, 1)])


def assign_columns(header: list[str], layout: Layout, row: int) -> dict[str, int]:
    """The index of the column in each role. "either" is a status whose coding the header leaves open."""
    given = flagged(layout)
    columns = {role: _locate(name, header, role) for role, name in given.items() if name.lower() != "none"}
    if len(set(columns.values())) < len(columns):
        raise InputError("One column is named for two purposes. Give each flag its own column.")
    settled = {*given, *(("status", "censored", "either") if {"status", "censored"} & given.keys() else ())}
    settled |= {"interval"} if "time" in given else set()
    for role in _SYNONYMS.keys() - settled:
        found = [i for i, cell in enumerate(header) if role_of(cell) == role and i not in columns.values()]
        found = [i for i in found if bare(header[i]) == role] or found
        if found and role == "interval":
            raise InputError(
                f"Row {row}: the column '{header[found[0]]}' suggests interval censoring or late "
                "entry, which "
                "jaxcens does not model. If it means neither, name the times with --time-column."
            )
        if len(found) > 1:
            flag = role if role in _FLAGGED else "status"
            names = " and ".join(f"'{header[i]}' (column {i + 1})" for i in found[:2])
            raise InputError(f"Row {row}: both {names} could be the {flag}. Choose one with --{flag}-column.")
        if found:
            columns[role] = found[0]
    if "time" not in columns:
        listed = ", ".join(f"'{cell}'" for cell in header[:12] if cell) or "none"
        raise InputError(
            f"Row {row}: no column is recognised as the time (headers: {listed}). Name it with --time-column."
        )
    return columns
