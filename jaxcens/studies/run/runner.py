"""Running a study: tasks go out in order, and their tallies are merged and stored in that order."""

import collections
import contextlib
import dataclasses
import itertools
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

from jaxcens.backend.execution.devices import default_workers, find_devices, stray_arrays_on_the_cpu
from jaxcens.backend.execution.threads import on_threads
from jaxcens.backend.plain import fallback_notes, plainly
from jaxcens.studies.run.bundles import Bundle, Task, in_bundles
from jaxcens.studies.run.options import Options
from jaxcens.studies.run.precompile import Job, first_shared_blocks, precompiling
from jaxcens.studies.run.resume import Work, resume
from jaxcens.studies.run.routes import PLAIN_SIGNATURE, Route, routes_of, task_ranges
from jaxcens.studies.run.spot_check import mismatch_note, record_of, spot_checks, trace_checks
from jaxcens.studies.run.summing import run_tasks
from jaxcens.studies.spec.cell import Cell
from jaxcens.studies.spec.cells import Origins, cells_of
from jaxcens.studies.spec.study import Study
from jaxcens.studies.store.folder import Checkpoint, begin, claim, write_checkpoint, write_results
from jaxcens.studies.store.kept import write_kept
from jaxcens.studies.store.manifest import Manifest, describe_study, origins_in
from jaxcens.studies.store.results import Results, listed_cells, precision_notes, tabulate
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
        self.states[identity] = Checkpoint(sums[0], sums[1], outputs is not None, route=state.route)
        self._unsaved.add(identity)
        if self._is_finished(self.states[identity]):
            self.finished.add(identity)
        self._done += self._credit(identity)
        self._announce()
        if time.monotonic() > self._due:
            self.save()

    def restart(self, identity: str, route: list[list[int]]) -> None:
        self._done -= self._credit(identity)
        self.finished.discard(identity)
        self.states[identity] = Checkpoint(kept=self._options.keep_replications, route=route)
        self._unsaved.add(identity)

    def save(self) -> None:
        start = time.monotonic()
        for identity in self._unsaved if self._options.out else ():
            write_checkpoint(self._options.out, self._manifest, identity, self.states[identity])  # type: ignore[arg-type]
        self._unsaved.clear()
        now = time.monotonic()
        self._due = now + max(_SECONDS_BETWEEN_CHECKPOINTS, _WORK_PER_CHECKPOINT * (now - start))


def _on_this_machine(
    tasks: Iterator[Task], to_precompile: list[tuple[Cell, Route]], options: Options
) -> Iterator[Any]:
    devices = find_devices(options.device)
    workers = options.workers or default_workers(devices)
    # Later parts and cells compile while earlier ones do, or run.
    to_precompile = to_precompile if workers > 1 else []
    to_check = [cell for cell, route in to_precompile if not route.is_plain]
    jobs: list[Job] = [partial(trace_checks, to_check), *first_shared_blocks(to_precompile, devices[0])]

    def work(bundle: Bundle, device: Any) -> list[Any]:
        return run_tasks(*bundle, options.keep_replications, device)

    bundles = in_bundles(tasks, lambda route: route.tasks_in_a_call, lambda: workers)
    with (
        precompiling(to_precompile, devices[0], jobs),
        contextlib.closing(on_threads(work, bundles, devices, workers)) as results,  # type: ignore[type-var]
    ):
        yield from itertools.chain.from_iterable(results)


def _compute(cells: list[Cell], routes: list[Route], cap: int, ledger: _Ledger, options: Options) -> None:
    open_cells = [
        (cell, route)
        for cell, route in zip(cells, routes, strict=True)
        if cell.identity not in ledger.finished
    ]
    sent: collections.deque[tuple[Cell, int, bool]] = collections.deque()

    def tasks() -> Iterator[Task]:
        for cell, route in open_cells:
            for first, stop, whole in task_ranges(ledger.states[cell.identity].replications, cap, route):
                if cell.identity in ledger.finished:
                    break
                sent.append((cell, first, whole))
                yield Task(cell, (first, stop), route)

    if options.cluster is None:
        results = _on_this_machine(tasks(), open_cells, options)
    else:
        results = options.cluster.results(cells, tasks(), options.keep_replications)
    with contextlib.closing(results):  # type: ignore[type-var]
        try:
            for result in results:
                ledger.add(*sent.popleft(), *result)
        finally:
            ledger.save()


def _checked(work: Work, cap: int, ledger: _Ledger, options: Options) -> tuple[dict[str, Any], list[str]]:
    """Make the spot check, and compute again each cell that fails it. This gives its record and its notes."""
    routes = dict(zip((cell.identity for cell in work.cells), work.routes, strict=True))
    fast = [cell for cell in work.cells if not routes[cell.identity].is_plain]
    checks = spot_checks(fast, [ledger.states[cell.identity].total for cell in fast], options.workers)
    failed = [(cell, check) for cell, check in zip(fast, checks, strict=True) if check.mismatches]
    notes = [mismatch_note(cell, check) for cell, check in failed]
    for note in notes:
        options.on_note(note)
    if failed:
        again = [cell.without_shortcuts() for cell, _ in failed]
        for cell in again:
            routes[cell.identity] = routes[cell.identity].made_plain()
            ledger.restart(cell.identity, PLAIN_SIGNATURE)
        ledger.save()
        if options.out:
            begin(options.out, work.manifest, False, {cell.identity for cell in again})
        _compute(again, [routes[cell.identity] for cell in again], cap, ledger, options)
    plain = [cell.number for cell in work.cells if routes[cell.identity].is_plain]
    return record_of(checks) | {"plain_cells": plain}, notes


def _routes(cells: list[Cell], replications: int, options: Options) -> tuple[list[Route], dict[str, Any]]:
    """Each cell's route, and the record of the hardware that it suits."""
    if options.cluster:
        return options.cluster.routes(cells, replications)
    devices = find_devices(options.device)
    return routes_of(cells, replications, devices[0]), {
        "device": devices[0].device_kind,
        "devices": len(devices),
    }


def _run(study: Study, options: Options) -> Results:
    out, wanted = options.out, options.until_mcse
    origins = origins_in(out, study) if out and not options.overwrite else Origins()
    cells = cells_of(study, origins)
    routes, hardware = _routes(cells, study.replications, options)
    manifest = describe_study(study, cells, out) | hardware | origins._asdict() | {"until_mcse": wanted}
    with claim(out, manifest, options.overwrite) if out else contextlib.nullcontext() as old:
        work = resume(study, cells, routes, manifest, old, options)
        cells, routes, stored, manifest, notes = work
        ledger = _Ledger(stored, study.replications, manifest, options)
        _compute(cells, routes, study.replications, ledger, options)
        checked, corrections = _checked(work, study.replications, ledger, options)
        notes = [*notes, *corrections, *fallback_notes()]
        tallies = [tally for cell in cells if (tally := ledger.states[cell.identity].total)]
        if wanted and (short := sum(not tally.is_precise(wanted) for tally in tallies)):
            notes.append(
                f"{short} of {len(cells)} cells reached the cap on replications before the precision "
                "asked for."
            )
        if widened := [cell.number for cell in cells if cell.precision != study.precision]:
            notes.append(
                f"The numbers of {listed_cells(widened)} are out of float32's range, so float64 was used."
            )
        skipped = dict.fromkeys(note for cell in cells for request in cell.requests for note in request.notes)
        notes = [*precision_notes(cells[0].scenario.family, tallies), *notes, *skipped]
        results = tabulate(tallies, manifest | {"complete": True, "checked": checked}, out, notes)
        results = dataclasses.replace(results, _study=study)
        if out:
            write_results(out, results)
        options.on_finish(results)
    return results


def run_study(study: Study, options: Options) -> Results:
    with stray_arrays_on_the_cpu(), plainly(options.plain):
        return _run(study, options)
