"""Finding a family by its name, or in a user's file."""

import sys
import traceback
import types
from functools import cache
from pathlib import Path

from jaxcens.errors import InputError, unknown
from jaxcens.families.catalogue import BUILT_IN
from jaxcens.families.family import Family
from jaxcens.words import plain

_BY_LETTERS = {name.replace("-", ""): family for name, family in BUILT_IN.items()}


def split_reference(reference: str, folder: Path | None = None) -> tuple[Path, str] | None:
    """The file and the class in `file.py:Name`."""
    file, colon, name = reference.strip().rpartition(":")
    return ((folder or Path()) / file, name) if colon and file.lower().endswith(".py") else None


@cache
def _run_file(source: bytes, path: Path) -> types.ModuleType:
    module = types.ModuleType("jaxcens_user_family")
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


def find_family(family: str | type[Family], folder: Path | None = None) -> type[Family]:
    """A class as it is, a built-in by name, or `file.py:Name` relative to `folder`."""
    if isinstance(family, type) and issubclass(family, Family):
        return family
    if not isinstance(family, str):
        raise InputError(
            f"A family is a name such as 'weibull' or a class such as jc.Weibull, not {family!r}."
        )
    reference = split_reference(family, folder)
    if reference is None:
        if family.lower().endswith(".py"):
            raise InputError(f"Name the class in the file too: '{family}:Name'.")
        if (letters := plain(family).replace("-", "")) not in _BY_LETTERS:
            raise unknown("family", family, BUILT_IN)
        return _BY_LETTERS[letters]
    path, name = reference
    try:
        module = _run_file(path.read_bytes(), path)
    except OSError as error:
        raise InputError(f"Cannot read the family file {path}: {error.strerror}. Check the path.") from None
    families = {
        key: c
        for key, c in vars(module).items()
        if isinstance(c, type) and issubclass(c, Family) and c is not Family
    }
    if not families:
        raise InputError(f"{path} defines no family. Write one as: class {name}(jc.Family).")
    if name not in families:
        raise unknown(f"family in {path}", name, families)
    return families[name]
