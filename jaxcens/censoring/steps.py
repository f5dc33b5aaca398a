"""Histories of stress, to and from text such as "30, 40 at 5, 50 at 8" and "ramp(0, 4)"."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcens.backend.arrays import Number, is_traced
from jaxcens.errors import InputError, check_limit
from jaxcens.labels import check_label
from jaxcens.lifetimes.stress import Step
from jaxcens.words import Word, parse_number, parse_word, spell_number

Steps = tuple[Step, ...]
_RAMP = {"ramp": ("level at time 0", "rise in a unit of time")}


def _parsed(name: str, text: str) -> dict[float, Number]:
    place, changes = f"The steps of {name}", dict[float, Number]()
    for part in text.split(","):
        level, *start = re.split(r"at|@", part, flags=re.IGNORECASE, maxsplit=1)
        time = parse_number(start[0], place) if start else 0.0
        if time <= max(changes) if changes else time != 0:
            raise InputError(
                f"{place}: cannot read '{part.strip()}'. Give the first level, and then each new level "
                "with its time, in order: '30, 40 at 5, 50 at 8'."
            )
        changes[time] = parse_number(level, place)
    return changes


def _changes(name: str, given: Any) -> dict[float, Number]:
    """The level from each time on."""
    if isinstance(given, str):
        return _parsed(name, given)
    if isinstance(given, jax.Array):
        return {0.0: given}
    levels = np.asarray(given)
    if levels.dtype.kind not in "iuf" or levels.ndim > 1 or not np.isfinite(levels).all():
        raise InputError(
            f"The stress {name} must be a number, or steps such as '30, 40 at 5', not {str(given)[:40]}."
        )
    return {0.0: levels.astype(float) if levels.ndim else float(levels)}


def _are_pairs(given: Any) -> bool:
    return (
        isinstance(given, list | tuple)
        and bool(given)
        and all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in given)
    )


def _history(name: str, given: Any) -> list[tuple[Number, Number]]:
    """Each level, after the time at which it starts."""
    if not _are_pairs(given):
        return list(_changes(name, given).items())
    starts = [start if is_traced(start) else float(start) for start, _ in given]
    known = [start for start in starts if not is_traced(start)]
    if is_traced(starts[0]) or starts[0] != 0 or not all(np.diff(known) > 0):
        raise InputError(
            f"The steps of {name} need times that rise from 0, each with its level: [(0, 30), (5, 40)]."
        )
    return [(start, _changes(name, level)[0.0]) for start, (_, level) in zip(starts, given, strict=True)]


def _level_from(start: Number, history: list[tuple[Number, Number]]) -> Number:
    level = history[0][1]
    for time, later in history[1:]:
        has_begun = start >= time
        level = jnp.where(has_begun, later, level) if is_traced(has_begun) else later if has_begun else level
    return level


def steps_of(stress: Mapping[str, Any] | None) -> Steps:
    """A step for each time at which any stress changes. A level may be an array, with one for each unit."""
    if not isinstance(stress or {}, Mapping):
        raise InputError(f"stress gives each stress its level, as in {{'volts': 30}}, not {stress!r}.")
    given, rates = {check_label(name): x for name, x in (stress or {}).items()}, dict[str, Number]()
    for name, text in given.items():
        if isinstance(text, str) and text.strip().lower().startswith("ramp"):
            given[name], rates[name] = parse_word(text, f"history of {name}", _RAMP).arguments
    histories = {name: _history(name, each) for name, each in given.items()}
    times = [time for history in histories.values() for time, _ in history[1:]]
    later = list(jnp.sort(jnp.array(times))) if is_traced(times) else sorted(set(times))
    starts = [0.0, *later] if histories else []
    check_limit("steps of stress", len(starts))
    return tuple(
        Step(start, {name: _level_from(start, each) for name, each in histories.items()}, rates)
        for start in starts
    )


def _lengthened(steps: Steps, count: int) -> Steps:
    """The same history in more steps, of which the extra ones take no time."""
    return (*steps, *steps[-1:] * (count - len(steps)))


def in_one_form(histories: Sequence[Steps]) -> list[Steps]:
    """The same histories in one form: with as many steps, and with a rate wherever any has one."""
    most = max(map(len, histories))
    ramped = {name for steps in histories for step in steps for name in step.rates}

    def with_rates(steps: Steps) -> Steps:
        for name in ramped - steps[0].rates.keys():
            if any(
                not is_traced(x.levels[name]) and np.any(x.levels[name] != steps[0].levels[name])
                for x in steps
            ):
                raise InputError(f"{name} is on a ramp in one sample and in steps in another. Use one kind.")
        return tuple(
            x._replace(rates={name: x.rates.get(name, 0 * x.levels[name]) for name in ramped}) for x in steps
        )

    return [_lengthened(with_rates(steps) if ramped and steps else steps, most) for steps in histories]


def has_ramps(steps: Sequence[Step]) -> bool:
    return any(step.rates for step in steps)


def spell_steps(steps: Sequence[Step]) -> dict[str, Any]:
    """What `steps_of` reads back as these."""
    spelled = {}
    for name in steps[0].levels if steps else ():
        levels = [np.asarray(step.levels[name], float) for step in steps]
        if np.any(rate := steps[0].rates.get(name, 0)):
            spelled[name] = str(Word("ramp", (float(levels[0]), float(rate))))
            continue
        later = [
            f"{spell_number(float(level))} at {spell_number(step.start)}"
            for step, level, before in zip(steps[1:], levels[1:], levels, strict=False)
            if np.any(level != before)
        ]
        spelled[name] = ", ".join([spell_number(float(levels[0])), *later]) if later else levels[0].tolist()
    return spelled
