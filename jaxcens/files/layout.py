"""What a user says of a file, where it has more than one reading."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

from jaxcens.errors import InputError, unknown
from jaxcens.lifetimes.stress import Stress

_OF_UNITS = ("time", "status", "censored", "removed", "count", "lower", "upper", "entry")
ROLES = (*_OF_UNITS, "left_censored", "suspension", "entering", "tested", "shipped")
CODE_LISTS = ("right_value", "failed_value", "left_value", "interval_value")
_DAY = 86_400
SECONDS_IN = {
    "seconds": 1,
    "minutes": 60,
    "hours": 3600,
    "days": _DAY,
    "weeks": 7 * _DAY,
    "months": 365.25 / 12 * _DAY,
    "years": 365.25 * _DAY,
}


def texts(given: Any) -> tuple[str, ...]:
    several = isinstance(given, Iterable) and not isinstance(given, str)
    return () if given is None else tuple(map(str, given if several else [given]))


@dataclasses.dataclass(frozen=True)
class Layout:
    """What settles an ambiguous file. A column is given by its header, its number from 1, or "none".

    `ignore` leaves columns out. `where` takes some rows: {"lot": "A"}, {"lot": ["A", "B"]} or "lot=A".
    `failed_value`, `right_value`, `left_value` and `interval_value` list the status codes of each kind.
    `unit`, such as "hours", is what clock times, durations and pairs of dates are turned into.
    `lower_column` and `upper_column` hold the ends of an interval, `entry_column` the age from which a unit
    was watched, and `suspension_column` a list of survivors' times. A 1 in `left_censored_column` says that
    the unit failed before its time. Beside counts of failures, `entering_column` counts the units that
    enter each interval, `tested_column` those looked at once, and `shipped_column` those of a Nevada chart.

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
    ignore: Any = ()
    where: Any = ()
    failed_value: Any = ()
    unit: str | None = None
    lower_column: str | None = None
    upper_column: str | None = None
    entry_column: str | None = None
    right_value: Any = ()
    left_value: Any = ()
    interval_value: Any = ()
    left_censored_column: str | None = None
    suspension_column: str | None = None
    entering_column: str | None = None
    tested_column: str | None = None
    shipped_column: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal is '.' or ',', not '{self.decimal}'.")
        where, unit = self.where, self.unit and str(self.unit).strip().lower().removesuffix("s") + "s"
        if isinstance(where, Mapping):
            where = [f"{column}={value}" for column, values in where.items() for value in texts(values)]
        for condition in texts(where):
            if "=" not in condition[1:]:
                raise InputError(f"--where takes COLUMN=VALUE, not '{condition}'.")
        if unit is not None and unit not in SECONDS_IN:
            raise unknown("unit", self.unit, SECONDS_IN)
        lists = {"ignore": self.ignore, "where": where} | {name: getattr(self, name) for name in CODE_LISTS}
        vars(self).update({name: texts(given) for name, given in lists.items()}, unit=unit)


@dataclasses.dataclass(frozen=True)
class TaggedLayout(Layout):
    """With what the model and the plan say of the file. The stresses in `stepped` come from the plan, and
    `groups` is its n."""

    by: str | None = None
    cause_columns: tuple[str, ...] = ()
    stresses: tuple[Stress, ...] = ()
    stepped: tuple[str, ...] = ()
    inspected: bool = False
    groups: Any = None
    # Whether times may be negative, as on the whole line.
    signed: bool = False

    @property
    def tags(self) -> list[tuple[str, str]]:
        """Each column, and the flag that names it."""
        named = [(self.by or "", "--by"), *((name, "--cause-column") for name in self.cause_columns)]
        return [(name, flag) for name, flag in named + [(x.name, "--stress") for x in self.stresses] if name]

    @property
    def names_codes(self) -> bool:
        return any(getattr(self, name) for name in CODE_LISTS)


def tagged(layout: Layout, **more: Any) -> TaggedLayout:
    return TaggedLayout(**vars(layout) | more)


def flag_of(role: str) -> str:
    return f"--{role.replace('_', '-')}-column"


def flagged(layout: Layout) -> dict[str, str]:
    """The column that the user gave each role, or "none"."""
    return {role: str(name) for role in ROLES if (name := getattr(layout, f"{role}_column")) is not None}


def conditions(layout: Layout) -> dict[str, list[str]]:
    """The values that `where` allows in each column."""
    allowed: dict[str, list[str]] = {}
    for condition in layout.where:
        # A header may hold an equals sign, as in a legend.
        column, _, value = condition.rpartition("=")
        allowed.setdefault(column.strip(), []).append(value.strip())
    return allowed


def named_columns(layout: TaggedLayout) -> set[str]:
    """Every column that the user named, in lower case."""
    names = [*flagged(layout).values(), *layout.ignore, *conditions(layout)]
    names += [name for name, _ in layout.tags]
    return {name.strip().lower() for name in names} - {"none"}
