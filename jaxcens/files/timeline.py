"""A test's failures and withdrawals in order of time."""

from typing import NamedTuple

import numpy as np

from jaxcens.errors import InputError


class Timeline(NamedTuple):
    """Sorted entries, counted in groups. Withdrawals at the time of a failure share its entry."""

    rows: np.ndarray
    time: np.ndarray
    failed: np.ndarray
    censored: np.ndarray

    @property
    def failures(self) -> int:
        return int(self.failed.sum())

    @property
    def groups(self) -> int:
        return self.failures + int(self.censored.sum())

    def refuse(self, wrong: np.ndarray, problem: str) -> None:
        if wrong.any():
            at = int(np.argmax(wrong))
            raise InputError(f"Row {self.rows[at]} (time {self.time[at]:g}): {problem}")

    def with_survivors(self, time: float, count: float) -> "Timeline":
        return merged(Timeline._make(map(np.append, self, (0, time, 0, count))))


def merged(line: Timeline) -> Timeline:
    order = np.lexsort((line.failed == 0, line.time))
    order = order[(line.failed > 0)[order] | ((line.censored > 0) & (line.time != 0))[order]]
    rows, time, failed, censored = (column[order] for column in line)
    starts = np.flatnonzero((failed > 0) | (np.diff(time, prepend=-np.inf) > 0))
    if not starts.size:
        raise InputError(
            "The data hold no unit that was on test for any time. Add the failures and survivors."
        )
    return Timeline(rows[starts], time[starts], failed[starts], np.add.reduceat(censored, starts))
