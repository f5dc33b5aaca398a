"""The CPU in a card's place. Each program is compiled for the card, and answers at once."""

import contextlib
import dataclasses
import functools
from collections.abc import Iterator
from typing import Any
from unittest import mock

import jax
import numpy as np

from benchmarks.gpu.cards import CARDS, shapes_on
from benchmarks.gpu.counting import Counts, Program
from jaxcens.backend.execution import compiling, devices


@dataclasses.dataclass
class Meter:
    """What has been asked of the card so far."""

    counts: Counts = dataclasses.field(default_factory=Counts)
    returned_bytes: int = 0
    programs: list["StandIn"] = dataclasses.field(default_factory=list)


class StandIn:
    """A program that gives its first answer every time. The CPU computes `lanes` of it, and those repeat."""

    def __init__(self, for_the_card: Any, jitted: Any, lanes: int, meter: Meter) -> None:
        self.for_the_card, self._jitted, self._lanes, self._meter = for_the_card, jitted, lanes, meter
        self.memory_analysis, self._answer = for_the_card.memory_analysis, None
        meter.programs.append(self)

    @functools.cached_property
    def counts(self) -> Counts:
        return Program(self.for_the_card.as_text()).counts()

    def _first_answer(self, *arguments: Any) -> Any:
        if not self._lanes:
            shapes = self.for_the_card.out_info
            return jax.tree.map(lambda x: jax.device_put(np.zeros(x.shape, x.dtype)), shapes)
        if self._jitted.__name__ != "_blocks":
            return self._jitted(*arguments)
        key, indices, *rest = arguments
        few = self._jitted(key, np.asarray(indices)[:, : self._lanes], *rest)
        lanes = np.arange(indices.shape[1])
        return jax.tree.map(lambda x: jax.device_put(np.asarray(x).take(lanes, axis=2, mode="wrap")), few)

    def __call__(self, *arguments: Any) -> Any:
        if self._answer is None:
            self._answer = self._first_answer(*arguments)
        self._meter.counts = self._meter.counts.plus(self.counts)
        return self._answer


@contextlib.contextmanager
def standing_in(card: str, lanes: int) -> Iterator[Meter]:
    """Studies take an accelerator's path. With no `lanes` nothing is computed, and every answer is zeros."""
    meter, fetch, room = Meter(), jax.device_get, devices.bytes_for_a_call(CARDS[card])

    def executable(self: compiling.Executables, arguments: tuple[Any, ...], device: Any) -> StandIn:
        program = self.trace(arguments, device)
        if program.executable is None:
            program.executable = StandIn(program.lowered.compile(), self._jitted, lanes, meter)
        return program.executable

    def fetched(tree: Any) -> Any:
        meter.returned_bytes += sum(x.nbytes for x in jax.tree.leaves(tree) if isinstance(x, jax.Array))
        return fetch(tree)

    with (
        mock.patch.multiple(devices, is_a_cpu=lambda _: False, bytes_for_a_call=lambda _: room),
        mock.patch.object(compiling, "_placed", lambda arguments, _: shapes_on(card, arguments)),
        mock.patch.object(compiling.Executables, "_executable", executable),
        mock.patch.object(jax, "device_get", fetched),
    ):
        yield meter
