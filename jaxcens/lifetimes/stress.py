"""Stress rescales time: life is multiplied by exp(slope·(x(stress) − x(use))), and by a law's own factor."""

import functools
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import Number, floating, is_traced
from jaxcens.errors import InputError
from jaxcens.families.parameters import POSITIVE, REAL, Domain
from jaxcens.labels import check_label
from jaxcens.words import parse_word, spell_number

_KELVINS_IN_AN_ELECTRONVOLT = 11604.518


class StressLaw(NamedTuple):
    """x(s), and the levels that it takes. `x(array module, s)` runs on the host too.

    `log_factor(x, x at the use level)` is the logarithm of a further factor of life, which has no parameter.
    """

    x: Callable[[Any, Number], Number]
    levels: Domain
    log_factor: Callable[[Number, Number], Number] | None = None


class _Scale(NamedTuple):
    """A unit of temperature: its degrees in a kelvin, absolute zero in it, and its spellings."""

    degrees: float
    zero: float
    spelled: str

    def arrhenius(self) -> StressLaw:
        energy = _KELVINS_IN_AN_ELECTRONVOLT * self.degrees
        return StressLaw(lambda xp, s: energy / (s - self.zero), Domain(self.zero))

    def eyring(self) -> StressLaw:
        """Its x is proportional to 1/T, so T(use)/T is a ratio of two of them."""
        return self.arrhenius()._replace(log_factor=lambda x, at_use: jnp.log(x / at_use))


_CELSIUS = "°C"
_SCALES = {
    _CELSIUS: _Scale(1, -273.15, "c|celsius|centigrade"),
    "K": _Scale(1, 0, "k|kelvins?"),
    "°F": _Scale(1.8, -459.67, "f|fahrenheit"),
}
# By their word and their unit.
_LAWS = {
    ("linear", ""): StressLaw(lambda xp, s: s, REAL),
    ("power", ""): StressLaw(lambda xp, s: xp.log(s), POSITIVE),
}
_LAWS |= {("arrhenius", unit): scale.arrhenius() for unit, scale in _SCALES.items()}
_LAWS |= {("eyring", unit): scale.eyring() for unit, scale in _SCALES.items()}
_LEVEL_WITH_A_UNIT = re.compile(
    r"(\s*(?:arrhenius|eyring)\s*\(.*[\d.])\s*([^\d.()\s][^\d()]*)\)\s*", re.IGNORECASE
)


def _unit_in(text: str) -> str | None:
    """The unit of temperature that a text names, as `Temp (K)`, `temp_degF` and `TempK` do."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower().replace("℃", " c").replace("℉", " f")
    for word in reversed(re.findall(r"[a-z]+", spaced)):
        for unit, scale in _SCALES.items():
            if re.fullmatch(f"(t|temp)?(o|deg|degrees?)?({scale.spelled})", word) and word != "of":
                return unit
    return None


def without_default_units(name: str) -> str:
    """A model's name as folders store it, and as it seeds their streams. There °C goes unsaid."""
    return re.sub(rf"(arrhenius\([^()]*) {_CELSIUS}\)", r"\1)", name)


def with_default_units(name: str) -> str:
    return re.sub(r"(arrhenius\([^() ]*)\)", rf"\1 {_CELSIUS})", name)


class Stress(NamedTuple):
    """`unit` is that of a temperature, for the use level and the data alike."""

    name: str
    law: str
    use: float
    unit: str = ""

    @classmethod
    def parse(cls, name: str, text: str) -> "Stress":
        unit: str | None = _CELSIUS
        if isinstance(text, str) and (match := _LEVEL_WITH_A_UNIT.fullmatch(text)):
            text, unit = f"{match[1]})", _unit_in(match[2])
            if unit is None:
                raise InputError(f"The stress {name} has the unit '{match[2].strip()}'. Write C, K or F.")
        word = parse_word(text, f"law for the stress {name}", {law: ("use level",) for law, _ in _LAWS})
        stress = cls(
            check_label(name), word.name, word.arguments[0], "" if (word.name, "") in _LAWS else str(unit)
        )
        stress.check(stress.use)
        return stress

    @property
    def rule(self) -> StressLaw:
        return _LAWS[self.law, self.unit]

    def _with_level(self, level: float, unit: str) -> str:
        return f"{self.law}({f'{spell_number(level)} {unit}'.strip()})"

    def __str__(self) -> str:
        return f"{self.name} = {self._with_level(self.use, self.unit)}"

    def check(self, level: float) -> None:
        self.rule.levels.check(f"Under the {self.law} law, {self.name}", level)

    def check_history(self, level: float, rate: float) -> None:
        """A level, and the rate at which a ramp moves it."""
        if rate < 0 and self.rule.levels.low is not None:
            raise InputError(
                f"A falling ramp takes {self.name} out of the {self.law} law's range. Use steps."
            )
        if not (rate > 0 and level == self.rule.levels.low):
            self.check(level)

    def check_header(self, header: str) -> None:
        """Refuse a temperature whose data are headed with another unit."""
        if self.unit and (unit := _unit_in(header)) not in (None, self.unit):
            ours, theirs = _SCALES[self.unit], _SCALES[str(unit)]
            converted = round((self.use - ours.zero) / ours.degrees * theirs.degrees + theirs.zero, 6)
            same, other = (self._with_level(level, str(unit).lstrip("°")) for level in (self.use, converted))
            raise InputError(
                f"'{header}' is in {unit}, but the use level {self.use:g} is read in {self.unit}. If it is "
                f"{self.use:g} {unit}, write {same}. If it is {self.use:g} {self.unit}, write {other}."
            )

    def excess(self, level: Number, xp: Any = jnp) -> Number:
        """x(level) − x(use), which is exactly 0 at the use level."""
        x = functools.partial(self.rule.x, xp)
        excess = x(level) - x(self.use)
        # A plain 0 would have no slope.
        return xp.where(
            level == self.use, excess - lax.stop_gradient(excess) if is_traced(level) else 0, excess
        )

    def log_pace(self, slope: Number, excess: Number) -> Number:
        """How much faster than at the use level a unit ages, as a logarithm."""
        if self.rule.log_factor is None:
            return -slope * excess
        at_use = self.rule.x(jnp, self.use)
        return -slope * excess - self.rule.log_factor(at_use + excess, at_use)


class Step(NamedTuple):
    """From `start` on, each stress stands at its level. The first step starts at 0.

    A stress that has a rate is on a ramp: level + rate·t, in every step alike.
    """

    start: Number
    levels: dict[str, Number]
    rates: dict[str, Number]

    def level_at(self, name: str, t: Number) -> Number:
        return self.levels[name] + self.rates[name] * t if name in self.rates else self.levels[name]

    def steady_excess(self, stress: Stress) -> Number:
        """0 for a stress on a ramp, whose ageing the ramp's own clock counts."""
        level = self.levels[stress.name]
        return 0 * level if stress.name in self.rates else stress.excess(level)


def time_spent(t: Array, starts: Sequence[Number]) -> list[Array]:
    """How much of the time up to t lies in each step."""
    reached: list[Number] = [jnp.minimum(t, start) for start in starts[1:]]
    return [end - begin for begin, end in zip([0, *reached], [*reached, t], strict=True)]


def in_force(t: Array, starts: Sequence[Number], values: Sequence[Number]) -> Array:
    """The value of the step that holds t. A step's start belongs to the step before."""
    value = floating(values[0])
    for start, later in zip(starts[1:], values[1:], strict=True):
        value = jnp.where(t > start, later, value)
    return value
