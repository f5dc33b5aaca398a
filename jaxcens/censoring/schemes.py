"""Removal schemes and laws, to and from text."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxcens.censoring.removals import AtTimes, BetaBinomial, Binomial, DiscreteUniform, Removals, Scheme
from jaxcens.censoring.symbols import has_symbols, runs_in_symbols
from jaxcens.censoring.timetable import spell_entries
from jaxcens.errors import InputError, check_limit
from jaxcens.words import Word, parse_word, spell_runs

_LAWS: dict[str, type[Binomial | DiscreteUniform | BetaBinomial]] = {
    "binomial": Binomial,
    "uniform": DiscreteUniform,
    "beta-binomial": BetaBinomial,
}
_NAMES = ("first", "middle", "last", "even")
_WORDS = dict.fromkeys(_NAMES, ()) | {name: tuple(law.domains) for name, law in _LAWS.items()}
_RUN = re.compile(r"([0-9]{1,18})(?:[*^]\{?([0-9]{1,18})\}?)?")


def parse_scheme(text: str) -> np.ndarray:
    """The counts in `"3, 0*4, 2"` or `"(3, 0^4, 2)"`."""
    tight = re.sub(r" ?([*^,]) ?", r"\1", " ".join(text.strip().strip("()[]").split()))
    runs = []
    for part in re.split(r"[, ]", tight):
        match = _RUN.fullmatch(part)
        if match is None:
            raise InputError(
                f"removals: cannot read '{part[:40]}' in '{text[:60]}'. "
                "Write whole numbers, with * to repeat one: '3, 0*4, 2'."
            )
        runs.append((int(match[1]), int(match[2] or 1)))
    check_limit("failures in a plan", sum(repeats for _, repeats in runs))
    check_limit("groups on test", sum(count * repeats for count, repeats in runs))
    return np.repeat(*np.array(runs).T)


def parse_removals(text: str) -> Removals | str:
    """A scheme, a law, or the text of a scheme that still needs n and m: its name, or its symbols."""
    if has_symbols(text) and not text.strip().lower().startswith(tuple(_LAWS)):
        return " ".join(text.split())
    if not text.strip()[:1].isalpha():
        return Scheme(parse_scheme(text))
    word = parse_word(text, "removals", _WORDS)
    return _LAWS[word.name](*word.arguments) if word.name in _LAWS else word.name


def named_scheme(name: str, n: int, m: int) -> np.ndarray:
    if name not in _NAMES:
        return np.repeat(*np.array(runs_in_symbols(name, n, m)).T)
    if name == "even":
        return np.diff(np.arange(m + 1) * (n - m) // m)
    counts = np.zeros(m, int)
    counts[{"first": 0, "middle": (m - 1) // 2, "last": -1}[name]] = n - m
    return counts


def spell_scheme(counts: Iterable[float]) -> str:
    return spell_runs(str(int(count)) for count in counts)


def spell_removals(removals: Removals) -> str:
    if isinstance(removals, Scheme):
        return spell_scheme(np.asarray(removals.counts))
    if isinstance(removals, AtTimes):
        return spell_entries(removals)
    name = next(name for name, law in _LAWS.items() if isinstance(removals, law))
    return str(Word(name, tuple(removals.parameters.values())))


def check_is_as_named(removals: Removals) -> None:
    """A study and a bootstrap rebuild a law from its name, which would lose what a subclass has changed."""
    kind: Any = type(removals)
    for law in (law for law in _LAWS.values() if issubclass(kind, law)):
        if kind.draw is not law.draw or list(kind.domains) != list(law.domains):
            raise InputError(
                f"The removal law {type(removals).__name__} changes {law.__name__}, and only the built-in "
                "laws can be stored or replayed. Use one of those, or call jc.simulate inside jc.replicate."
            )
