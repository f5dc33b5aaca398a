"""The law of a unit's own censoring time, to and from text such as "exponential(0.5)"."""

from typing import Any

import jax
from jax import Array

from jaxcens.errors import InputError
from jaxcens.families.catalogue import FROM_ZERO
from jaxcens.families.parameters import Parametric, Positive, Real
from jaxcens.words import Word, parse_word


class Uniform(Parametric):
    low: Real
    high: Positive

    def quantile(self, q: Array) -> Array:
        return self.low + q * (self.high - self.low)


_LAWS: dict[str, Any] = {"uniform": Uniform, **FROM_ZERO}


def censoring_law(given: Any) -> Any:
    """None for no random censoring."""
    if given is None or type(given) in _LAWS.values():
        return given
    if not isinstance(given, str):
        raise InputError(
            f"censor is a built-in law such as 'exponential(0.5)' or 'uniform(0, 3)', not {given!r}. "
            "For a law of your own, write a generator."
        )
    word = parse_word(
        given, "censoring law", {"none": ()} | {x: tuple(law.domains) for x, law in _LAWS.items()}
    )
    if word.name == "uniform" and not 0 <= word.arguments[0] < word.arguments[1]:
        raise InputError(f"In the censoring law '{given}', low must be 0 or more, and below high.")
    return None if word.name == "none" else _LAWS[word.name](*word.arguments)


def spell_law(law: Any) -> str:
    name = next((name for name, kind in _LAWS.items() if type(law) is kind), "none")
    return str(Word(name, tuple(jax.tree.leaves(law))))
