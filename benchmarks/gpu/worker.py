"""One workload on one card, in a process of its own."""

import contextlib
import json
import sys
import time
from typing import Any

import numpy as np

import jaxcens as jc
from benchmarks.gpu.stand_in import Meter, standing_in
from benchmarks.workloads import WORKLOADS
from jaxcens.backend.execution.devices import power_of_two_within
from jaxcens.errors import LIMITS

_SECONDS, _STRETCHES = 0.4, 7
# The stand-in computes what takes a core this long, within these bounds on the replications.
_NANOSECONDS_COMPUTED, _LANES = 1e9, (256, 2**18)


class _EnoughError(Exception):
    pass


def _for_each_replication(workload: str, meter: Meter) -> list[float]:
    """Nanoseconds of processor time, launches, device bytes and returned bytes, once a long run is under way.

    Each is the median over stretches, so a pause to prepare a retry does not count.
    """
    marks: list[tuple[float, ...]] = []

    def watch(done: int, total: int) -> None:
        if done and (not marks or time.process_time() > marks[-1][1] / 1e9 + _SECONDS):
            marks.append((done, time.process_time_ns(), *meter.counts, meter.returned_bytes))
        if len(marks) > _STRETCHES or done == total:
            raise _EnoughError

    study = jc.Study(**WORKLOADS[workload].study, replications=LIMITS["replications"])
    with contextlib.suppress(_EnoughError):
        jc.run(study, workers=1, progress=watch)
    steps = np.diff(marks, axis=0)
    return np.median(steps[:, 1:] / steps[:, :1], axis=0).tolist()


def record(workload: str, card: str, cpu_ns: float | None = None) -> dict[str, Any]:
    cpu_ns = cpu_ns or _for_each_replication(workload, Meter())[0]
    with standing_in(
        card, int(np.clip(power_of_two_within(_NANOSECONDS_COMPUTED / cpu_ns), *_LANES))
    ) as meter:
        host_ns, launches, device_bytes, returned_bytes = _for_each_replication(workload, meter)
    return {
        "workload": workload,
        "card": card,
        "launches": launches,
        "device_bytes": device_bytes,
        "returned_bytes": returned_bytes,
        "host_ns": host_ns,
        "cpu_ns": cpu_ns,
    }


if __name__ == "__main__":
    print(json.dumps(record(sys.argv[1], sys.argv[2], *map(float, sys.argv[3:]))))
