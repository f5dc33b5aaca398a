"""Finding what `file.py:name` refers to."""

import re
import sys
import traceback
import types
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from jaxcens.errors import InputError, unknown
from jaxcens.families.catalogue import built_in_named

# Such as lr(quantile(0.1)=5).
HYPOTHESIS = re.compile(r"(?P<word>[A-Za-z][\w -]*)\((?P<target>.+)=(?P<value>[^=()]*)\)")


class Reference(NamedTuple):
    path: Path
    name: str


def split_reference(text: Any) -> Reference | None:
    """None unless `text` has the form `file.py:name`."""
    is_text = isinstance(text, str) and not HYPOTHESIS.fullmatch(text.strip())
    file, colon, name = text.strip().rpartition(":") if is_text else ("", "", "")
    return Reference(Path(file), name.strip()) if colon and file.lower().endswith(".py") else None


def parts_named(text: str) -> list[str]:
    """The families on either side of each + of a mixture. One that is in a file's path joins nothing."""
    first, *pieces = text.split("+")
    parts = [first]
    for piece in pieces:
        if built_in_named(parts[-1]) or split_reference(parts[-1]):
            parts.append(piece)
        else:
            parts[-1] += f"+{piece}"
    return [x.strip() for part in parts for x in ([part] if split_reference(part) else part.split("+"))]


def only_reference(family: Any) -> Reference | None:
    """None for a mixture, too."""
    return None if isinstance(family, str) and len(parts_named(family)) > 1 else split_reference(family)


def relocated(item: Any, move: Callable[[Path], Path]) -> Any:
    """A reference with its path changed. Anything else stays as it is."""
    if isinstance(item, str) and (test := HYPOTHESIS.fullmatch(item.strip())):
        return f"{test['word']}({relocated(test['target'], move)}={test['value']})"
    if isinstance(item, str) and len(parts := parts_named(item)) > 1 and any(map(split_reference, parts)):
        return "+".join(relocated(part, move) for part in parts)
    reference = split_reference(item)
    return item if reference is None else f"{move(reference.path).as_posix()}:{reference.name}"


def check_named(text: str, what: str) -> None:
    if text.strip().lower().endswith(".py"):
        raise InputError(f"Name the {what} in the file too: '{text}:name'.")


@cache
def _run_file(source: bytes, path: Path) -> types.ModuleType:
    module = types.ModuleType("jaxcens_user_code")
    module.__file__ = str(path)
    # Annotations are resolved through sys.modules. Afterwards the module must not be found there,
    # so that it is sent to Dask workers by value.
    sys.modules[module.__name__] = module
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except Exception as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)
        ]
        line = lines[-1] if lines else getattr(error, "lineno", "?")
        raise InputError(f"{path}, line {line}: {type(error).__name__}: {error}") from None
    finally:
        del sys.modules[module.__name__]
    return module


def look_up(reference: Reference, what: str, suits: Callable[[Any], bool], example: str) -> Any:
    """Run the file, and take the named thing from among those that suit."""
    path, name = reference
    try:
        module = _run_file(path.read_bytes(), path)
    except OSError as error:
        raise InputError(f"Cannot read the {what} file {path}: {error.strerror}. Check the path.") from None
    found = {key: item for key, item in vars(module).items() if suits(item)}
    if not found:
        raise InputError(f"{path} defines no {what}. Write one as: {example}")
    if name not in found:
        raise unknown(f"{what} in {path}", name, found)
    return found[name]


def is_function(item: Any) -> bool:
    return callable(item) and not isinstance(item, type)


def find_function(item: Any, what: str, example: str) -> tuple[Any, str]:
    """A function as it is, or from `file.py:name`, and its name. `example` has a place for that name."""
    if reference := split_reference(item):
        return look_up(reference, what, is_function, example.format(reference.name)), reference.name
    if not is_function(item):
        check_named(str(item), "function")
        raise InputError(f"A {what} is a function, or file.py:name, not {item!r}.")
    return item, getattr(getattr(item, "func", item), "__name__", what)
