"""Holding a folder for one process."""

import errno
from pathlib import Path
from typing import Any

import filelock

from jaxcens.errors import InputError

_LOCK, _MARKER = ".jaxcens.lock", ".jaxcens.running"
# What some network file systems answer to `flock`.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


def _acquired(folder: Path) -> Any:
    try:
        return filelock.FileLock(folder / _LOCK).acquire(blocking=False)
    except (NotImplementedError, OSError) as error:
        if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
            raise
    return filelock.SoftFileLock(folder / _MARKER).acquire(blocking=False)


def locked(folder: Path) -> Any:
    """A context manager. The system frees a lock when its process dies, but a mere marker file stays."""
    try:
        return _acquired(folder)
    except filelock.Timeout as error:
        raise InputError(
            f"Another run is writing to {folder}. Wait for it, or choose another --out. "
            f"If that run was killed, and this disk has no file locks, delete {error.lock_file}."
        ) from None
