"""How many cores this process may use."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _quotas(own_groups: Path, groups: Path) -> Iterator[float]:
    """In cores, for each Linux control group that holds this process. A container has its own as root."""
    lines = own_groups.read_text().splitlines() if own_groups.is_file() else []
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if controllers and "cpu" not in controllers.split(","):
            continue
        # Version 2 names no controller, and has both numbers in one file.
        names = ["cpu.cfs_quota_us", "cpu.cfs_period_us"] if controllers else ["cpu.max"]
        own = PurePosixPath(path.lstrip("/"))
        for folder in (groups / controllers / each for each in (own, *own.parents)):
            # Without a quota the file is missing, or holds "max" or -1.
            with contextlib.suppress(OSError, ValueError):
                quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                if quota > 0:
                    yield quota / period


@functools.cache
def _cores_by_quota() -> float:
    return min(map(math.ceil, _quotas(_OWN_GROUPS, _GROUPS)), default=math.inf)


def available_cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return int(min(allowed, _cores_by_quota()))
