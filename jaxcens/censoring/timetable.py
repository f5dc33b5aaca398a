"""Removals at fixed times, to and from text such as "0.3, 0.7, 1.2" and "5, 25%"."""

import math
import re
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxcens.censoring.removals import AtTimes
from jaxcens.errors import InputError, check_limit
from jaxcens.words import parse_number, plain, spell_number, spell_runs

_ENTRY = re.compile(
    r"(?:(?P<count>[0-9]{1,12})|(?P<percent>[0-9]*\.?[0-9]+) ?%)(?: ?[*^] ?(?P<repeats>[0-9]{1,7}))?"
)


def parse_times(given: Any) -> Any:
    if isinstance(given, jax.Array):
        return given.reshape(-1)
    if isinstance(given, str):
        parts = given.strip().strip("()[]").split(",")
        given = [math.inf if plain(part) == "inf" else parse_number(part, "remove_at") for part in parts]
    times = np.atleast_1d(given)
    if (
        times.dtype.kind not in "iuf"
        or times.ndim > 1
        or not times.size
        or not np.all(times > np.append(-math.inf, times[:-1]))
    ):
        raise InputError("remove_at must list times that rise, such as '0.3, 0.7, 1.2'.")
    return times.astype(float)


def _entries(removals: Any) -> Iterator[tuple[float, float]]:
    """(count, share) for each time."""
    if isinstance(removals, str):
        parts = removals.strip().strip("()[]").split(",") if removals.strip() else []
    else:
        parts = [
            x if isinstance(x, str) else f"{x}".removesuffix(".0") for x in np.atleast_1d(removals).tolist()
        ]
    for part in parts:
        entry = _ENTRY.fullmatch(part.strip())
        if entry is None or float(entry["percent"] or 0) > 100:
            raise InputError(
                f"removals: cannot read '{part.strip()[:40]}'. With remove_at, give a count or a share of "
                "the survivors for each time but the last: '5, 25%'."
            )
        check_limit("failures in a plan", repeats := int(entry["repeats"] or 1))
        yield from [(float(entry["count"] or 0), float(entry["percent"] or 0) / 100)] * repeats


def timetable(remove_at: Any, removals: Any, inspected: bool) -> AtTimes:
    if remove_at is None:
        raise InputError("inspected needs the times of the inspections. Give them in remove_at.")
    times = parse_times(remove_at)
    only_at_the_end = isinstance(removals, str) and plain(removals) == "last"
    entries = [(0.0, 0.0)] * (len(times) - 1) if only_at_the_end else list(_entries(removals))
    # Papers write the last entry out.
    if len(entries) != len(times) or entries[-1] != (0, 1):
        entries.append((0.0, 1.0))
    if len(entries) != len(times):
        raise InputError(
            f"remove_at has {len(times)} times, so removals needs {len(times) - 1} entries, "
            f"not {len(entries) - 1}. The last time removes everyone, and has no entry."
        )
    if inspected and isinstance(times, np.ndarray) and np.isinf(times[-1]):
        raise InputError("An inspection cannot be at time inf. Give the last one a finite time.")
    if inspected and isinstance(times, np.ndarray) and times[0] <= 0:
        raise InputError("Inspections must be at times above 0. Add one constant to every time.")
    counts, shares = np.array(entries).T
    return AtTimes(times, counts, shares, bool(inspected))


def spell_times(times: Any) -> str:
    return ", ".join(map(spell_number, np.asarray(times).tolist()))


def spell_entries(table: AtTimes) -> str:
    pairs = zip(np.asarray(table.counts)[:-1].tolist(), np.asarray(table.shares)[:-1].tolist(), strict=True)
    return spell_runs(f"{100 * share:.12g}%" if share else f"{count:.0f}" for count, share in pairs) or "last"
