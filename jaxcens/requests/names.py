"""Lists and names as users write them."""

from collections.abc import Iterable, Mapping
from typing import Any

from jaxcens.errors import InputError, unknown
from jaxcens.labels import for_each_label


def listed(items: Any) -> list[Any]:
    return [items] if isinstance(items, str) or not isinstance(items, Iterable) else list(items)


def by_parameter(values: Mapping[str, Any], names: Iterable[str], what: str) -> dict[str, Any]:
    """`values` under the parameters' own names, whatever their letter case. See also `for_each_label`."""
    spelled = {name.lower(): name for name in names} | {name: name for name in names}
    named = {}
    for given, value in for_each_label(values, spelled.values()).items():
        name = spelled.get(given.strip(), spelled.get(given.strip().lower()))
        if name is None:
            raise unknown(what, given, dict.fromkeys(spelled.values()))
        if name in named:
            raise InputError(f"The {what} {name} is given twice. Keep one.")
        named[name] = value
    return named
