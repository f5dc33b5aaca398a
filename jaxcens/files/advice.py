"""What a refusal suggests: each reading that the values allow, with all the flags that it needs."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxcens.files.cells import Column, is_numbering
from jaxcens.files.charts import shipments_in
from jaxcens.files.clocks import could_be_times
from jaxcens.files.layout import flag_of
from jaxcens.files.names import bound_of, is_plain_covariate, role_of

_CODES = {"-1", "0", "1", "2", "3"}
_LEAST_SHARE_OF_A_START = 0.1


class Advice(NamedTuple):
    condition: str
    flags: str


def told(advice: Iterable[Advice]) -> str:
    conditions = {flags: condition for condition, flags in advice}
    return " ".join(f"If {condition}, add {flags}." for flags, condition in conditions.items())


def quoted(text: str) -> str:
    """As a shell takes it."""
    return f'"{text}"' if "'" in text else f"'{text}'"


def naming(**columns: Column) -> str:
    return " ".join(f"{flag_of(role)} {quoted(column.name)}" for role, column in columns.items())


def _are_ordered(low: Column, high: Column) -> bool:
    if low.rough is None or high.rough is None:
        return False
    # An open end may be written as −1.
    gaps = np.where(high.rough < 0, np.nan, high.rough - low.rough)
    of_like_size = np.nanmax(low.rough) > _LEAST_SHARE_OF_A_START * np.nanmedian(high.rough)
    return bool(of_like_size and np.any(gaps > 0) and not np.any(gaps < 0))


def as_ends(low: Column, high: Column) -> list[Advice]:
    return [
        Advice(f"each failure came in the interval from {low} to {high}", naming(lower=low, upper=high)),
        Advice(f"{low} is the age at a late entry, and {high} the time", naming(entry=low, time=high)),
    ]


def for_ends(columns: Sequence[Column]) -> list[Advice]:
    """For the first two columns of which one is never above the other."""
    times = [
        column
        for column in columns
        if (column.words - _CODES or bound_of(column.header))
        and role_of(column.header) in (None, "time")
        and not is_plain_covariate(column.header)
    ]
    return next((as_ends(*pair) for pair in itertools.permutations(times, 2) if _are_ordered(*pair)), [])


def as_lists(failures: Column, survivors: Column) -> Advice:
    condition = f"{failures} lists the times of failures, and {survivors} those of suspensions"
    return Advice(condition, naming(time=failures, suspension=survivors))


def for_a_chart(columns: Sequence[Column]) -> Iterator[Advice]:
    named = [column for column in columns[:-2] if role_of(column.header) == "shipped"]
    if shipped := shipments_in(columns) or next(iter(named), None):
        yield Advice("this is a Nevada chart of shipments and warranty returns", naming(shipped=shipped))


def for_the_time(candidates: Sequence[Column], columns: Sequence[Column]) -> Iterator[Advice]:
    """`columns` are all that have no role yet."""
    yield from for_a_chart(columns)
    yield from for_ends(columns)
    if len(columns) == 2 and all(map(could_be_times, columns)):
        yield from itertools.starmap(as_lists, itertools.permutations(columns))
    yield from (Advice(f"{column} is the time", naming(time=column)) for column in candidates)


def for_counts(failures: Column, other: Column) -> Iterator[Advice]:
    """What `other` may count, if `failures` counts those in each row."""
    if failures is other or failures.whole is None or other.whole is None or is_numbering(other.whole):
        return
    counted = f"{failures} counts failures"
    if np.all(other.whole >= failures.whole):
        condition = f"{counted} among the {other} that were looked at once"
        yield Advice(condition, naming(status=failures, tested=other))
        if len(other.words) > 1:
            condition = f"{counted} among the {other} that entered each interval"
            yield Advice(condition, naming(status=failures, entering=other))
    if not np.all(other.whole[:-1] - failures.whole[1:] == other.whole[1:]):
        yield Advice(f"{counted}, and {other} the units censored", naming(status=failures, censored=other))
    elif len(other.whole) > 1:
        units = other.whole[0] + failures.whole[0]
        flags = f"--inspected --n {units:.0f} {naming(count=failures)} --ignore {quoted(other.name)}"
        yield Advice(f"{counted} since the row before, and {other} the units left", flags)
