"""The compiled code that the command line keeps between runs."""

import os
import re
import warnings
from pathlib import Path
from typing import Any

from jaxcens.cache_folder import discard, private_folder, trim

_UNREADABLE = r"Error reading persistent compilation cache entry for '([\w.-]+)'"


def _repair_on_warning(folder: Path) -> None:
    """JAX warns of an entry that it cannot read, compiles again, and then does not replace the entry."""
    show = warnings.showwarning

    def repair(message: Warning | str, *details: Any, **more: Any) -> None:
        if unreadable := re.match(_UNREADABLE, str(message)):
            discard(folder, unreadable[1])
        else:
            show(message, *details, **more)

    warnings.filterwarnings("always", _UNREADABLE)
    warnings.showwarning = repair


def keep_compiled_code() -> None:
    """Turn on JAX's persistent cache, before JAX is imported. A user's own setting wins."""
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    if (folder := private_folder()) is not None:
        os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
        _repair_on_warning(folder)
        trim(folder)


def leave_kept_code_alone() -> None:
    import jax

    jax.config.update("jax_enable_compilation_cache", False)
