"""Which column holds what. A role is given only where the table has one reading."""

import numpy as np

from jaxcens.errors import InputError
from jaxcens.files.advice import for_the_time, told
from jaxcens.files.casting import STATUSES, Casting, Roles
from jaxcens.files.cells import Column, is_numbering
from jaxcens.files.charts import shipments_in
from jaxcens.files.clocks import holds_dates, holds_durations
from jaxcens.files.count_roles import (
    cast_count,
    cast_failure_counts,
    cast_tallies,
    cast_totals,
    is_total_of_tallies,
)
from jaxcens.files.layout import TaggedLayout, conditions
from jaxcens.files.names import bare, bound_of, hints_at, is_often_a_covariate, is_plain_covariate, role_of
from jaxcens.files.statuses import is_two_valued, named_codes, speaks_of_failure, speaks_of_intervals
from jaxcens.files.table import Table

_CANDIDATES_SHOWN, _CANDIDATES_ADVISED = 8, 3


def listed(columns: list[Column]) -> str:
    return ", ".join(map(str, columns[:_CANDIDATES_SHOWN])) or "none"


def _holds_suspensions(column: Column, failures: Column) -> bool:
    """Under a header such as `censored`, the numbers may be times, but also flags or counts."""
    values = column.rough
    # A column headed `failures` holds times only where no other column could.
    no_other_time = role_of(failures.header) == "status"
    if values is None or failures.rough is None:
        return holds_durations(column) or (no_other_time and not column.words)
    if is_two_valued(column) or np.nanmin(values) <= 0:
        return False
    shorter_list = column.blank.any() and np.nanmin(values) >= np.nanmin(failures.rough)
    return bool(no_other_time or shorter_list or failures.blank.any() or np.nansum(values % 1) > 0)


def _cast_side_by_side(casting: Casting) -> bool:
    """Failure times in one column and suspension times in another, each with its counts or not."""
    failures = [column for column in casting.named("time") if not is_often_a_covariate(column.header)]
    if "time" in casting.roles:
        failures = [casting.roles["time"]]
    elif not casting.time_candidates():
        failures += [
            c for c in casting.named("status") if bare(c.header) in ("failures", "failure", "failed")
        ]
    if "suspension" in casting.roles and (len(failures) != 1 or casting.has_status()):
        casting.refuse(
            "--suspension-column needs a column of failure times, and no status. Name it with --time-column."
        )
    if casting.has_status() or len(failures) != 1:
        return False
    if "suspension" not in casting.given:
        beside = [column for column in casting.named("censored") if _holds_suspensions(column, failures[0])]
        casting.cast("suspension", casting.named("suspension") or beside)
    if "suspension" not in casting.roles:
        return False
    casting.roles["time"] = failures[0]
    for role in ("failures", "survivors"):
        casting.cast(role, casting.named(role))
    return True


def _bounds_named(casting: Casting, kind: str) -> list[Column]:
    return [column for column in casting.free if bound_of(column.header) == kind and not holds_dates(column)]


def _candidates(casting: Casting, role: str, kind: str) -> list[Column]:
    """The column that has this role already, or else those whose names are of this kind."""
    if role in casting.roles:
        return [casting.roles[role]]
    return [] if role in casting.given else _bounds_named(casting, kind)


def _says_something(column: Column) -> bool:
    return bool(column.words - {"0"}) or bool(column.blank.any())


def _cast_interval(casting: Casting) -> None:
    """Beside a plain status, a start and an end may as well be an entry and an exit."""
    has_a_time = "time" in casting.roles or any(
        not is_often_a_covariate(x.header) for x in casting.named("time")
    )
    has_a_status = casting.has_status() or any(map(casting.named, STATUSES))
    has_a_status &= not (
        any(map(speaks_of_intervals, casting.table.columns)) or casting.layout.interval_value
    )
    pairs = [("lower", "upper")] if has_a_status else [("lower", "upper"), ("start", "end")]
    for low, high in pairs:
        lower, upper = _candidates(casting, "lower", low), _candidates(casting, "upper", high)
        is_plain = len(lower) == len(upper) == 1 and (low == "lower" or _says_something(lower[0]))
        if is_plain and ("upper" in casting.roles or not has_a_time):
            casting.roles |= {"lower": lower[0], "upper": upper[0]}
    if "upper" in casting.roles:
        if "lower" not in casting.roles or "time" in casting.roles:
            raise InputError("--upper-column goes with --lower-column, in place of --time-column.")
        casting.roles["time"] = casting.roles["upper"]
    elif "lower" not in casting.given:
        casting.cast("lower", _bounds_named(casting, "last inspected"))


def _cast_entry(casting: Casting) -> None:
    def could_be_ages(column: Column) -> bool:
        is_numeric = holds_durations(column) or (column.rough is not None and not is_numbering(column.rough))
        return is_numeric and bool(column.words - {"0"})

    if "entry" not in casting.given:
        casting.cast("entry", list(filter(could_be_ages, _bounds_named(casting, "entry"))))


def _cast_dates(casting: Casting, dates: list[Column]) -> None:
    if len(dates) > 2:
        casting.refuse(
            f"{listed(dates)} all hold dates. Keep the start and the end, and --ignore the others."
        )
    if len(dates) == 2:
        casting.roles |= {"start": dates[0], "time": dates[1]}


def _suggests_the_time(column: Column) -> bool:
    """Enough for the only column that could be the time."""
    name = column.header
    hinted = hints_at("time", name) and not any(hints_at(kind, name) for kind in ("entry", "truncation"))
    return hinted or role_of(name) == "time" or holds_durations(column)


def _cast_time(casting: Casting) -> None:
    dates = [column for column in casting.free if holds_dates(column)]
    if chosen := casting.roles.get("time"):
        _cast_dates(casting, [*dates, chosen] if holds_dates(chosen) else [])
        return
    named = [column for column in casting.named("time") if column not in dates]
    casting.cast("time", [column for column in named if not is_often_a_covariate(column.header)])
    if "time" in casting.roles:
        return
    candidates = list(dict.fromkeys([*named, *casting.time_candidates()]))
    durations = list(filter(holds_durations, candidates))
    if casting.layout.unit is not None and (durations or len(dates) > 1):
        # The flag says that the times are not plain numbers.
        candidates = durations
    alone = len(casting.table.columns) == 1 and casting.free and not casting.named("suspension")
    if len(dates) > 1 and not candidates:
        _cast_dates(casting, dates)
    elif alone or (len(dates) < 2 and len(candidates) == 1 and _suggests_the_time(candidates[0])):
        casting.cast("time", candidates or casting.free)
    else:
        others = candidates or [column for column in casting.free if column.words]
        dated = f" For the gap between the dates in {listed(dates)}, add --unit." if len(dates) > 1 else ""
        advice = told(for_the_time(candidates[:_CANDIDATES_ADVISED], casting.free))
        named_all = 0 < len(candidates) <= _CANDIDATES_ADVISED
        rest = (
            ""
            if named_all
            else " Otherwise name it with --time-column."
            if advice
            else "Name it with --time-column."
        )
        casting.refuse(
            f"no column is known to be the time. It could be: {listed(others)}. {advice}{rest}{dated}"
        )


def _cast_statuses(casting: Casting) -> None:
    if "left_censored" not in casting.given:
        casting.cast("left_censored", list(filter(is_two_valued, casting.named("left_censored"))))
    if casting.has_status():
        return
    for role in STATUSES:
        # E is a status in lifelines' tables, and a modulus or an energy in others.
        casting.cast(role, [c for c in casting.named(role) if bare(c.header) != "e" or is_two_valued(c)])
    if not casting.has_status():
        casting.cast("status", [c for c in casting.free if _is_status_by_its_words(c, casting.layout)])


def _is_status_by_its_words(column: Column, layout: TaggedLayout) -> bool:
    """A number named by --failed-value could be in any column, but a word is in one."""
    named = column.rough is None and not column.words.isdisjoint(named_codes(layout))
    return named or (speaks_of_failure(column) and not is_plain_covariate(column.header))


def _cast_rows(casting: Casting) -> None:
    _cast_entry(casting)
    _cast_interval(casting)
    is_bounded = not casting.roles.keys().isdisjoint(("lower", "entry"))
    if is_bounded and "suspension" in casting.roles:
        casting.refuse(
            "two lists of times can have no interval or entry. Give each unit a row, with a status."
        )
    if is_bounded or not _cast_side_by_side(casting):
        _cast_time(casting)
        if not cast_totals(casting):
            if not (cast_tallies(casting) or cast_failure_counts(casting)):
                _cast_statuses(casting)
            if "count" not in {*casting.given, *casting.roles}:
                cast_count(casting)
            if "removed" not in casting.given:
                casting.cast(
                    "removed",
                    [c for c in casting.named("removed") if not is_total_of_tallies(c, casting.roles)],
                )
    casting.cast("group_size", casting.named("group_size"))


def assign_roles(table: Table, layout: TaggedLayout) -> tuple[Roles, list[Column]]:
    """The column in each role, and the columns that have none and that the user has not set aside.

    Besides the roles that flags name: "either" is a status whose coding the header leaves open;
    "failures" and "survivors" are counts; "start" and "time" may be dates. An interval's "upper" end is its
    "time" too. A chart has the role "shipped" alone.
    """
    casting = Casting(table, layout)
    if casting.named("shipped") and not casting.given and not any(map(casting.named, STATUSES)):
        casting.cast("shipped", [x for x in casting.named("shipped") if x is shipments_in(casting.free)])
    if "shipped" not in casting.roles:
        _cast_rows(casting)
    elif len(casting.roles) > 1:
        raise InputError(
            "--shipped-column reads a Nevada chart, whose other columns have no roles. Omit their flags."
        )
    chosen_by = {table.locate(name, "--where") for name in conditions(layout)}
    unused = [c for c in casting.free if c not in chosen_by and not is_total_of_tallies(c, casting.roles)]
    return casting.roles, unused
