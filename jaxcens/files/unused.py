"""Whether a column can be left out. One that might change the likelihood is refused, by name.

Each judge yields advice for the readings that the column's values and name allow.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxcens.errors import InputError
from jaxcens.files import advice
from jaxcens.files.advice import Advice, naming, quoted
from jaxcens.files.casting import STATUSES, Roles
from jaxcens.files.cells import Column, Uncalculated, code, is_numbering
from jaxcens.files.clocks import could_be_times, holds_durations
from jaxcens.files.entries import Entries
from jaxcens.files.layout import TaggedLayout, flagged
from jaxcens.files.names import bare, hints_at, is_plain_covariate, names_an_interval, role_of
from jaxcens.files.statuses import (
    FAILED,
    NO,
    NOTHING_FAILED,
    SURVIVED,
    YES,
    codings,
    is_two_valued,
    speaks_of_failure,
    speaks_of_intervals,
)

_SAYS_CENSORED = re.compile(r"censor|suspen|surviv|withdr|run ?out|still |unfailed|\b(no|not) fail")
_OTHER_CENSORING = re.compile(r"(left|interval) ?cens|^interval$")
_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks")
# Letters and numbered labels, such as A/B and G1/G2, name groups.
_LABEL = re.compile(r"[abcfmwxyz]|.*\d.*")
_MOST_CODES, _MANY_COVARIATES = 4, 6
# How seldom a covariate may, by chance, stay on one side of the time in every row.
_TOO_ORDERLY = 0.05
_NEARLY_ALL, _MOST_DISTINCT_TIMES = 0.9, 0.7


class Reading(NamedTuple):
    """What was read from each row, and from which columns."""

    rows: Entries
    roles: Roles
    unused: list[Column]
    layout: TaggedLayout
    lists_censored: bool

    @property
    def given(self) -> set[str]:
        """The roles that flags settled."""
        return set(flagged(self.layout))

    def has(self, *roles: str) -> bool:
        return not (self.roles.keys() | self.given).isdisjoint(roles)

    @property
    def knows_statuses(self) -> bool:
        return self.has(*STATUSES) or (
            self.lists_censored and self.roles.keys() - {"time", "count"} != {"removed"}
        )

    @property
    def failure_counts(self) -> Column | None:
        is_plain = "suspension" not in self.roles and self.roles.keys().isdisjoint(STATUSES)
        return self.roles.get("failures", self.roles.get("count")) if is_plain else None


def _obstacle(column: Column, reading: Reading) -> str | None:
    """What no flag can make sense of."""
    name = column.header
    if Uncalculated in set(map(type, column.cells)):
        hinted = any(hints_at(kind, name) for kind in ("status", "count", "removed", "entry", "end"))
        if not is_plain_covariate(name) and (hinted or not reading.knows_statuses):
            return "has formulas that were never calculated. Open and save the workbook in a spreadsheet."
    if hints_at("truncation", name) and column.words - NO - {"none", "inf"}:
        late = advice.told([Advice("it is the age at a late entry", naming(entry=column))])
        return f"looks like a truncation. Right truncation is not modelled. {late}"
    if (
        column.rough is not None
        and _is_an_event_table(column, reading)
        and column.rough[reading.rows.time > 0].any()
    ):
        return "shows late entry. Give each unit a row, with its age in a column entry."
    if (
        role_of(name) == "at_risk"
        and column.rough is not None
        and not _is_the_risk_set(column.rough, reading)
    ):
        readouts = advice.told(_as_totals(column, reading))
        return (
            "has the numbers at risk, and shows that units leave or enter at times which the table does not "
            f"give. Add the censored units' times. {readouts}"
        )
    by_name = _OTHER_CENSORING.search(bare(name)) and column.words - NO
    if by_name and not is_two_valued(column):
        return (
            "looks like left or interval censoring. Give such failures' ends in two columns, lower and upper."
        )
    return None


def _is_an_event_table(column: Column, reading: Reading) -> bool:
    """lifelines counts the units that enter at each time."""
    return bare(column.header) == "entrance" and "failures" in reading.roles


def _chance_of_order(low: np.ndarray, high: np.ndarray) -> float:
    """The chance that `low` ≤ `high` in every row, were the rows paired at random."""
    choices = np.searchsorted(np.sort(low), np.sort(high), side="right") - np.arange(len(low))
    return float(np.prod(np.maximum(choices, 0) / np.arange(len(low), 0, -1)))


def _is_derived(values: np.ndarray, time: np.ndarray) -> bool:
    """The time in another unit, its logarithm, or a probability that follows its rank."""
    with np.errstate(all="ignore"):
        if any(np.allclose(values, x * (values @ x) / (x @ x), rtol=0.01) for x in (time, np.log(time))):
            return True
    steps = np.diff(values[np.argsort(time, kind="stable")])
    return bool(np.all((values >= 0) & (values <= 1)) and (np.all(steps >= 0) or np.all(steps <= 0)))


def _are_neighbours(values: np.ndarray, time: np.ndarray) -> bool:
    """Whether they are the times just before or after each row's own, as the ends of intervals are."""
    ends = np.concatenate([[0], np.unique(time), [np.inf]])
    index = np.searchsorted(ends[1:], time) + 1
    is_next = (values == ends[index - 1]) | (values == ends[index + 1])
    return bool(values[is_next].any() and np.mean(is_next) >= 0.5 and np.all(is_next | (values == time)))


def _sides(column: Column, reading: Reading) -> Iterator[str]:
    """Whether it is an "entry" or an "end": a number that stays on one side of the time."""
    name, rows = column.header, reading.rows
    if holds_durations(column):
        yield from (side for side in ("entry", "end") if hints_at(side, name))
    if column.rough is None:
        return
    filled = np.isfinite(column.rough) & (column.rough != -1)
    values, time = column.rough[filled], rows.time[filled]
    if not values.any() or np.array_equal(values, time):
        return
    # An age is a plain covariate, and an age at entry is not.
    can_be_named = not is_plain_covariate(name) or "age" in bare(name).split()
    unexplained = not (is_plain_covariate(name) or is_numbering(values) or _is_derived(values, time))
    # An interval has no end for a unit that never failed.
    open_ended = not filled.all() and np.array_equal(filled, rows.failed > 0)
    is_another_time = hints_at("time", name) and role_of(name) != "time"
    is_telling = open_ended or is_another_time or _are_neighbours(values, time)
    for side, low, high in (("entry", values, time), ("end", time, values)):
        in_order = np.mean(low <= high)
        surely = names_an_interval(name) and "time" not in reading.given
        is_named = can_be_named and hints_at(side, name) and (in_order >= _NEARLY_ALL or surely)
        could_be = unexplained and in_order == 1 and values.min() >= 0
        if is_named or (could_be and (is_telling or _chance_of_order(low, high) < _TOO_ORDERLY)):
            yield side


def _as_bound(column: Column, reading: Reading) -> Iterator[Advice]:
    for side in _sides(column, reading):
        if side == "end":
            yield from advice.as_ends(reading.roles["time"], column)
        else:
            yield Advice("it starts the interval in which each failure came", naming(lower=column))
            yield Advice("it is the age at a late entry", naming(entry=column))


def _repeats_the_status(column: Column, reading: Reading) -> bool:
    """Whether each of its codes goes with one status."""
    codes, failed = column.each(code, str), reading.rows.failed > 0
    return set(codes[failed]).isdisjoint(codes[~failed])


def _tells_intervals_apart(column: Column, reading: Reading) -> bool:
    """Beside two ends, one code may go with the intervals, and others with the rows that have one time."""
    codes, rows = column.each(code, str), reading.rows
    is_exact = (rows.failed > 0) & (rows.lower == rows.time)
    of_intervals, others = (
        set(codes[(rows.failed > 0) & ~is_exact & (rows.lower > 0)]),
        set(codes[is_exact | (rows.failed == 0)]),
    )
    is_doubtful = len(others) > 1 or (is_exact.any() and len(of_intervals) == 1)
    return len(of_intervals) <= 1 and of_intervals.isdisjoint(others) and is_doubtful


def _is_a_second_status(column: Column, reading: Reading) -> bool:
    if len(column.words) > _MOST_CODES:
        return False
    is_plain, is_status = is_plain_covariate(column.header), speaks_of_failure(column)
    if speaks_of_intervals(column) and (is_status or (not is_plain and _repeats_the_status(column, reading))):
        return True
    if "upper" in reading.roles and not (reading.has(*STATUSES, "failures") or is_plain):
        return _tells_intervals_apart(column, reading)
    named = "cens" in bare(column.header) or role_of(column.header) in STATUSES
    is_rival = not {"status", "censored"} & reading.given and ((named and column.words != {"0"}) or is_status)
    return is_rival and not _repeats_the_status(column, reading)


def _could_be_the_status(column: Column) -> bool:
    if column.rough is None and any(map(_SAYS_CENSORED.search, column.words)):
        return True
    if is_plain_covariate(column.header):
        return False
    codes = len(column.words) + bool(column.blank.any())
    if column.words & NOTHING_FAILED:
        return True
    if hints_at("status", column.header):
        return codes > 1 or bool(column.words & (SURVIVED | NO))
    if not 1 < codes <= _MOST_CODES or bare(column.header) in _REMARKS:
        return False
    if column.rough is not None:
        return all(re.fullmatch(r"-?\d", code) for code in column.words) and not is_numbering(column.rough)
    labels = all(map(_LABEL.fullmatch, column.words)) and not column.words <= YES | FAILED | SURVIVED
    return is_two_valued(column) or (codes < len(column.cells) and not labels)


def _marks_of_causes(column: Column, reading: Reading) -> list[Column]:
    """It and other columns of yes and no, if no row has a yes in two."""
    marks = [x for x in reading.unused if x.words & {*YES, "x"} and x.words <= YES | NO | {"x", "f"}]
    marks = [x for x in marks if not is_plain_covariate(x.header)]
    is_one_each = len(marks) > 1 and np.max(sum(x.among({*YES, "x"}) for x in marks)) == 1
    return marks if is_one_each and column in marks else []


def _as_status(column: Column, reading: Reading) -> Iterator[Advice]:
    if is_two_valued(column) and _OTHER_CENSORING.search(bare(column.header)) and column.words - NO:
        yield Advice("it marks failures before their time", naming(left_censored=column))
    if reading.knows_statuses:
        if _is_a_second_status(column, reading):
            yield from codings(column, ())
    elif marks := _marks_of_causes(column, reading):
        flags = " ".join(naming(cause=each) for each in marks)
        yield Advice(f"each of {', '.join(map(str, marks))} marks one cause of failure", flags)
    elif _could_be_the_status(column) or speaks_of_intervals(column):
        yield from codings(column, reading.unused)
        yield Advice("every row is a failure, and one family is to fit them all", "--status-column none")


def _as_times(column: Column, reading: Reading) -> Iterator[Advice]:
    name, time = column.header, reading.rows.time
    if is_plain_covariate(name) or bare(name) == "distance" or not could_be_times(column):
        return
    if column.rough is not None and _is_derived(column.rough, time):
        return
    of_like_size = column.rough is not None and 0.5 < np.nanmedian(column.rough) / np.median(time) < 2
    if not reading.knows_statuses and (column.blank.any() or (of_like_size and "time" not in reading.given)):
        yield advice.as_lists(reading.roles["time"], column)
    # Beside the plain header `time` and a status, only a name for a lifetime is a rival.
    is_settled = bare(reading.roles["time"].header) == "time" and reading.knows_statuses
    hinted = re.search(r"time ?\d|surv|life", bare(name)) if is_settled else hints_at("time", name)
    if (hinted or role_of(name) == "time") and "time" not in reading.given:
        yield from (Advice(f"{x} is the time", naming(time=x)) for x in (reading.roles["time"], column))


def _as_removals(column: Column, reading: Reading) -> Iterator[Advice]:
    all_failed_by_flag = "status" in reading.given and "status" not in reading.roles
    if (
        column.whole is None
        or reading.has("removed", "survivors", "entering", "tested")
        or all_failed_by_flag
    ):
        return
    values = column.whole[~np.isnan(column.whole)]
    named = hints_at("removed", column.header) or role_of(column.header) == "survivors"
    by_values = values.min() == 0 and not reading.rows.censored.any() and not is_numbering(values)
    if values.any() and (named or (by_values and not is_plain_covariate(column.header))):
        yield Advice("it counts the units removed", naming(removed=column))


def _is_named_as_a_total(column: Column) -> bool:
    return hints_at("count", column.header) or role_of(column.header) in ("at_risk", "entering", "tested")


def _has_a_row_for_each_unit(reading: Reading) -> bool:
    """A table of counts has few other columns, and would have merged the rows that are alike."""
    if len(reading.unused) >= _MANY_COVARIATES:
        return True
    time, failed = reading.rows.time, reading.rows.failed
    repeats = len(time) - len(np.unique(np.where(failed > 0, time, -time)))
    return repeats >= 3 and len(time) >= 20 and 2 * len(np.unique(time)) >= len(time)


def _looks_grouped(rows: Entries) -> bool:
    """Units seen at inspections would fill equal rows, had those not been merged."""
    forms = np.unique([rows.lower, rows.time, rows.failed > 0], axis=1)
    shares_times = len(np.unique(rows.time)) <= _MOST_DISTINCT_TIMES * len(rows.time)
    return forms.shape[1] == len(rows.time) and bool(shares_times or np.any(rows.lower < rows.time))


def _could_be_counts(column: Column, reading: Reading) -> bool:
    if column.whole is None:
        return False
    name, values = column.header, column.whole[~np.isnan(column.whole)]
    if values.max() <= 1 or is_numbering(values):
        return False
    # Counts start small or differ widely, unlike ages, and do not just rise, unlike serial numbers.
    small_or_spread = 0 < values.min() <= 3 or values.max() >= 8 * values.min() > 0
    numbered = bare(name) in ("no", "nr") and len(column.distinct) == len(values)
    serial = numbered or (len(values) > 4 and np.all(np.diff(values) > 0))
    # No covariate is 1 in most rows and far more in a few, whatever its header says.
    is_lumped = (
        np.mean(values == 1) >= 0.5
        and values.max() > 2 * len(column.words)
        and np.sum(values == values.max()) == 1
    )
    is_named = (is_plain_covariate(name) or hints_at("time", name)) and not is_lumped
    explained = serial or is_named or _has_a_row_for_each_unit(reading)
    is_likely = (small_or_spread or _looks_grouped(reading.rows)) and len(column.words) > 1
    return _is_named_as_a_total(column) or bool(is_likely and not explained)


def _as_count(column: Column, reading: Reading) -> Iterator[Advice]:
    if reading.has("count", "failures") or not _could_be_counts(column, reading):
        return
    status = reading.roles.get("status")
    if status and bare(status.header) in ("failed", "failures"):
        yield from advice.for_counts(status, column)
    yield Advice("it counts the units in each row", naming(count=column))


def _as_one_of_two_counts(column: Column, reading: Reading) -> Iterator[Advice]:
    """With no status, and a row for each time in order, two columns of whole numbers may be a life table."""
    if reading.knows_statuses or reading.has("count", "removed") or np.any(np.diff(reading.rows.time) < 0):
        return
    counts = [
        x
        for x in reading.unused
        if x.whole is not None
        and not (
            is_numbering(x.whole) or is_plain_covariate(x.header) or _is_derived(x.whole, reading.rows.time)
        )
    ]
    for other in counts if column in counts else ():
        yield from (*advice.for_counts(column, other), *advice.for_counts(other, column))


def _is_the_risk_set(values: np.ndarray, reading: Reading) -> bool:
    """Before each row, or after it. The plan's n may have more units than the rows."""
    time, leaving = reading.rows.time, reading.rows.failed + reading.rows.censored
    order, total = np.argsort(-time, kind="stable"), reading.layout.groups
    reached = np.cumsum(leaving[order]) + (total - leaving.sum() if isinstance(total, int) else 0)
    # Rows that share a time may count those at risk before all of them, or before each.
    before_all = reached[np.searchsorted(-time[order], -time[order], side="right") - 1]
    forms = (before_all, reached - leaving[order], np.full(len(time), reached[-1]))
    return np.array_equal(np.sort(values), reached) or any(np.array_equal(values[order], x) for x in forms)


def _as_totals(column: Column, reading: Reading) -> Iterator[Advice]:
    """Beside counts of failures, other whole numbers may say among how many units those came."""
    failures, values, failed = reading.failure_counts, column.whole, reading.rows.failed
    if failures is None or values is None or reading.has("entering", "tested") or is_numbering(values):
        return
    is_repeat = any(
        np.array_equal(values, x) for x in (failed, np.cumsum(failed), failed + reading.rows.censored)
    )
    if is_repeat or _is_the_risk_set(values, reading) or _is_derived(values, reading.rows.time):
        return
    is_falling = (
        len(column.words) > 2 and np.all(np.diff(values) <= -failed[:-1]) and np.all(values >= failed)
    )
    has_no_survivors = not (reading.rows.censored.any() or reading.layout.groups)
    if (
        _is_named_as_a_total(column)
        or is_falling
        or (has_no_survivors and not is_plain_covariate(column.header))
    ):
        yield from advice.for_counts(failures, column)
        if len(column.words) == 1 and values[0] >= failed.sum():
            flags = f"--n {values[0]:.0f} --ignore {quoted(column.name)}"
            yield Advice("it is the one number of units that were put on test", flags)


def _objection(column: Column, reading: Reading) -> str | None:
    if obstacle := _obstacle(column, reading):
        return obstacle
    if column.rough is not None and (
        role_of(column.header) == "at_risk" or _is_an_event_table(column, reading)
    ):
        return None
    judges = (_as_totals, _as_one_of_two_counts, _as_bound, _as_status, _as_times, _as_removals, _as_count)
    if found := [each for judge in judges for each in judge(column, reading)]:
        columns = sorted({*reading.roles.values(), *reading.unused}, key=lambda each: each.position)
        return f"may change the fit. {advice.told([*advice.for_a_chart(columns), *found])}"
    return None


def check_unused(header_row: int, reading: Reading) -> None:
    for column in reading.unused:
        if column.words and (objection := _objection(column, reading)):
            last = Advice(
                "it has no bearing on when or how many units failed", f"--ignore {quoted(column.name)}"
            )
            the = "the column " if column.header else ""
            raise InputError(f"Row {header_row}: {the}{column} {objection.strip()} {advice.told([last])}")
