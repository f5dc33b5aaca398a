"""The folder in which compiled code is kept between processes."""

import contextlib
import os
import stat
from pathlib import Path

MOST_BYTES = 2**29


def discard(folder: Path, function: str) -> None:
    """Delete the entries of the functions whose names match."""
    for entry in folder.glob(f"{function}-*-cache"):
        with contextlib.suppress(OSError):
            entry.unlink()


def trim(folder: Path) -> None:
    """Delete the entries that were used longest ago, until the rest fit in `MOST_BYTES`."""
    entries = []
    for entry in folder.glob("*-cache"):
        # Another process may be trimming too.
        with contextlib.suppress(OSError):
            status = entry.stat()
            entries.append((max(status.st_atime, status.st_mtime), status.st_size, entry))
    held = 0
    for _, size, entry in sorted(entries, reverse=True):
        held += size
        if held > MOST_BYTES:
            with contextlib.suppress(OSError):
                entry.unlink()


def _made_private() -> Path | None:
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxcens"
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if hasattr(os, "getuid"):
        status = folder.stat()
        if status.st_uid != os.getuid():
            return None
        folder.chmod(0o700)
        if status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
            discard(folder, "*")
    return folder if os.access(folder, os.W_OK) else None


def private_folder() -> Path | None:
    """What is kept there is run as machine code, so nobody else may be able to write it."""
    try:
        return _made_private()
    except (OSError, RuntimeError):
        return None
