"""Plain descriptions of the Python objects in a study, so that a change in one is noticed."""

import hashlib
import json
import types
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxcens.families.catalogue import BUILT_IN, family_name

PYTHON_OBJECT = "python:"


def digest(content: Any) -> str:
    data = content if isinstance(content, bytes) else json.dumps(content, sort_keys=True).encode()
    return hashlib.sha256(data).hexdigest()


def _code(item: Any, depth: int = 0) -> Any:
    """What a function or class computes, without where it was written."""
    item = getattr(item, "__wrapped__", getattr(item, "__func__", item))
    if isinstance(item, types.CodeType):
        return [item.co_code.hex(), item.co_names, [_code(constant, depth) for constant in item.co_consts]]
    if isinstance(item, types.FunctionType) and depth < 3:
        used = [cell.cell_contents for cell in item.__closure__ or ()] + list(item.__defaults__ or ())
        used += [item.__globals__[name] for name in item.__code__.co_names if name in item.__globals__]
        own = [value for value in used if getattr(value, "__module__", item.__module__) == item.__module__]
        return [_code(item.__code__), [_code(value, depth + 1) for value in own]]
    if isinstance(item, type) and depth == 0:
        bases = [base for base in item.__mro__[:-1] if not base.__module__.startswith("jaxcens.")]
        return [
            [name, _code(value, 1)]
            for base in bases
            for name, value in sorted(vars(base).items())
            if not name.startswith("__")
        ]
    if isinstance(item, np.ndarray | jax.Array):
        return np.asarray(item).tolist()
    return repr(item) if isinstance(item, int | float | str | None) else type(item).__name__


def plain_data(item: Any) -> Any:
    """`item` as JSON data. An object that JSON cannot hold becomes its name and a digest."""
    if isinstance(item, Mapping):
        return {str(key): plain_data(value) for key, value in item.items()}
    if isinstance(item, list | tuple | np.ndarray):
        return [plain_data(value) for value in item]
    if isinstance(item, int | float | str | None | np.generic):
        return item.item() if isinstance(item, np.generic) else item
    if item in BUILT_IN.values():
        return family_name(item)
    if isinstance(item, type | types.FunctionType):
        return f"{PYTHON_OBJECT}{item.__name__}:{digest(_code(item))[:12]}"
    constants = ", ".join(str(_code(leaf)) for leaf in jax.tree.leaves(item))
    return f"{PYTHON_OBJECT}{type(item).__name__}({constants})"
