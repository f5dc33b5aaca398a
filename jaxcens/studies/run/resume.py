"""Starting or resuming a study: its pilots, the stored work that still holds, and its record in the
folder."""

from collections.abc import Iterator
from typing import NamedTuple

import jaxcens
from jaxcens.backend.execution.devices import default_workers, find_devices
from jaxcens.backend.execution.threads import on_threads
from jaxcens.backend.plain import is_plain
from jaxcens.studies.run.options import Options
from jaxcens.studies.run.precompile import precompiling
from jaxcens.studies.run.routes import PLAIN_SIGNATURE, Route
from jaxcens.studies.run.starts import Start, Stored, decide_start
from jaxcens.studies.spec.cell import Cell
from jaxcens.studies.spec.study import Study
from jaxcens.studies.store.folder import Checkpoint, another_study, begin, read_checkpoint
from jaxcens.studies.store.manifest import Manifest, changed_code, vouches_for, with_history
from jaxcens.studies.store.results import listed_cells

_UNIDENTIFIED = (
    "its record does not identify the Python code, and its results do not show that to be the same"
)


def _stored_checkpoint(cell: Cell, old: Manifest | None, options: Options) -> Checkpoint:
    state = read_checkpoint(options.out, old, cell.identity) if options.out and old else Checkpoint()
    if state is None:
        options.on_note(f"The checkpoint of cell {cell.number} is damaged, so the cell is computed again.")
    return state or Checkpoint()


def _starts(stored: list[Stored], options: Options) -> list[Start]:
    if options.cluster:
        return options.cluster.starts(stored)
    devices = find_devices(options.device)
    workers = options.workers or default_workers(devices)
    # Most pilots meet one peak, so that code is compiled while they run.
    fresh = [each for each in stored[:1] if each.tally is None and not each.route.is_plain]
    first = [(each.cell.changed(one_peak=True), each.route) for each in fresh if workers > 1]
    with precompiling(first, devices[0]):
        return list(on_threads(decide_start, stored, devices, workers))


def _correction_notes(cells: list[Cell], starts: list[Start]) -> Iterator[str]:
    missed = [cell.number for cell, start in zip(cells, starts, strict=True) if start.missed_peaks]
    moved = [c.number for c, s in zip(cells, starts, strict=True) if not (s.repeats or s.missed_peaks)]
    if missed:
        yield (
            f"Computed again from the start: {listed_cells(missed)}. The likelihood has several peaks there, "
            "and the stored results did not look for the highest."
        )
    if moved:
        yield (
            f"Computed again from the start: {listed_cells(moved)}. An earlier version made the stored "
            "results, and this one could not confirm them."
        )


def _going_on(state: Checkpoint, cell: Cell, route: Route, options: Options) -> Checkpoint:
    """Sums from another route differ in their last digits. They are small work, and are made again."""
    signature, keep = route.signature(cell), options.keep_replications
    other_route = state.route not in (None, signature) and state.version == jaxcens.__version__
    becomes_plain = route.is_plain and state.route != signature
    if becomes_plain and state.total:
        options.on_note(f"Cell {cell.number} is computed again from the start, by the plain route.")
    if other_route or becomes_plain or (keep and not state.kept):
        state = Checkpoint(kept=keep)
    return state._replace(route=signature)


def _is_plain(state: Checkpoint) -> bool:
    """A cell that took the plain route, by request or after a failed check, stays on it."""
    return is_plain() or state.route == PLAIN_SIGNATURE


class Work(NamedTuple):
    cells: list[Cell]
    routes: list[Route]
    stored: dict[str, Checkpoint]
    manifest: Manifest
    notes: list[str]


def resume(
    study: Study,
    cells: list[Cell],
    routes: list[Route],
    new: Manifest,
    old: Manifest | None,
    options: Options,
) -> Work:
    """Run the pilots, keep what stored work still holds, and record the study in its folder."""
    vouched = old is None or vouches_for(old, new, study)
    checkpoints = [_stored_checkpoint(cell, old, options) for cell in cells]
    on_plain = list(map(_is_plain, checkpoints))
    cells = [cell.without_shortcuts() if plain else cell for cell, plain in zip(cells, on_plain, strict=True)]
    routes = [route.made_plain() if plain else route for route, plain in zip(routes, on_plain, strict=True)]
    same_code = old is None or not changed_code(old, new["code"])
    found = [
        Stored(
            cell, route, state.total, same_code and state.version == jaxcens.__version__, vouched, state.rest
        )
        for cell, route, state in zip(cells, routes, checkpoints, strict=True)
    ]
    starts = _starts(found, options)
    if options.out and not vouched and not all(start.repeats for start in starts):
        raise another_study(options.out, _UNIDENTIFIED)
    outdated = {c.identity for c, s in zip(cells, starts, strict=True) if s.missed_peaks or not s.repeats}
    ready = [
        cell if start.uses_multistart else cell.changed(one_peak=True)
        for cell, start in zip(cells, starts, strict=True)
    ]
    stored = {
        cell.identity: _going_on(Checkpoint() if cell.identity in outdated else state, cell, route, options)
        for cell, route, state in zip(ready, routes, checkpoints, strict=True)
    }
    manifest = with_history(new, old) if old else new
    if options.out:
        begin(options.out, manifest, options.overwrite, outdated)
    notes = list(_correction_notes(cells, starts))
    for note in notes:
        options.on_note(note)
    return Work(ready, routes, stored, manifest, notes)
