"""Words such as `linex(-1)` and `gamma(1, 2)`. They are parsed, never evaluated."""

import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from jaxcens.errors import InputError, unknown

_WORD = re.compile(r"([A-Za-z][\w -]*)(?:\(([^()]*)\))?")


class Word(NamedTuple):
    name: str
    arguments: tuple[float, ...] = ()

    def __str__(self) -> str:
        listed = ", ".join(map(spell_number, self.arguments))
        return f"{self.name}({listed})" if self.arguments else self.name


def spell_number(number: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(number) + 0.0).removesuffix(".0")


def spell_runs(entries: Iterable[str]) -> str:
    """A list in which an entry that comes three or more times running is written as `0*4`."""
    parts = []
    for entry, run in itertools.groupby(entries):
        repeats = len(list(run))
        parts += [f"{entry}*{repeats}"] if repeats > 2 else [entry] * repeats
    return ", ".join(parts)


def in_a_sentence(items: Iterable[str]) -> str:
    """As in "a, b and c"."""
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def plain(name: str) -> str:
    """A name without its letter case and its choice of separator."""
    return re.sub(r"[\s_-]+", "-", name.strip().lower())


def parse_number(text: str, place: str) -> float:
    try:
        number = float(text.replace("−", "-"))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{place}: '{text.strip()}' is not a finite number. Write one such as 1.5.")
    return number


def parse_word(text: str, what: str, signatures: Mapping[str, Sequence[str]]) -> Word:
    """Read `name` or `name(number, ...)`. `signatures` names the arguments of each allowed word."""
    match = _WORD.fullmatch(text.strip()) if isinstance(text, str) else None
    names = {plain(name): name for name in signatures}
    if match is None or plain(match[1]) not in names:
        spelled = [f"{name}({', '.join(args)})" if args else name for name, args in signatures.items()]
        raise unknown(what, text, spelled)
    name = names[plain(match[1])]
    given = match[2].split(",") if (match[2] or "").strip() else []
    if len(given) != len(signatures[name]):
        form = f"{name}({', '.join(signatures[name])})" if signatures[name] else name
        raise InputError(f"The {what} '{text}' has the wrong number of arguments. Write it as {form}.")
    return Word(name, tuple(parse_number(part, f"The {what} '{text}'") for part in given))


def printable(text: str) -> str:
    """A user's text on one line, without the control characters that steer a terminal."""
    return "".join(character if character.isprintable() else " " for character in text)
