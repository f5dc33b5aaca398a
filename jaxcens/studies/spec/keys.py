"""Changing a study's keys by their dotted names, such as `lifetime.truth.scale`."""

import re
import tomllib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pydantic

from jaxcens.errors import InputError
from jaxcens.labels import flattened
from jaxcens.words import plain

# A step is a quoted name, a number in brackets, or a name with any labels in brackets.
_STEP = re.compile(r'"([^"]+)"|\[(\d+)\]|([^."\[\]]+(?:\[(?!\d+\]\.)[^\]]*\])*)')
_PLANS = re.compile(r"^plans\[(\d+)\]$")


def with_python_numbers(item: Any) -> Any:
    if isinstance(item, dict):
        return {key: with_python_numbers(value) for key, value in item.items()}
    if type(item) in (list, tuple):
        return type(item)(map(with_python_numbers, item))
    return item.item() if isinstance(item, np.generic) else item


def _steps(key: str) -> list[str]:
    key = _PLANS.sub(r"plans.\1", key.strip())
    if _STEP.sub("", key).strip(".") or ".." in key or key.startswith(".") or key.endswith(".") or not key:
        raise InputError(f"'{key}' is not a key. Join names with dots, as in lifetime.truth.scale.")
    return ["".join(groups).strip() for groups in _STEP.findall(key)]


def _in_a_list(tables: list[Any], steps: list[str], value: Any, key: str) -> list[Any]:
    """A number chooses one of the tables, counted from 1. Without one, all of them change."""
    if not steps[0].isdecimal():
        return [_changed(table, steps, value, key) for table in tables]
    if not 1 <= (number := int(steps[0])) <= len(tables):
        raise InputError(f"{key}: there is no table {number}. Give a number from 1 to {len(tables)}.")
    return [*tables[: number - 1], _changed(tables[number - 1], steps[1:], value, key), *tables[number:]]


def _changed(table: Any, steps: list[str], value: Any, key: str) -> Any:
    if not steps:
        return value
    if isinstance(table, list):
        return _in_a_list(table, steps, value, key)
    name, *rest = steps
    if isinstance(table, pydantic.BaseModel):
        name = name if name in dict(table) else plain(name).replace("-", "_")
        table = dict(table)
        if name == "truth" and len(rest) > 1 and not rest[0].isdecimal():
            rest = list(flattened({rest[0]: _changed(None, rest[1:], 0, key)}))
    if not isinstance(table, Mapping | None):
        raise InputError(
            f"{key}: '{name}' is under a key that holds a value, and not a table. Set that key whole."
        )
    table = dict(table or {})
    return table | {name: _changed(table.get(name), rest, value, key)}


def with_keys(study: pydantic.BaseModel, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The study's keys after the changes, which are made in order."""
    keys = dict(study)
    for key, value in changes.items():
        keys = _changed(keys, _steps(key), value, key)
    return keys


def parse_setting(text: str) -> tuple[str, Any]:
    """KEY=VALUE, where the value is TOML. A shell takes quotes away, so plain words need none."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f"--set takes KEY=VALUE, such as lifetime.truth.scale=5, not '{text}'.")
    try:
        (parsed,) = tomllib.loads(f"value = {value}").values()
    except (ValueError, RecursionError):
        if value[0] in "[{\"'":
            raise InputError(
                f"--set {key}: {value} is not valid TOML. Text in a list or a table needs quotes, and so "
                """does the whole setting, as in --set 'measure.estimators=["mle", "mps"]'."""
            ) from None
        return key, value
    return key, parsed
