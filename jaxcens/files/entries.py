"""The columns that have roles, as times with their failures and censored units."""

from typing import NamedTuple

import numpy as np

from jaxcens.errors import InputError
from jaxcens.files.advice import for_ends, told
from jaxcens.files.bounds import interval_ends, lower_ends
from jaxcens.files.casting import STATUSES, Roles
from jaxcens.files.cells import Column, numbers, whole_numbers
from jaxcens.files.charts import read_chart
from jaxcens.files.clocks import time_between, times
from jaxcens.files.layout import Layout, TaggedLayout, flagged
from jaxcens.files.names import role_of
from jaxcens.files.statuses import NO, YES, Kind, codings, read_statuses
from jaxcens.files.table import Notes, Table, row_list
from jaxcens.files.tags import failures_by_cause, series_of

_MAY_BE_WEIGHTS = ("count", "failures", "survivors")
_MEANINGS = {
    "failures": "the number of failures",
    "survivors": "the number censored",
    "count": "the count of units",
    "removed": "the number removed",
    "group_size": "the group size",
    "entering": "the number that entered the interval since the time before",
    "tested": "the number looked at once, whose failures came before that time",
}


class Entries(NamedTuple):
    """`positions` has each one's row in the table. Its failures came between `lower` and `time`."""

    positions: np.ndarray
    time: np.ndarray
    failed: np.ndarray
    censored: np.ndarray
    lower: np.ndarray

    def by_row(self, rows: int) -> "Entries":
        """Each row's first entry, or zeros if it has none."""
        indices, first = np.unique(self.positions, return_index=True)
        columns = np.zeros((len(self) - 1, rows))
        columns[:, indices] = np.array(self[1:])[:, first]
        return Entries(np.arange(rows), *columns)


def unit_of(layout: Layout) -> str:
    return f" in {layout.unit}" if layout.unit else ""


def marks_rule(marked: np.ndarray) -> str:
    return (
        "a time marked + is censored, and the others are failures"
        if marked.any()
        else "every time is a failure"
    )


class Reader:
    """Keeps the clauses of the line that says how the columns were read. `lists_censored` says whether the
    table has any way to show a censored unit."""

    def __init__(
        self, table: Table, roles: Roles, unused: list[Column], layout: TaggedLayout, notes: Notes
    ) -> None:
        self._table, self._roles, self._layout, self._notes = table, roles, layout, notes
        self.unused, self.clauses = unused, list[str]()
        self.lists_censored = not roles.keys() <= {
            "time",
            "start",
            "count",
            "lower",
            "entry",
            "group_size",
            "left_censored",
        }

    def counts(self, role: str, keep: np.ndarray | None = None) -> np.ndarray:
        column = self._roles[role] if keep is None else self._roles[role].taken(keep)
        self.clauses.append(f"{column} is {_MEANINGS[role]}")
        if role not in _MAY_BE_WEIGHTS:
            return whole_numbers(column)
        counts = numbers(column)
        column.require(counts >= 0, "is not a count. Write a number, 0 or more.")
        if np.any(counts % 1):
            self._notes.add(f"The column {column} has fractions, which are read as weights.")
        return counts

    def _statuses(self) -> np.ndarray | None:
        roles, layout = self._roles, self._layout
        statuses = [role for role in STATUSES if role in roles]
        if not statuses:
            has_own_use = "upper" in roles or layout.cause_columns
            if layout.names_codes and not (layout.right_value and has_own_use and not layout.failed_value):
                raise InputError("A status code needs a status column. Name it with --status-column.")
            return None
        totals = [*self.unused, *filter(None, [roles.get("count")])]
        first, *others = (
            read_statuses(roles[role], role, role in flagged(layout), Layout() if index else layout, totals)
            for index, role in enumerate(statuses)
        )
        for role, other in zip(statuses[1:], others, strict=True):
            roles[role].require(
                (other.kinds == Kind.RIGHT) == (first.kinds == Kind.RIGHT),
                f"contradicts {roles[statuses[0]]}. Choose one with --status-column or --censored-column.",
            )
        self._notes.add(*first.notes)
        self.clauses.append(f"{roles[statuses[0]]} is the status ({first.rule})")
        return np.max([each.kinds for each in (first, *others)], axis=0)

    def _with_left_marks(self, kinds: np.ndarray) -> np.ndarray:
        """A status of 0 beside a mark says only that the failure was not seen."""
        if not (column := self._roles.get("left_censored")):
            return kinds
        column.require(column.among(YES | NO | {"", "f"}), "does not mark left censoring. Write 1 or 0.")
        self.clauses.append(f"{column} marks failures before their time")
        return np.where(column.among(YES), Kind.LEFT, kinds)

    def _between_ends(self) -> tuple[np.ndarray, np.ndarray]:
        lower, upper, layout = self._roles["lower"], self._roles["upper"], self._layout
        self.clauses.append(f"{lower} and {upper} are an interval's ends{unit_of(layout)}")
        if (kinds := self._statuses()) is None:
            if "failures" not in self._roles:
                self.clauses.append("a row with no upper end is censored")
            time, kinds = interval_ends(lower, upper, None, layout)
            return time, self._with_left_marks(kinds)
        status = self._roles.get("status")
        # Only a failure in an interval shows that 2 is not R's code for left censoring.
        if status and "2" in status.words and not layout.names_codes and "status" not in flagged(layout):
            is_interval = ~upper.blank & (np.array(lower.cells) != np.array(upper.cells))
            status.require(
                is_interval.any(keepdims=True), f"has several meanings. {told(codings(status, ()))}"
            )
        return interval_ends(lower, upper, self._with_left_marks(kinds), layout)

    def _at_one_time(self) -> tuple[np.ndarray, np.ndarray]:
        roles, layout, column = self._roles, self._layout, self._roles["time"]
        if "start" in roles:
            time, start, end = time_between(roles["start"], column, layout)
            self.clauses.append(f"the time is from {start} to {end}{unit_of(layout)}")
            marked = np.zeros(len(time), bool)
        else:
            self.clauses.append(f"{column} is the time{unit_of(layout)}")
            time, marked = times(column, layout)
        self.lists_censored |= bool(marked.any() or layout.cause_columns)
        if (kinds := self._statuses()) is not None:
            column.require(
                ~marked | (kinds == Kind.RIGHT), "is marked censored, but its status is failed. Correct one."
            )
        elif layout.cause_columns and "failures" not in roles:
            self.clauses.append("a row with a cause is a failure, and the others are censored")
            kinds = 1 * (failures_by_cause(self._table, layout) & ~marked)
        else:
            has_counts = "failures" in roles or (
                "count" in roles and role_of(roles["count"].header) == "failures"
            )
            if marked.any() or not has_counts:
                self.clauses.append(marks_rule(marked))
            kinds = 1 * ~marked
        if "lower" in roles:
            self.clauses.append(f"each failure came after {roles['lower']}")
        elif Kind.INTERVAL in kinds:
            cure = told(for_ends(sorted([column, *self.unused], key=lambda x: x.position))[:1])
            problem = "is one time, and its status says interval. "
            column.require(
                kinds != Kind.INTERVAL, problem + (cure or "Give its ends in columns lower and upper.")
            )
        return time, self._with_left_marks(kinds)

    def _among_totals(self, role: str, time: np.ndarray, failed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The censored units and the lower ends, from the numbers tested or entering."""
        column, lower, is_last = self._roles[role], np.zeros_like(time), np.zeros(len(time), bool)
        censored = self.counts(role) - failed
        column.require(censored >= 0, "is fewer than the failures in its row. Correct one.")
        if role == "entering":
            series = series_of(self._table, self._layout)
            order = np.lexsort((time, series))
            goes_on = np.diff(series[order]) == 0
            earlier, later = order[:-1][goes_on], order[1:][goes_on]
            lower[later], is_last = time[earlier], ~np.isin(np.arange(len(time)), earlier)
            several = "For several samples, name their column with --by."
            self._roles["time"].require(
                (lower < time) | (time == 0), f"is the time of another readout. {several}"
            )
            censored[earlier] -= censored[later] + failed[later]
            column.require(
                censored >= 0, f"leaves fewer units than enter the next interval. Correct it. {several}"
            )
        if "survivors" in self._roles:
            listed = self.counts("survivors")
            agrees = (listed == censored) | (is_last & (listed < censored))
            self._roles["survivors"].require(agrees, f"disagrees with {column}. Correct one.")
        return censored, lower

    def _by_rows(self) -> Entries:
        roles = self._roles
        time, kinds = self._between_ends() if "upper" in roles else self._at_one_time()
        failed = self.counts("failures") if "failures" in roles else 1.0 * (kinds != Kind.RIGHT)
        lower = lower_ends(roles, time, kinds, failed, self._layout)
        if totals := next((role for role in ("entering", "tested") if role in roles), None):
            censored, since = self._among_totals(totals, time, failed)
            lower = lower if "lower" in roles else since
        else:
            censored = self.counts("survivors") if "failures" in roles else 1 - failed
            if self._layout.inspected and "lower" not in roles:
                self.clauses.append("each failure came since the inspection before")
        if "count" in roles:
            counts = self.counts("count")
            if role_of(roles["count"].header) == "failures":
                roles["count"].require(
                    (counts > 0) | (censored == 0),
                    "counts no failures, and leaves open how many were censored. Give a count for every row.",
                )
            failed, censored = failed * counts, censored * counts
        censored = censored + (self.counts("removed") if "removed" in roles else 0)
        return Entries(np.arange(len(time)), time, failed, censored, lower)

    def _one_list(self, role: str, counted_by: str) -> Entries:
        """One of two columns of times that stand side by side."""
        column, keep = self._roles[role], ~self._roles[role].blank
        if self._table.ragged_spaces:
            column.require(keep, "may belong to either column, since spaces separate them. Use commas.")
        column.require(column.each(lambda cell: not cell.startswith("#")), "is an error. Correct it.")
        # Blanks are expected after the end of the shorter list, or where each row has one of the two.
        alternate = np.all(self._roles["time"].blank | self._roles["suspension"].blank)
        if not alternate and (gaps := np.flatnonzero(~keep & (np.cumsum(keep[::-1])[::-1] > 0))).size:
            self._notes.add(f"{row_list([column.rows[i] for i in gaps])} of {column}: no value.")
        fails = role == "time"
        self.clauses.append(
            f"{column} holds the times of {'failures' if fails else 'suspensions'}{unit_of(self._layout)}"
        )
        column = column.taken(keep)
        time, marked = times(column, self._layout) if keep.any() else (np.zeros(0),) * 2
        column.require((marked == 0) | (not fails), "is marked censored, among the failures. Move it.")
        counts = np.ones(len(time))
        if counted_by in self._roles:
            self._roles[counted_by].require(
                keep | self._roles[counted_by].blank, "has no time beside it. Add one."
            )
            counts = self.counts(counted_by, keep)
        return Entries(np.flatnonzero(keep), time, counts * fails, counts * (not fails), time)

    def _from_a_chart(self) -> Entries:
        chart = read_chart(self.unused, self._roles["shipped"])
        indices, ages, returned, survivors = chart.entries()
        when = "in" if self._layout.inspected else "at the end of"
        self.clauses.append(
            f"a Nevada chart, with shipments in {chart.shipped} and returns in {chart.returns[0]} to "
            f"{chart.returns[-1]}; a return fails {when} its period, and a shipment's first ends at age 1"
        )
        taken = {column.position for column in chart.returns}
        self.unused = [column for column in self.unused if column.position not in taken]
        left_out = np.delete(self._roles["shipped"].rows, indices).tolist()
        self._notes.skip("a total, or a shipment with no period in service", *left_out)
        return Entries(indices, ages, returned, survivors, ages)

    def entries(self) -> Entries:
        if "shipped" in self._roles:
            return self._from_a_chart()
        if "suspension" not in self._roles:
            return self._by_rows()
        lists = self._one_list("time", "failures"), self._one_list("suspension", "survivors")
        return Entries(*map(np.concatenate, zip(*lists, strict=True)))

    def group_size(self) -> int | None:
        if "group_size" not in self._roles:
            return None
        sizes = self.counts("group_size")
        self._roles["group_size"].require(
            (sizes == sizes[0]) & (sizes > 0), "is not the one size that all groups share. Correct it."
        )
        return int(sizes[0])
