"""Histories of stress, to and from text such as "30, 40 at 5, 50 at 8"."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxcens.backend.arrays import Number
from jaxcens.errors import InputError, check_limit
from jaxcens.labels import check_label
from jaxcens.lifetimes.stress import Step
from jaxcens.words import parse_number, spell_number

Steps = tuple[Step, ...]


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


def steps_of(stress: Mapping[str, Any] | None) -> Steps:
    """A step for each time at which any stress changes. A level may be an array, with one for each unit."""
    if not isinstance(stress or {}, Mapping):
        raise InputError(f"stress gives each stress its level, as in {{'volts': 30}}, not {stress!r}.")
    changes = {check_label(name): _changes(name, given) for name, given in (stress or {}).items()}
    starts = sorted({time for each in changes.values() for time in each})
    check_limit("steps of stress", len(starts))
    return tuple(
        Step(start, {name: each[max(t for t in each if t <= start)] for name, each in changes.items()})
        for start in starts
    )


def lengthened(steps: Steps, count: int) -> Steps:
    """The same history in more steps, of which the extra ones take no time."""
    return (*steps, *steps[-1:] * (count - len(steps)))


def spell_steps(steps: Sequence[Step]) -> dict[str, Any]:
    """What `steps_of` reads back as these."""
    spelled = {}
    for name in steps[0].levels if steps else ():
        levels = [np.asarray(step.levels[name], float) for step in steps]
        later = [
            f"{spell_number(float(level))} at {spell_number(step.start)}"
            for step, level, before in zip(steps[1:], levels[1:], levels, strict=False)
            if np.any(level != before)
        ]
        spelled[name] = ", ".join([spell_number(float(levels[0])), *later]) if later else levels[0].tolist()
    return spelled
