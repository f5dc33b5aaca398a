"""Which columns count units: those in a row, those that failed, and those among which they did."""

import numpy as np

from jaxcens.files.advice import naming
from jaxcens.files.casting import STATUSES, Casting, Roles
from jaxcens.files.cells import Column, is_numbering
from jaxcens.files.names import bare, is_often_a_covariate, role_of
from jaxcens.files.statuses import is_two_valued

_COUNTS_OF_FAILURES = ("failed", "failures", "events", "observed")


def _counts_failures(column: Column) -> bool:
    is_named = role_of(column.header) == "failures" or bare(column.header) in _COUNTS_OF_FAILURES
    return column.rough is not None and is_named


def _named_failures(casting: Casting) -> list[Column]:
    return list(filter(_counts_failures, casting.named("failures") + casting.named("status")))


def cast_failure_counts(casting: Casting) -> bool:
    """At inspections a column of failures counts them, even where none counts the survivors."""
    found = _named_failures(casting)
    if not (found and casting.layout.inspected) or casting.has_status() or casting.named("count"):
        return False
    casting.cast("count", found)
    return True


def _total_shown_by(column: Column, failures: Column, inspected: bool) -> str | None:
    """Whether it has the numbers "entering" or "tested", where its name and its values agree on one."""
    total, failed, role = column.whole, failures.whole, role_of(column.header)
    if total is None or failed is None or not np.all(total >= failed):
        return None
    if (
        inspected
        and len(total) > 2
        and failed[:-1].any()
        and np.array_equal(total[1:], (total - failed)[:-1])
    ):
        return "entering"
    if is_two_valued(failures):
        return None
    if role == "entering" or (role == "at_risk" and inspected):
        return "entering"
    # The same units cannot grow in number, so these rows are of different ones.
    is_rising = bool(np.any(np.diff(total) > 0) and np.any(np.diff(total) < 0))
    return "tested" if role == "tested" and is_rising and not inspected else None


def _rises(column: Column) -> bool:
    """Whether the rows are one series of times, in order."""
    return column.rough is not None and bool(np.all(np.diff(column.rough) > 0))


def cast_totals(casting: Casting) -> bool:
    """Counts of failures among the units that entered each interval, or among those looked at once."""
    roles, totals = casting.roles, {"entering", "tested"}
    failures = [roles[role] for role in ("status", "count") if role in roles] or _named_failures(casting)
    survivors = [roles[role] for role in ("censored", "removed") if role in roles] or [
        column for role in ("survivors", "censored", "removed") for column in casting.named(role)
    ]
    is_open = not (
        totals & casting.given.keys() or survivors or casting.has_status() or casting.layout.names_codes
    )
    if is_open and len(failures) == 1 and _rises(roles["time"]):
        others = [column for column in casting.free if column is not failures[0]]
        for role in sorted(totals):
            casting.cast(
                role, [x for x in others if _total_shown_by(x, failures[0], casting.layout.inspected) == role]
            )
    if not totals & roles.keys():
        return False
    if totals <= roles.keys() or len(failures) != 1:
        casting.refuse(
            "--entering-column and --tested-column each go with one column that counts the failures. "
            "Give one of the two, and name that column with --status-column."
        )
    casting.roles = {role: x for role, x in roles.items() if role not in (*STATUSES, "count", "removed")}
    casting.cast("failures", failures)
    casting.cast("survivors", survivors)
    return True


def _sum_of_tallies(roles: Roles) -> np.ndarray | None:
    failures, survivors = (roles[role].rough if role in roles else None for role in ("failures", "survivors"))
    return None if failures is None or survivors is None else failures + survivors


def is_total_of_tallies(column: Column, roles: Roles) -> bool:
    """In lifelines' event tables, `removed` is the failures and the censored units together."""
    total = _sum_of_tallies(roles)
    return total is not None and column.rough is not None and np.array_equal(column.rough, total)


def cast_tallies(casting: Casting) -> bool:
    """The numbers that failed and that were censored at each time."""
    if {"status", "censored"} <= casting.roles.keys():
        failures, survivors = [casting.roles["status"]], [casting.roles["censored"]]
        are_codes = failures[0].words <= {"1", "2"} or is_two_valued(failures[0])
        are_counts = failures[0].rough is not None and not (are_codes and is_two_valued(survivors[0]))
        failures = failures if are_counts else list(filter(_counts_failures, failures))
    elif casting.has_status():
        return False
    else:
        failures, survivors = _named_failures(casting), casting.named("survivors") + casting.named("censored")
    if not (failures and survivors) or casting.layout.names_codes:
        return False
    casting.roles = {role: column for role, column in casting.roles.items() if role not in STATUSES}
    casting.cast("failures", failures)
    casting.cast("survivors", survivors)
    return True


def _doubt_about_count(column: Column, roles: Roles) -> str | None:
    """What else a column with a count's name might be."""
    values, name = column.rough, bare(column.header)
    if values is None:
        return None
    tallies = _sum_of_tallies(roles)
    if tallies is not None and np.nanmax(tallies) > 1:
        return "the number on test, since other columns count the failures and survivors"
    if name == "n" and len(values) > 2 and np.all(np.diff(values) < 0):
        return "the number at risk"
    if name == "n" and is_numbering(values):
        return "a numbering of the rows"
    if is_often_a_covariate(name) and (np.nanmin(values) > 1 or np.nansum(values % 1) > 0):
        return "a covariate"
    return "a covariate" if name.startswith("freq") and len(column.words) == 1 and values[0] > 1 else None


def _is_measurement(column: Column) -> bool:
    """A weight of 61.5 is a body's. Small ones may be the weights of cases."""
    return column.rough is None or bool(np.nansum(column.rough % 1) > 0 and np.nanmedian(column.rough) > 5)


def cast_count(casting: Casting) -> None:
    found = casting.named("count") + casting.named("failures")
    found = [column for column in found if not is_total_of_tallies(column, casting.roles)]
    sure = [column for column in found if not is_often_a_covariate(column.header)]
    casting.cast("count", sure or [column for column in found if not _is_measurement(column)])
    if (column := casting.roles.get("count")) and (doubt := _doubt_about_count(column, casting.roles)):
        casting.refuse(
            f"{column} may be a count of units, or {doubt}. If it counts the units in each row, add "
            f"{naming(count=column)}. If it does not, add --count-column none."
        )
