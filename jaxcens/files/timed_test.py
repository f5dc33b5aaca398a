"""Data whose units leave at fixed times, and the plan that has those times."""

import math
from typing import Any

import numpy as np

from jaxcens.censoring.plan import Plan
from jaxcens.censoring.removals import AtTimes
from jaxcens.censoring.timetable import parse_times, timetable
from jaxcens.errors import LIMITS, InputError
from jaxcens.files.timeline import Timeline, merged

# Beyond so many failures for each one seen, and so many more, the last time always comes first.
_MOST_FOR_EACH, _MOST_MORE = 10, 100


def most_failures(line: Timeline, survivors: int) -> int:
    """An m that a replay under a time limit never reaches, so that no slots are spent beyond it."""
    return line.failures + min(survivors, _MOST_FOR_EACH * line.failures + _MOST_MORE)


def _leaving_at(line: Timeline, times: np.ndarray) -> np.ndarray:
    indices = np.searchsorted(times, line.time).clip(max=len(times) - 1)
    return np.bincount(indices, line.censored * (times[indices] == line.time), minlength=len(times))


def implied_timed_plan(line: Timeline, rule: dict[str, Any], m: int | None) -> Plan:
    """Groups are removed when and as the data's were. The test ends as theirs did: at a time or a failure."""
    ended_at_a_failure = line.failed[-1] > 0 and line.time[-1] < rule.get("stop_at", math.inf)
    end = rule.get("stop_at", math.inf if ended_at_a_failure else line.time[-1])
    earlier = np.unique(line.time[(line.censored > 0) & (line.time < line.time[-1])])
    times = np.append(earlier, max(end, line.time[-1]))
    if m is None:
        stopped = ended_at_a_failure and line.censored[-1] > 0
        m = line.failures if stopped else most_failures(line, line.groups - line.failures)
    counts = _leaving_at(line, times)[:-1].astype(int)
    return Plan(line.groups, m, counts, remove_at=times, group_size=rule.get("group_size", 1))


def _planned(line: Timeline, table: AtTimes, n: int, m: int) -> tuple[np.ndarray, np.ndarray]:
    """The times at which the plan takes groups off this test, and how many."""
    failed = np.cumsum(line.failed)
    end = line.time[np.searchsorted(failed, m)] if m <= line.failures and m < n else table.times[-1]
    times = np.append(table.times[table.times < end], min(end, table.times[-1]))
    line.refuse(
        line.time > times[-1], f"this is after the plan ends, at time {times[-1]:g}. Correct the plan."
    )
    failed_by = np.append(0, failed)[np.searchsorted(line.time, times, side="right")]
    counts, gone = np.zeros(len(times)), 0.0
    for stage in range(len(times)):
        if (survivors := n - gone - failed_by[stage]) < 0:
            raise InputError(f"The data account for more groups than n = {n}. Correct --n or --removals.")
        counts[stage] = survivors if stage == len(times) - 1 else table.removed(stage, survivors, np)
        gone += counts[stage]
    return times, counts


def under_timetable(
    line: Timeline, given: dict[str, Any], lists_censored: bool
) -> tuple[Timeline, Plan | None]:
    """The timeline with every group accounted for. Without `removals`, they are those that the data show."""
    times, inspected = parse_times(given["remove_at"]), given.get("inspected", False)
    is_off = ~np.isin(line.time, times)
    line.refuse(is_off & inspected, "there is no inspection then. Correct the row or --remove-at.")
    if "n" not in given and not lists_censored and "removals" in given:
        raise InputError("The data list no survivors, so they do not show how many were on test. Give --n.")
    shown = _leaving_at(line, times)[:-1].astype(int)
    given = {"n": line.groups, "removals": shown, **given}
    table = timetable(times, given["removals"], inspected)
    is_too_large = isinstance(given["n"], int) and given["n"] + len(times) > LIMITS["failures in a plan"]
    plan = None if is_too_large and "m" not in given else Plan(**given)
    times, counts = _planned(line, table, given["n"], given.get("m", given["n"]))
    line.refuse(
        (line.censored > 0) & ~np.isin(line.time, times),
        "groups leave here, where the plan removes none. Correct the row or --remove-at.",
    )
    missing = counts - _leaving_at(line, times)
    if missing[-1] < 0 or (lists_censored and missing[:-1].any()):
        time = times[np.argmax(missing != 0)]
        raise InputError(
            f"The removals at time {time:g} are not the plan's. Correct the data, --removals or --n."
        )
    if missing[-1] and np.isinf(times[-1]):
        raise InputError("The plan runs until every group has left, and the data lack some. Correct --n.")
    none = np.zeros(len(times), int)
    return merged(Timeline._make(map(np.append, line, (none, times, none, missing)))), plan
