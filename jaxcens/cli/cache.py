"""The compiled code that the command line keeps between runs."""

import contextlib
import os
import re
import stat
import warnings
from pathlib import Path
from typing import Any

_UNREADABLE = r"Error reading persistent compilation cache entry for '([\w.-]+)'"


def _private_folder() -> Path | None:
    """What is kept there is run as machine code, so nobody else may be able to write it."""
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxcens"
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if hasattr(os, "getuid"):
        status = folder.stat()
        if status.st_uid != os.getuid():
            return None
        folder.chmod(0o700)
        if status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
            _discard(folder, "*")
    return folder if os.access(folder, os.W_OK) else None


def _discard(folder: Path, function: str) -> None:
    for entry in folder.glob(f"{function}-*-cache"):
        with contextlib.suppress(OSError):
            entry.unlink()


def _repair_on_warning(folder: Path) -> None:
    """JAX warns of an entry that it cannot read, compiles again, and then does not replace the entry."""
    show = warnings.showwarning

    def repair(message: Warning | str, *details: Any, **more: Any) -> None:
        if unreadable := re.match(_UNREADABLE, str(message)):
            _discard(folder, unreadable[1])
        else:
            show(message, *details, **more)

    warnings.filterwarnings("always", _UNREADABLE)
    warnings.showwarning = repair


def keep_compiled_code() -> None:
    """Turn on JAX's persistent cache, before JAX is imported. A user's own setting wins."""
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    try:
        folder = _private_folder()
    except (OSError, RuntimeError):
        return
    if folder is not None:
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
        _repair_on_warning(folder)
