"""A data file's records and the plan's settings, checked against each other and joined into a `Sample`."""

import contextlib
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from jaxcens.censoring.plan import TIMED_SETTINGS, Plan
from jaxcens.censoring.removals import Binomial, Scheme
from jaxcens.censoring.sample import Sample
from jaxcens.censoring.samples import WEIGHTS
from jaxcens.censoring.schemes import parse_removals
from jaxcens.errors import InputError, check_limit
from jaxcens.files.clocks import NEARLY_ZERO, off_zero
from jaxcens.files.records import Records
from jaxcens.files.timed_test import implied_timed_plan, most_failures, under_timetable
from jaxcens.files.timeline import Timeline, merged
from jaxcens.words import plain


class LifeTest(NamedTuple):
    """`plan` is what a bootstrap replays, and is None past the limits of a plan. `doubt` says how it
    was guessed, if the data and settings do not fix it. `zero_row` is the first failure at time zero.
    The last of the `notes` says how the data were read, and `rows` has the row of each slot's failures."""

    sample: Any
    plan: Any
    doubt: str | None
    zero_row: int | None
    notes: list[str]
    rows: Any = None


def _one_failure_each(line: Timeline) -> Timeline:
    check_limit("failures in a plan", line.failed.sum())
    repeats = np.maximum(line.failed, 1).astype(int)
    censored = np.zeros(repeats.sum())
    censored[np.cumsum(repeats) - 1] = line.censored
    rows, time, failed = (np.repeat(x, repeats) for x in (line.rows, line.time, np.minimum(line.failed, 1)))
    return Timeline(rows, time, failed, censored)


def _end(plan: Plan, line: Timeline) -> float:
    """When the plan's rule ends a test with these failures."""
    failures = np.append(-math.inf, line.time[line.failed > 0])
    seen = len(failures) - 1
    needed = max(plan.min_failures, plan.m if plan.stop_at == math.inf else 0)
    if seen < needed:
        raise InputError(
            f"The plan runs to failure {needed}, but the data have {seen} failures. "
            "Correct the plan, or give the time at which the test stopped with --stop-at."
        )
    aimed = failures[plan.m] if seen >= plan.m else math.inf
    end = max(failures[plan.min_failures], min(max(aimed, plan.run_until or -math.inf), plan.stop_at))
    line.refuse(
        line.time > end,
        f"this is after the plan ends, at time {end:g}. Correct --m, --stop-at or --run-until.",
    )
    return end


def _under_plan(line: Timeline, plan: Plan, stated: bool) -> tuple[Timeline, np.ndarray, np.ndarray]:
    """The timeline with every group accounted for, and its draws: removed and removable."""
    line = _one_failure_each(line)
    end, number = _end(plan, line), np.cumsum(line.failed).astype(int)
    final = (line.time >= end) & (number == number[-1])
    draws = (line.failed > 0) & (number < plan.m) & (line.time < plan.adapt_at) & ~final
    if isinstance(plan.removals, Scheme):
        planned = np.where(draws, np.asarray(plan.removals.counts)[np.clip(number, 1, plan.m) - 1], 0)
        if stated:
            # Among tied failures the order is unknown, so only the total at each time is compared.
            surplus = np.cumsum(line.censored - planned) * (np.diff(line.time, append=math.inf) > 0)
            line.refuse(
                (surplus != 0) & (line.time < end),
                "the removals here are not those of --removals. Correct one, or omit the flag.",
            )
        else:
            line = line._replace(censored=planned * 1.0)
    elif not stated and plan.n > plan.m:
        raise InputError("Random removals cannot be worked out from the times alone. Add a 'removed' column.")
    else:
        line.refuse(
            (line.censored > 0) & ~draws & ~final,
            "groups leave here, where the plan draws no removals. Correct the row or the plan.",
        )
    removed = np.where(draws, line.censored, 0)
    removable = np.where(draws, plan.n - plan.m - (np.cumsum(removed) - removed), 0)
    line.refuse(
        removed > removable,
        f"more groups are removed than n - m = {plan.n - plan.m} allows. Correct the row, --n or --m.",
    )
    return _with_the_rest(line, plan.n, end), removed, removable


def _with_the_rest(line: Timeline, n: int, end: float) -> Timeline:
    rest = n - line.failed.sum() - line.censored.sum()
    if rest < 0:
        raise InputError(
            f"The data account for {n - rest:.0f} groups, more than n = {n}. Correct --n or --removals."
        )
    return line.with_survivors(end, rest) if rest else line


def _implied_plan(line: Timeline, rule: dict[str, Any], m: int | None) -> tuple[Plan | None, str | None]:
    """The plan that these data would have come from, and any guess that it rests on."""
    doubts, rule, failures = [], dict(rule), int(line.failed.sum())
    if np.any(line.failed[:-1] == 0):
        with contextlib.suppress(InputError):
            return implied_timed_plan(line, rule, m), None
        return None, None
    if line.failed[-1] == 0 and not {"stop_at", "run_until"} & rule.keys():
        rule["stop_at"] = float(line.time[-1])
        doubts.append(f"the test is taken to have a time limit of {line.time[-1]:g}")
    if "adapt_at" in rule:
        doubts.append("the removals planned after --adapt-at are taken to be none")
    try:
        line = _one_failure_each(line)
        number = np.cumsum(line.failed).astype(int)
        scheme = np.bincount(number[:-1], line.censored[:-1], minlength=failures + 1)[1:].astype(int)
        survivors = int(line.censored[-1])
        if m is None:
            timed_out = line.time[-1] >= rule.get("stop_at", math.inf)
            m = most_failures(line, survivors) if timed_out else failures
        counts = np.pad(scheme, (0, max(m - failures, 0)))[:m]
        counts[-1] += failures + scheme.sum() + survivors - m - counts.sum()
        return Plan(removals=counts, **rule), "; ".join(doubts) or None
    except InputError:
        return None, None


def spell_count(count: float) -> str:
    return f"{count:,.6g}" if count % 1 else f"{count:,.0f}"


def _counted(count: float, noun: str) -> str:
    return f"{spell_count(count)} {noun}{'' if count == 1 else 's'}"


def how_it_was_read(records: Records, sample: Sample) -> str:
    censored = float(sample.censored.sum())
    listed = 0 if records.censored is None else records.censored[records.time != 0].sum()
    source = "the groups and the plan" if (records.group_size or 1) > 1 else "the plan"
    added = f", {censored - listed:,.0f} of them from {source}" if censored > listed + 0.5 else ""
    return (
        f"Read {_counted(len(np.unique(records.rows)), 'row')}: {records.reading}. That gives "
        f"{_counted(float(sample.failed.sum()), 'failure')} and {_counted(censored, 'censored unit')}{added}."
    )


class _Stated(NamedTuple):
    """The plan's settings as far as the user gave them. `rule` holds the group size and the time limits."""

    n: Any
    m: Any
    removals: Any
    rule: dict[str, Any]

    @property
    def is_timed(self) -> bool:
        return "stop_at" in self.rule

    def aimed_for(self, failures: int) -> int:
        """m. Unless it is given, a test with a time limit waits for every group, and another has ended."""
        if self.m is not None:
            return self.m
        return self.n if self.is_timed else failures


class _Joined(NamedTuple):
    line: Timeline
    plan: Plan | None
    doubt: str | None = None
    draws: tuple[np.ndarray, ...] = ()


def _stated(records: Records, given: dict[str, Any]) -> _Stated:
    rule = {name: value for name, value in given.items() if name not in ("n", "m", "removals")}
    if (
        records.group_size is not None
        and rule.setdefault("group_size", records.group_size) != records.group_size
    ):
        raise InputError(
            f"--group-size is {rule['group_size']}, but the data say {records.group_size}. Omit the flag."
        )
    n, removals = given.get("n"), given.get("removals")
    if isinstance(removals, str) and "remove_at" not in rule:
        # Without its p, "binomial" only asks for p to be estimated. The value here is never used.
        removals = Binomial(0.5) if plain(removals) == "binomial" else parse_removals(removals)
    if isinstance(n, int) and records.censored is not None:
        n -= int(records.censored[(records.time == 0) & (records.failed == 0)].sum())
    return _Stated(n, given.get("m"), removals, rule)


def _by_stated_removals(line: Timeline, stated: _Stated, lists_censored: bool) -> _Joined:
    """The user named the removals, so the plan is theirs and the data must follow it."""
    if not isinstance(stated.removals, Scheme | list | tuple | np.ndarray):
        if stated.m is None and stated.is_timed and stated.removals != "last":
            raise InputError(
                "Under a time limit the data do not show how many failures were aimed for. Give --m."
            )
        stated = stated._replace(n=line.groups if stated.n is None else stated.n)
        stated = stated._replace(m=stated.aimed_for(line.failures))
    plan = Plan(stated.n, stated.m, stated.removals, **stated.rule)
    line, *draws = _under_plan(line, plan, lists_censored)
    return _Joined(line, plan, draws=tuple(np.pad(x, (0, len(line.time) - len(x))) for x in draws))


def _by_the_data(line: Timeline, stated: _Stated) -> _Joined:
    """The data show the removals. Groups that they do not list are survivors at the end of the test."""
    stated = stated._replace(n=line.groups if stated.n is None else stated.n)
    run_until = Plan(stated.n, 1, **stated.rule).run_until or -math.inf
    if stated.m is not None or stated.is_timed:
        plan = Plan(stated.n, stated.aimed_for(line.failures), **stated.rule)
        line = _with_the_rest(line, stated.n, _end(plan, _one_failure_each(line)))
    else:
        line = _with_the_rest(line, stated.n, max(line.time[-1], run_until))
    return _Joined(line, *_implied_plan(line, stated.rule, stated.m))


def check_no_plan(given: Iterable[str], because: str) -> None:
    for name in given:
        if name != "group_size":
            raise InputError(f"Data with {because} come from no plan, so {name} does not apply. Omit it.")


def _joined(line: Timeline, stated: _Stated, lists_censored: bool) -> _Joined:
    sizes = {
        name: getattr(stated, name) for name in ("n", "m", "removals") if getattr(stated, name) is not None
    }
    if np.any(line.failed % 1) or np.any(line.censored % 1):
        is_inspected = stated.rule.get("inspected")
        check_no_plan(
            [*sizes, *(x for x in stated.rule if not (is_inspected and x in TIMED_SETTINGS))], WEIGHTS
        )
        return _Joined(line, None)
    if "remove_at" in stated.rule:
        return _Joined(*under_timetable(line, sizes | stated.rule, lists_censored))
    only_at_the_end = isinstance(stated.removals, str) and stated.removals == "last"
    if stated.removals is None or (only_at_the_end and lists_censored):
        return _by_the_data(line, stated)
    return _by_stated_removals(line, stated, lists_censored)


def join(records: Records, given: dict[str, Any]) -> LifeTest:
    lists_censored = records.censored is not None
    censored = np.zeros_like(records.time) if records.censored is None else records.censored
    line = merged(Timeline(records.rows, records.time, records.failed, censored))
    check_limit("groups on test", line.groups)
    stated = _stated(records, given)
    line, plan, doubt, draws = _joined(line, stated, lists_censored)

    size = stated.rule.get("group_size", 1)
    sample = Sample(line.time, line.failed, size * line.censored + (size - 1) * line.failed, *draws)
    at_zero = line.rows[(np.abs(line.time) <= NEARLY_ZERO) & (line.failed > 0)]
    notes = [*records.notes, how_it_was_read(records, sample)]
    return LifeTest(sample, plan, doubt, int(at_zero[0]) if at_zero.size else None, notes, line.rows)


def sample_records(sample: Sample, group_size: int, signed: bool) -> Records:
    time, failed, censored = (np.asarray(column, float) for column in sample[:3])
    if not (time.ndim == 1 and time.shape == failed.shape == censored.shape):
        raise InputError(
            "A Sample needs time, failed and censored of one shape (slots,). "
            "Use jc.mle under vmap for a batch."
        )
    groups = censored if group_size == 1 else (failed + censored) / group_size - failed
    is_whole = (group_size == 1) | ((failed % 1 == 0) & (groups % 1 == 0))
    wrong = ~(
        np.isfinite(time + failed + groups)
        & ((time >= 0) | signed)
        & (failed >= 0)
        & (groups >= 0)
        & is_whole
    )
    if wrong.any():
        raise InputError(
            f"Slot {np.argmax(wrong)} of the Sample needs a finite time, 0 or more, and whole numbers "
            "of groups."
        )
    return Records(
        np.arange(len(time)),
        off_zero(time) if signed else time,
        failed,
        groups,
        None,
        [],
        "the slots of a Sample",
    )
