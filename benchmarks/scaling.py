"""How a study's cost grows with cores and replications, and what a result folder and Dask add."""

import contextlib
import importlib.util
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jaxcens as jc
from benchmarks.workloads import WORKLOADS
from jaxcens.studies.run.options import Options
from jaxcens.studies.run.runner import run_study

_REPLICATIONS = 10_000_000
_PEAK = (
    "import resource, sys, jaxcens as jc; from benchmarks.workloads import WORKLOADS; "
    "jc.run(jc.Study(**WORKLOADS['2'].study), replications=int(sys.argv[1])); "
    "print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == 'darwin' "
    "else 2**10))"
)


def _ratios(top: Callable[[], Any], bottom: Callable[[], Any], rounds: int) -> list[float]:
    """Times taken turn about, so that a change in the machine's speed touches both alike."""

    def seconds(work: Callable[[], Any]) -> float:
        start = time.perf_counter()
        work()
        return time.perf_counter() - start

    return [seconds(top) / seconds(bottom) for _ in range(rounds)]


def _python(*arguments: Any) -> str:
    return subprocess.run(
        [sys.executable, *map(str, arguments)], check=True, capture_output=True, text=True
    ).stdout


@contextlib.contextmanager
def _cores(count: int) -> Iterator[None]:
    """Confine every thread of this process, since XLA would spread one worker's work over idle cores."""

    def confine(cores: set[int]) -> None:
        for thread in Path("/proc/self/task").iterdir():
            with contextlib.suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread.name), cores)

    allowed = os.sched_getaffinity(0)
    confine(set(sorted(allowed)[:count]))
    try:
        yield
    finally:
        confine(allowed)


def measure(rounds: int, device: str | None) -> Iterator[tuple[str, list[float] | None]]:
    """Each comparison's name, and its ratio in each round, or None if it is skipped."""
    study = jc.Study(**WORKLOADS["2"].study)

    def run(replications: int = _REPLICATIONS, workers: int = 2, **options: Any) -> None:
        with _cores(workers) if sys.platform == "linux" else contextlib.nullcontext():
            run_study(
                study.replace(replications=replications), Options(workers=workers, device=device, **options)
            )

    def stored() -> None:
        with tempfile.TemporaryDirectory() as folder:
            run(out=Path(folder))

    run()
    yield (
        "speed on two cores / on one",
        _ratios(lambda: run(_REPLICATIONS // 2, 1), lambda: run(_REPLICATIONS // 2), rounds),
    )
    yield "time of ten times the replications", _ratios(run, lambda: run(_REPLICATIONS // 10), rounds)
    peaks = [float(_python("-c", _PEAK, count)) for count in (_REPLICATIONS, 10 * _REPLICATIONS)]
    yield (
        f"peak memory of 100 million / of 10 million ({statistics.mean(peaks):.0f} MB)",
        [peaks[1] / peaks[0]],
    )
    yield "time with checkpoints / without", _ratios(stored, run, rounds)
    if importlib.util.find_spec("distributed") is None:
        yield "time on Dask / in process", None
    else:
        from distributed import Client

        with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
            run(client=client)
            yield (
                "time on Dask / in process",
                _ratios(
                    lambda: run(2 * _REPLICATIONS, client=client), lambda: run(2 * _REPLICATIONS), rounds
                ),
            )
