"""Running a study: tasks go out in order, and their tallies are merged and stored in that order."""

import collections
import contextlib
import dataclasses
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from jaxcens.execution.blocks import default_workers, find_devices, on_threads
from jaxcens.studies import cluster
from jaxcens.studies.cells import Cell, cells_of
from jaxcens.studies.folder import (
    Checkpoint,
    claim,
    write_checkpoint,
    write_results,
)
from jaxcens.studies.kept import write_kept
from jaxcens.studies.manifest import Manifest, describe_study, respellings_in
from jaxcens.studies.options import Options
from jaxcens.studies.replication import Sizing, run_task, sizing, task_ranges, warm_up
from jaxcens.studies.results import Results, precision_notes, tabulate
from jaxcens.studies.study import Study
from jaxcens.studies.taking_up import take_up
from jaxcens.studies.tally import Outputs, Tally

_SECONDS_BETWEEN_CHECKPOINTS = 2.0
_WORK_PER_CHECKPOINT = 50


class _Ledger:
    """The state of every cell, and when to store it."""

    def __init__(self, stored: dict[str, Checkpoint], cap: int, manifest: Manifest, options: Options) -> None:
        self._cap, self._manifest, self._options = cap, manifest, options
        self._unsaved: set[str] = set()
        self._due = time.monotonic() + _SECONDS_BETWEEN_CHECKPOINTS
        self.states = {
            identity: state if state.replications == cap else state._replace(rest=None)
            for identity, state in stored.items()
        }
        self.finished = {identity for identity, state in self.states.items() if self._is_finished(state)}
        if reused := sum(state.replications for state in self.states.values()):
            options.on_note(f"Going on from {reused:,} replications already in {options.out}.")
        self._done = sum(self._credit(identity) for identity in self.states)
        self._announce()

    def _is_finished(self, state: Checkpoint) -> bool:
        return state.is_finished(self._cap, self._options.until_mcse)

    def _credit(self, identity: str) -> int:
        return self._cap if identity in self.finished else self.states[identity].replications

    def _announce(self) -> None:
        self._options.on_progress(self._done, self._cap * len(self.states))

    def add(self, cell: Cell, first: int, whole: bool, tally: Tally, outputs: Outputs | None) -> None:
        identity, state = cell.identity, self.states[cell.identity]
        # Tasks that were under way when their cell became precise enough do not count.
        if identity in self.finished:
            return
        if outputs is not None and self._options.out:
            write_kept(self._options.out, cell, first, outputs)
        self._done -= self._credit(identity)
        sums = (state.whole.merged(tally) if state.whole else tally, None) if whole else (state.whole, tally)
        self.states[identity] = Checkpoint(sums[0], sums[1], kept=outputs is not None)
        self._unsaved.add(identity)
        if self._is_finished(self.states[identity]):
            self.finished.add(identity)
        self._done += self._credit(identity)
        self._announce()
        if time.monotonic() > self._due:
            self.save()

    def save(self) -> None:
        start = time.monotonic()
        for identity in self._unsaved if self._options.out else ():
            write_checkpoint(self._options.out, self._manifest, identity, self.states[identity])  # type: ignore[arg-type]
        self._unsaved.clear()
        now = time.monotonic()
        self._due = now + max(_SECONDS_BETWEEN_CHECKPOINTS, _WORK_PER_CHECKPOINT * (now - start))


def _on_this_machine(
    tasks: Iterator[cluster.Task], ahead: list[tuple[Cell, Sizing]], options: Options
) -> Iterator[Any]:
    devices = find_devices(options.device)
    workers = options.workers or default_workers(devices)
    compiler = ThreadPoolExecutor(1)
    try:
        # Later cells compile while earlier ones run.
        for cell, size in ahead[1:] if workers > 1 else ():
            compiler.submit(warm_up, cell, size, devices[0])
        yield from on_threads(
            lambda task, device: run_task(*task, options.keep_replications, device), tasks, devices, workers
        )
    finally:
        compiler.shutdown(cancel_futures=True)


def _compute(cells: list[Cell], sizes: list[Sizing], cap: int, ledger: _Ledger, options: Options) -> None:
    open_cells = [
        (cell, size) for cell, size in zip(cells, sizes, strict=True) if cell.identity not in ledger.finished
    ]
    sent: collections.deque[tuple[Cell, int, bool]] = collections.deque()

    def tasks() -> Iterator[cluster.Task]:
        for cell, size in open_cells:
            for first, stop, whole in task_ranges(ledger.states[cell.identity].replications, cap, size):
                if cell.identity in ledger.finished:
                    break
                sent.append((cell, first, whole))
                yield cell, first, stop, size

    if options.client is None:
        results = _on_this_machine(tasks(), open_cells, options)
    else:
        results = cluster.on_cluster(options.client, tasks(), options.keep_replications, options.device)
    with contextlib.closing(results):  # type: ignore[type-var]
        try:
            for result in results:
                ledger.add(*sent.popleft(), *result)
        finally:
            ledger.save()


def _sizes(cells: list[Cell], options: Options) -> tuple[list[Sizing], dict[str, Any]]:
    """The size of each cell's tasks, and the record of the hardware that sets them."""
    if options.client is not None:
        sizes, kind = cluster.sizes(options.client, cells, options.device)
        return sizes, {"device": kind, "devices": len(options.client.nthreads())}
    devices = find_devices(options.device)
    hardware = {"device": devices[0].device_kind, "devices": len(devices)}
    return [sizing(cell, devices[0]) for cell in cells], hardware


def run_study(study: Study, options: Options) -> Results:
    out, wanted = options.out, options.until_mcse
    respelled = respellings_in(out, study) if out and not options.overwrite else {}
    cells = cells_of(study, respelled)
    sizes, hardware = _sizes(cells, options)
    manifest = describe_study(study, cells, out) | hardware | {"respelled": respelled, "until_mcse": wanted}
    with claim(out, manifest, options.overwrite) if out else contextlib.nullcontext() as old:
        cells, stored, manifest, notes = take_up(study, cells, sizes, manifest, old, options)
        ledger = _Ledger(stored, study.replications, manifest, options)
        _compute(cells, sizes, study.replications, ledger, options)
        tallies = [tally for cell in cells if (tally := ledger.states[cell.identity].total)]
        if wanted and (short := sum(not tally.is_precise(wanted) for tally in tallies)):
            notes.append(
                f"{short} of {len(cells)} cells reached the cap on replications before the precision "
                "asked for."
            )
        skipped = dict.fromkeys(note for cell in cells for note in cell.request.notes)
        notes = [*precision_notes(cells[0].analysis.family, tallies), *notes, *skipped]
        results = tabulate(tallies, manifest | {"complete": True}, out, notes)
        results = dataclasses.replace(results, _study=study)
        if out:
            write_results(out, results)
        options.on_finish(results)
    return results
