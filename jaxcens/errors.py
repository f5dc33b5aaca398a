"""The one error that bad input raises, and the limits that it enforces."""

import contextlib
import difflib
import importlib
from collections.abc import Iterable, Iterator
from types import ModuleType

LIMITS = {
    "bytes in a data file": 200_000_000,
    "bytes in a study file": 5_000_000,
    "rows": 2_000_000,
    "groups on test": 1_000_000_000,
    "failures in a plan": 2_000_000,
    "randomly removable groups": 1_000_000,
    "groups followed one by one": 2_000_000,
    "labels": 32,
    "parameters": 96,
    "steps of stress": 32,
    "parts of a mixture": 4,
    "cells": 10_000,
    "replications": 4_000_000_000,
    "resamples": 1_000_000,
    "draws": 2_000_000,
    "workers": 1_024,
}


class InputError(ValueError):
    """Bad input. The message names the place and the cure."""


class MistakeError(InputError):
    """A fault in a user's function, which the message names."""


class InapplicableError(InputError):
    """A method that is not defined for one target, and may be for others."""


@contextlib.contextmanager
def at_place(place: str) -> Iterator[None]:
    """Put the place, if there is one, before the message of any bad input inside."""
    try:
        yield
    except InputError as error:
        raise (InputError(f"{place}: {error}") if place else error) from None


def check_limit(what: str, count: float) -> None:
    """Refuse a size past its entry in `LIMITS`."""
    if count > LIMITS[what]:
        raise InputError(f"{count:,.0f} {what} is past the limit of {LIMITS[what]:,}. Use fewer.")


def unknown(what: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among the choices, with the nearest one suggested."""
    choices = list(choices)
    nearest = difflib.get_close_matches(str(name).lower(), choices, n=1)
    suggestion = f" Did you mean '{nearest[0]}'?" if nearest else ""
    return InputError(f"Unknown {what} '{name}'.{suggestion} Choose from: {', '.join(choices)}.")


def import_extra(module: str, extra: str, feature: str) -> ModuleType:
    """An optional dependency, or an error that names the extra which brings it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f'{feature} needs the {extra} extra. In a checkout: pip install ".[{extra}]"'
        ) from None
