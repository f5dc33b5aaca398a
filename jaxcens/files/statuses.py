"""Which rows are failures, and which are censored on which side, from a column of codes or words."""

import enum
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from jaxcens.errors import InputError
from jaxcens.files.advice import Advice, for_counts, naming, quoted, told
from jaxcens.files.cells import Column, code
from jaxcens.files.layout import CODE_LISTS, Layout
from jaxcens.files.names import bare, is_plain_covariate


class Kind(enum.IntEnum):
    """In the order of `CODE_LISTS`. A unit of any kind but the first has failed."""

    RIGHT = 0
    FAILED = 1
    LEFT = 2
    INTERVAL = 3


YES, NO = {"1", "true", "t", "yes", "y"}, {"0", "false", "no", "n"}
_DEATHS = {"dead", "died", "death"}
FAILED = {"f", "fail", "failed", "failure", "event", "broken", "observed", "uncensored", "exact", *_DEATHS}
SURVIVED = {"s", "c", "+", "censored", "censor", "right censored", "right", "rc", "suspended", "suspension"}
SURVIVED |= {"susp", "alive", "survived", "running", "removed", "withdrawn", "runout", "run out", "unfailed"}
SURVIVED |= {"not failed", "no failure"}
NOTHING_FAILED = {"none", "nil", "ok", "good", "pass", "passed", "intact"}
_BETWEEN = {
    form.format(side): Kind[side.upper()]
    for side in ("left", "interval")
    for form in ("{}", "{} censored", "{}censored", "{} censor", "{} censoring")
}
_WORDS = dict.fromkeys(FAILED, Kind.FAILED) | dict.fromkeys(SURVIVED, Kind.RIGHT) | _BETWEEN
_INITIALS = {"r": Kind.RIGHT, "l": Kind.LEFT, "i": Kind.INTERVAL, "e": Kind.FAILED}
_MEANINGS = ("censored", "a failure", "a failure before its time", "a failure in its interval")
_CODES_OF_R = "--failed-value 1 --right-value 0 --left-value 2 --interval-value 3"
_CODES_OF_SURPYVAL = "--failed-value 0 --right-value 1 --left-value -1 --interval-value 2"
_MOST_CODES_SHOWN, _MOST_CODES_TRIED = 6, 3


class Statuses(NamedTuple):
    """`rule` says which codes were of which kind."""

    kinds: np.ndarray
    rule: str
    notes: tuple[str, ...] = ()


def _by_words(codes: set[str]) -> dict[str, Kind] | None:
    """Beside S, an R may be a repair. Beside deaths, whoever is marked left may have left the study."""
    has_initials = "r" in codes and len(codes) > 1 and not codes & SURVIVED
    known = _WORDS | _INITIALS if has_initials else _WORDS
    is_doubtful = "left" in codes and codes & {*_DEATHS, "alive"}
    return {each: known[each] for each in codes} if codes <= known.keys() and not is_doubtful else None


def speaks_of_failure(column: Column) -> bool:
    """Whether its own words make a column a status, whatever its header. A lone letter might be a grade,
    and left and right alone might be sides."""
    words = column.words
    both = words & FAILED and words & SURVIVED
    is_known = bool(words) and words <= _WORDS.keys() and not words <= {"left", "right"}
    return is_known and bool(both or min(map(len, words)) > 2)


def speaks_of_intervals(column: Column) -> bool:
    return column.rough is None and not column.words.isdisjoint(_BETWEEN)


def is_two_valued(column: Column) -> bool:
    """Whether it holds only yes and no, in any of their spellings."""
    return bool(column.words) and (column.words <= YES | NO or column.words == {"t", "f"})


def _numeric_codings(column: Column, codes: set[str], status: str) -> Iterator[Advice]:
    if codes <= {"1", "2"}:
        yield Advice("1 means censored and 2 failed", f"{status} --failed-value 2")
        yield Advice("1 means failed and 2 censored", f"{status} --failed-value 1")
    if codes <= {"0", "1", "2", "3"}:
        yield Advice("it has R's codes (0 right, 1 failed, 2 left, 3 interval)", f"{status} {_CODES_OF_R}")
    if codes <= {"-1", "0", "1", "2"}:
        condition = "it has SurPyval's codes (0 failed, 1 right, -1 left, 2 interval)"
        yield Advice(condition, f"{status} {_CODES_OF_SURPYVAL}")
    if column.whole is not None and "" not in codes:
        yield Advice("it counts the failures at each time", naming(count=column))
        yield Advice("it counts those since the time before", f"{naming(count=column)} --inspected")


def codings(column: Column, others: Sequence[Column]) -> Iterator[Advice]:
    """How the column could say which units failed. `others` have no role, and may count the units."""
    codes, status = set(map(code, column.distinct)), naming(status=column)
    if is_two_valued(column) and "" not in codes:
        yes = min(codes & YES or {"1"})
        yield Advice(f"{yes} means failed", status)
        yield Advice(f"{yes} means censored", naming(censored=column))
        yield Advice(f"{yes} means failed before its time", naming(left_censored=column))
        return
    if _by_words(codes):
        yield Advice("it is the status", status)
        return
    for other in (other for other in others if not is_plain_covariate(other.header)):
        yield from for_counts(column, other)
    if column.rough is not None:
        yield from _numeric_codings(column, codes, status)
    survivors = codes & (SURVIVED | NOTHING_FAILED | {""})
    tried = survivors or (codes if column.rough is None and len(codes) <= _MOST_CODES_TRIED else set())
    for each in [sorted(survivors)] if survivors else [[one] for one in sorted(tried)]:
        flags = "".join(f" --right-value {quoted(one)}" for one in each)
        shown = " or ".join(f"'{one}'" if one else "a blank" for one in each)
        yield Advice(f"only {shown} means censored", status + flags)
    blanks = "; 0, none or a blank is censored" if survivors or "0" in codes else ""
    yield Advice(f"it names causes of failure, each to have its own fit{blanks}", naming(cause=column))


def _check_legend(column: Column, role: str) -> None:
    """A header such as `status (1 = censored)` contradicts the usual coding."""
    reverse = r"1\s*[=:]?\s*(cens|susp|alive)|0\s*[=:]?\s*(fail|event|dead)"
    usual = r"0\s*[=:]?\s*(cens|susp|alive)|1\s*[=:]?\s*(fail|event|dead)"
    if re.search(reverse if role == "status" else usual, column.header.lower()):
        other = naming(**{"censored" if role == "status" else "status": column})
        column.refuse(0, f"is under a header that reverses the usual coding. If that is right, add {other}.")


def _may_not_be_rs_coding(column: Column) -> bool:
    """R reads 1 as censored and 2 as failed. A header can say otherwise, or that these are counts."""
    reverse = r"1\s*[=:]?\s*(fail|event|dead)|2\s*[=:]?\s*(cens|susp|alive)"
    is_count = bare(column.header) in ("failures", "events", "failed")
    return bool(re.search(reverse, column.header.lower())) or is_count


class _Decoder(NamedTuple):
    """`confirmed`: the user gave the column this role. `others` are the columns that have none."""

    column: Column
    role: str
    confirmed: bool
    others: Sequence[Column]

    def refuse(self, codes: set[str], problem: str) -> NoReturn:
        advice = list(codings(self.column, self.others))
        if self.role == "censored" and self.column.rough is not None and not is_two_valued(self.column):
            advice += [
                Advice("it counts the units removed", naming(removed=self.column)),
                Advice("it lists the times of suspensions", naming(suspension=self.column)),
            ]
        self.column.refuse(
            self.column.first(lambda cell: code(cell) in codes),
            f"{problem} {told(advice)} Otherwise name its codes with --failed-value, --right-value, "
            "--left-value and --interval-value.",
        )

    def usual(self, codes: set[str]) -> dict[str, Kind]:
        """A yes means failed under "status", and the reverse under "censored". "either" leaves that open."""
        if (kinds := _by_words(codes)) is not None:
            return kinds
        if self.role == "either" and codes <= YES | NO | {"2", "f"}:
            self.refuse(codes, "may mean failed or censored: both codings are in use under this header.")
        if codes <= YES | NO or codes == {"t", "f"}:
            if not self.confirmed:
                _check_legend(self.column, self.role)
            return {each: Kind((each in YES) == (self.role == "status")) for each in codes}
        if codes <= {"1", "2"} and self.role == "status":
            if not self.confirmed and _may_not_be_rs_coding(self.column):
                self.refuse({"2"}, "has several meanings under this header.")
            return {each: Kind(each == "2") for each in codes}
        first = code(self.column.cells[0])
        expected = next((group for group in (YES | NO, set(_WORDS)) if first in group), set())
        return self.refuse(
            codes - expected or codes,
            "is not a status that is known. Correct it, or say what the column holds.",
        )

    def unnamed(self, codes: set[str], layout: Layout) -> dict[str, Kind]:
        """The codes that no flag names, where a flag names others."""
        if "" in codes:
            self.column.refuse(
                int(np.argmax(self.column.blank)),
                "is a missing status. Fill it in, or delete the row. "
                "If it means censored, add --right-value ''.",
            )
        if layout.failed_value and not layout.right_value:
            return {each: _BETWEEN.get(each, Kind.RIGHT) for each in codes}
        if layout.right_value and not layout.failed_value:
            return {each: _WORDS.get(each, Kind.FAILED) if len(each) > 2 else Kind.FAILED for each in codes}
        # Where −1 is left, 0 is a failure. Where 2 is, 1 is.
        is_open = "-1" in self.column.words and self.role != "censored"
        if codes and not _by_words(codes) and (layout.failed_value or is_open or not codes <= YES | NO):
            self.refuse(codes, "is a code that no flag names.")
        return self.usual(codes)


def _listed(codes: set[str]) -> str:
    shown = " or ".join(f"'{each[:20]}'" for each in sorted(codes)[:_MOST_CODES_SHOWN])
    return shown + (" or others" if len(codes) > _MOST_CODES_SHOWN else "")


def named_codes(layout: Layout) -> dict[str, Kind]:
    named: dict[str, Kind] = {}
    for kind, name in zip(Kind, CODE_LISTS, strict=True):
        for each in map(code, getattr(layout, name)):
            if named.setdefault(each, kind) != kind:
                raise InputError(f"The code '{each}' is given two meanings. Name it with one flag.")
    return named


def read_statuses(
    column: Column, role: str, confirmed: bool, layout: Layout, others: Sequence[Column]
) -> Statuses:
    decoder, named = _Decoder(column, role, confirmed, others), named_codes(layout)
    codes, notes = set(map(code, column.distinct)), list[str]()
    if named:
        failures = {each for each, kind in named.items() if kind != Kind.RIGHT}
        if codes.isdisjoint(failures if layout.failed_value else named):
            flag = next(name for name in ("failed_value", *CODE_LISTS) if getattr(layout, name))
            raise InputError(
                f"--{flag.replace('_', '-')} names no code in {column}, which holds {_listed(column.words)}."
            )
        if absent := named.keys() - codes:
            notes.append(f"No row of {column} has the code {_listed(absent)}.")
        kinds = decoder.unnamed(codes - named.keys(), layout) | named
    else:
        kinds = decoder.usual(codes)
        if "2" in codes:
            notes.append(
                f"The column '{column.name}' is coded 1/2. It is read as R does: 1 censored, 2 failed."
            )
    spelled = {kind: {cell for cell in column.distinct if kinds[code(cell)] == kind} for kind in Kind}
    order = (Kind.FAILED, Kind.LEFT, Kind.INTERVAL, Kind.RIGHT)
    rule = ", ".join(f"{_listed(spelled[kind])} is {_MEANINGS[kind]}" for kind in order if spelled[kind])
    return Statuses(column.each(lambda cell: kinds[code(cell)], int), rule, tuple(notes))
