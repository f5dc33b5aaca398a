"""Reading the manifests of format 1, which knew a user's code by its bytecode or by its file's bytes."""

import re
import types
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np

from jaxcens.studies.spec.fingerprint import PYTHON_OBJECT, digest, plain_data
from jaxcens.studies.spec.study import Study

VERSION = "0.1.0"
_LAWS = {(): "uniform", ("p",): "binomial({p!r})", ("a", "b"): "beta-binomial({a!r}, {b!r})"}
_ADDED_SINCE = ("_stated", "_has_own_formula", "one_peak")


def _bytecode(item: Any, depth: int = 0) -> Any:
    item = getattr(item, "__wrapped__", getattr(item, "__func__", item))
    if isinstance(item, types.CodeType):
        return [item.co_code.hex(), item.co_names, [_bytecode(part, depth) for part in item.co_consts]]
    if isinstance(item, types.FunctionType) and depth < 3:
        used = [cell.cell_contents for cell in item.__closure__ or ()] + list(item.__defaults__ or ())
        used += [item.__globals__[name] for name in item.__code__.co_names if name in item.__globals__]
        own = [value for value in used if getattr(value, "__module__", item.__module__) == item.__module__]
        return [_bytecode(item.__code__), [_bytecode(value, depth + 1) for value in own]]
    if isinstance(item, type) and depth == 0:
        bases = [base for base in item.__mro__[:-1] if not base.__module__.startswith("jaxcens.")]
        return [
            [name, _bytecode(value, 1)]
            for base in bases
            for name, value in sorted(vars(base).items())
            if not name.startswith("__") and name not in _ADDED_SINCE
        ]
    if isinstance(item, np.ndarray | jax.Array):
        return np.asarray(item).tolist()
    return repr(item) if isinstance(item, int | float | str | None) else type(item).__name__


def _objects(item: Any) -> Iterator[Any]:
    if isinstance(item, Mapping | list | tuple):
        for part in item.values() if isinstance(item, Mapping) else item:
            yield from _objects(part)
    elif str(plain_data(item)).startswith(PYTHON_OBJECT):
        yield item


def vouches_for(manifest: dict[str, Any], study: Study) -> bool:
    """Whether a manifest shows that this study's Python objects are the ones that it ran.

    It cannot for a partial or a distribution: it gave all partials one name, and constants no order.
    """
    recorded = str(manifest["format_1"])
    return all(
        isinstance(item, type | types.FunctionType) and f":{digest(_bytecode(item))[:12]}'" in recorded
        for item in _objects([dict(study.lifetime), study.priors, dict(study.measure)])
    )


def respellings(manifest: dict[str, Any], study: Study) -> dict[str, str]:
    """For a truth drawn from a distribution, the spelling that gave its cells their random keys."""

    def parts(spelling: str) -> tuple[str, list[str]]:
        return spelling.partition("(")[0], sorted(re.findall(r"(?<=[( ])-?(?:\d[\d.e+-]*|inf)", spelling))

    ours = [plain_data(item) for item in _objects(study.lifetime.truth)]
    stored = [value for values in manifest["study"]["lifetime"]["truth"].values() for value in values]
    found: dict[str, str] = {}
    for old in {value for value in stored if str(value).startswith(PYTHON_OBJECT)} - set(ours):
        if alike := [new for new in ours if parts(new) == parts(old) and new not in stored]:
            found[alike[0]] = old
    return found


def _law_in_words(removals: Any) -> Any:
    """A removal law given as an object was stored as a table of its parameters."""
    if not isinstance(removals, dict):
        return removals
    return removals["counts"] if "counts" in removals else _LAWS[tuple(removals)].format(**removals)


def _unnamed(item: Any) -> Any:
    if isinstance(item, dict):
        return {key: _unnamed(value) for key, value in item.items()}
    if isinstance(item, list):
        return list(map(_unnamed, item))
    return PYTHON_OBJECT if str(item).startswith(PYTHON_OBJECT) else item


def upgraded(manifest: dict[str, Any]) -> dict[str, Any]:
    """The manifest with the keys of format 2. Its old `fixed`, which seals its checkpoints, is `format_1`."""
    fixed = _unnamed(manifest["fixed"])
    code = fixed.pop("the family's code")
    plans = [
        plan | {"removals": list(map(_law_in_words, plan["removals"]))} for plan in manifest["study"]["plans"]
    ]
    return manifest | {
        "study": manifest["study"] | {"plans": plans},
        "fixed": fixed,
        "format_1": manifest["fixed"],
        "family_file": code if re.fullmatch("[0-9a-f]{64}", code) else None,
        "code": {},
        "earlier_versions": [],
        "respelled": {},
    }
