"""Names with labels in square brackets, such as `scale[x]` and `slope[volts][wear]`."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from jaxcens.errors import InputError


class Name(NamedTuple):
    base: str
    labels: tuple[str, ...] = ()

    def __str__(self) -> str:
        return self.base + "".join(f"[{label}]" for label in self.labels if label)


def _opening(text: str) -> int | None:
    """The place of the bracket that the last character closes."""
    depth = 0
    for index in reversed(range(len(text))):
        depth += (text[index] == "]") - (text[index] == "[")
        if depth == 0:
            return index
    return None


def split_labels(text: str) -> Name:
    base, labels = text.strip(), []
    while base.endswith("]") and (index := _opening(base)) is not None:
        base, label = base[:index].rstrip(), base[index + 1 : -1]
        labels.append(label.strip())
    return Name(base, tuple(reversed(labels)))


def check_label(label: Any) -> str:
    text = str(label).strip()
    if not text or split_labels(f"name[{text}]") != Name("name", (text,)):
        raise InputError(
            f"'{label}' cannot be a label. Give it some text, with any square brackets in pairs."
        )
    return text


def spelled_as(given: str, choices: Iterable[str]) -> str | None:
    """The choice that is `given`, or else the only one that differs in letter case, or as 1 and 1.0 do."""

    def loosely(label: str) -> str:
        return re.sub(r"(?<![^[])(-?\d+)\.0(?![^]])", r"\1", label.casefold())

    choices = set(choices)
    alike = [choice for choice in choices if loosely(choice) == loosely(given)]
    return given if given in choices else alike[0] if len(alike) == 1 else None


def flattened(values: Mapping[Any, Any]) -> dict[str, Any]:
    """{"scale": {"x": 2}} as {"scale[x]": 2}."""
    flat: dict[str, Any] = {}
    for name, value in values.items():
        if isinstance(value, Mapping):
            flat |= flattened({f"{name}[{label}]": inner for label, inner in value.items()})
        else:
            flat[name] = value
    return flat


def covered_by(given: str, names: Iterable[str]) -> list[str]:
    """The names that have its base and all of its labels."""
    parts, wanted = {name: split_labels(name) for name in names}, split_labels(given)
    base = spelled_as(wanted.base, (part.base for part in parts.values()))
    every_label = [label for part in parts.values() for label in part.labels]
    labels = {spelled_as(label, every_label) for label in wanted.labels}
    return [name for name, part in parts.items() if part.base == base and labels <= set(part.labels)]


def for_each_label(values: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """What is given without a label goes to every label that has nothing of its own.

    An entry that suits none of the names stays as it is, for the caller to refuse.
    """
    names = list(dict.fromkeys(names))
    if not any("[" in name for name in names):
        return dict(values)
    found: dict[str, Any] = {}
    depths: dict[str, int] = {}
    for given, value in flattened(values).items():
        depth = len(split_labels(given).labels)
        for name in covered_by(given, names) or [given]:
            if depths.get(name) == depth:
                raise InputError(f"{name} is given twice. Keep one.")
            if depths.get(name, -1) < depth:
                found[name], depths[name] = value, depth
    return found
