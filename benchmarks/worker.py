"""One tool on one workload, in a process of its own. An empty line marks its first result."""

import contextlib
import importlib
import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.peers import PEERS
from benchmarks.workloads import CHECKED, WORKLOADS

_SECONDS, _STRETCHES = 0.7, 9
_SAMPLES_CHECKED = 8


def _timed(run: Callable[[int], Any], replications: int) -> float:
    start = time.perf_counter()
    run(replications)
    return time.perf_counter() - start


class _EnoughError(Exception):
    pass


def _under_way(workload: str, device: str | None, prepared: float) -> dict[str, float]:
    """A long run's wait for its first replications, and its pace after that.

    The pace is the median over stretches, so a pause to prepare a retry does not count. `prepared` is what
    the first, small run spent on code that this one uses again.
    """
    import jaxcens as jc
    from jaxcens.errors import LIMITS

    start, marks = time.perf_counter(), list[tuple[float, int]]()

    def watch(done: int, total: int) -> None:
        if done and (not marks or time.perf_counter() > marks[-1][0] + _SECONDS):
            marks.append((time.perf_counter(), done))
        if len(marks) > _STRETCHES:
            raise _EnoughError

    study = jc.Study(**WORKLOADS[workload].study, replications=LIMITS["replications"])
    with contextlib.suppress(_EnoughError):
        jc.run(study, workers=1, device=device, progress=watch)
    seconds, counts = np.diff(marks, axis=0).T
    return {"compile": prepared + marks[0][0] - start, "each": float(np.median(seconds / counts))}


def _causes(sample: Any) -> list[Any]:
    return [] if getattr(sample, "cause", None) is None else [sample.cause]


def _save_reference(workload: str, device: str | None, file: Path) -> None:
    """A few samples, with jaxcens's estimates from the same code that is timed."""
    import jax

    import jaxcens as jc
    from jaxcens.backend.execution.devices import find_devices
    from jaxcens.errors import LIMITS
    from jaxcens.studies.run import tasks
    from jaxcens.studies.run.pilot import has_several_peaks
    from jaxcens.studies.run.routes import routes_of
    from jaxcens.studies.spec.cells import cells_of

    (cell,), on = cells_of(jc.Study(**WORKLOADS[workload].study)), find_devices(device)[0]
    (route,) = routes_of([cell], LIMITS["replications"], on)
    cell = cell if has_several_peaks(cell, route, on) else cell.changed(one_peak=True)
    indices = np.arange(_SAMPLES_CHECKED)
    outputs = tasks.replications(cell, indices, route, on).results
    values = {names[:2]: result.numbers[0] for names, result in zip(cell.names, outputs, strict=True)}
    with jax.enable_x64(True):
        keys = [jax.random.fold_in(cell.part([0]).key, i) for i in range(_SAMPLES_CHECKED)]
        samples = [cell.scenario.generate(key)[1] for key in keys]
        columns = [[s.time, s.failed, s.failed + s.censored, *_causes(s)] for s in samples]
    np.savez(
        file, samples=columns, estimates=np.column_stack([values[pair] for pair in CHECKED[workload][0]])
    )


def _disagreement(peer: Any, workload: str, file: Path) -> float:
    reference = np.load(file)
    theirs = [
        peer.estimate(workload, *np.ascontiguousarray(sample[:, sample[2] > 0]))
        for sample in reference["samples"]
    ]
    return float(np.max(np.abs(theirs / reference["estimates"] - 1)))


def main(tool: str, workload: str, folder: str, device: str | None = None) -> None:
    reference = Path(folder, f"{workload}.npz")
    if tool == "jaxcens":
        import jaxcens as jc

        study = jc.Study(**WORKLOADS[workload].study)

        def run(replications: int) -> Any:
            return jc.run(study, replications=replications, workers=1, device=device)

    else:
        try:
            peer = importlib.import_module(f"benchmarks.peers.{PEERS[tool][0]}")
        except ImportError as error:
            print(json.dumps({"skipped": str(error)}))
            return

        def run(replications: int) -> Any:
            return peer.run(workload, replications)

    count = WORKLOADS[workload].first_run
    first = _timed(run, count)
    print(flush=True)
    seconds = _timed(run, count)
    figures = {"compile": max(first - seconds, 0)}
    if tool == "jaxcens":
        figures = _under_way(workload, device, figures["compile"])
    else:
        while seconds < _SECONDS:
            count *= int(np.clip(1.5 * _SECONDS / seconds, 2, 50))
            seconds = _timed(run, count)
        figures["each"] = seconds / count
    if tool != "jaxcens":
        figures["disagreement"] = _disagreement(peer, workload, reference)
    elif workload in CHECKED and not reference.exists():
        _save_reference(workload, device, reference)
    print(json.dumps(figures))


if __name__ == "__main__":
    main(*sys.argv[1:])
