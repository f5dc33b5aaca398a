"""The state of every cell during a run, and when to store it."""

import time

from jaxcens.studies.run.options import Options
from jaxcens.studies.spec.cell import Cell
from jaxcens.studies.store.folder import Checkpoint, write_checkpoint
from jaxcens.studies.store.kept import write_kept
from jaxcens.studies.store.manifest import Manifest
from jaxcens.studies.tally import Outputs, Tally

_SECONDS_BETWEEN_CHECKPOINTS = 2.0
_WORK_PER_CHECKPOINT = 50


class Ledger:
    """`spans` has the replications that this run is to make of each cell: all, except in a shard."""

    def __init__(
        self, stored: dict[str, Checkpoint], spans: dict[str, range], manifest: Manifest, options: Options
    ) -> None:
        self.spans, self._manifest, self._options = spans, manifest, options
        self._unsaved: set[str] = set()
        self._due = time.monotonic() + _SECONDS_BETWEEN_CHECKPOINTS
        self.states = {
            identity: state if state.replications == len(spans[identity]) else state._replace(rest=None)
            for identity, state in stored.items()
        }
        self.finished = set(filter(self._is_finished, self.states))
        self._done, self._total = sum(map(self._credit, self.states)), sum(map(len, spans.values()))

    def _is_finished(self, identity: str) -> bool:
        return self.states[identity].is_finished(len(self.spans[identity]), self._options.until_mcse)

    def _credit(self, identity: str) -> int:
        return len(self.spans[identity]) if identity in self.finished else self.states[identity].replications

    def announce(self) -> None:
        self._options.on_progress(self._done, self._total)

    def add(self, cell: Cell, first: int, whole: bool, tally: Tally, outputs: Outputs | None) -> None:
        identity, state = cell.identity, self.states[cell.identity]
        # Tasks that were under way when their cell became precise enough do not count.
        if identity in self.finished:
            return
        if outputs is not None and self._options.out:
            write_kept(self._options.out, cell, first, outputs)
        self._done -= self._credit(identity)
        sums = (state.whole.merged(tally) if state.whole else tally, None) if whole else (state.whole, tally)
        steps = state.steps
        if self._options.shard and whole:
            steps = [*(steps or []), tally.moments]
        self.states[identity] = Checkpoint(
            sums[0], sums[1], outputs is not None, route=state.route, steps=steps
        )
        self._unsaved.add(identity)
        if self._is_finished(identity):
            self.finished.add(identity)
        self._done += self._credit(identity)
        self.announce()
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
