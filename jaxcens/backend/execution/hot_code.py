"""Compiling the hot spots of an interpreted program, each as a small program of its own.

They are kept one by one, so a study that asks for one more method finds most of its code ready.
"""

import dataclasses
import functools
import threading
from typing import Any

import jax
import numpy as np

from jaxcens.backend.execution.compiling import ONE_AT_A_TIME, WAITS, compiled
from jaxcens.backend.execution.devices import find_devices
from jaxcens.backend.execution.threads import Errand, interruptibly
from jaxcens.backend.plain import loading_backend

with loading_backend():
    from jaxcens.backend.interpreter.batching import as_function
    from jaxcens.backend.interpreter.fallback import on_stored, stored_shapes
    from jaxcens.backend.vectoriser.program import tuned
    from jaxcens.backend.vectoriser.self_test import check_vectoriser

# A function that is traced only when it is reached is taken to be reached at this share of its chances.
_RARELY = 0.25


@dataclasses.dataclass(frozen=True)
class HotCode:
    """`what` names the work for the user. Without `shortcuts` the code is neither tuned nor kept."""

    what: str
    runs: float = 1.0
    shortcuts: bool = True
    _announced: list[bool] = dataclasses.field(default_factory=list, compare=False)

    def __call__(self, equation: Any) -> "_HotSpot":
        return _HotSpot(equation, self)

    def rarely(self, chances: float) -> "HotCode":
        return dataclasses.replace(self, runs=max(chances * _RARELY, 1.0))

    def announce(self) -> None:
        if not self._announced:
            self._announced.append(True)
            WAITS.info("Compiling the inner loops of %s.", self.what)


@dataclasses.dataclass(eq=False)
class _HotSpot:
    equation: Any
    code: HotCode
    _executable: Errand | None = None

    def _lowered(self, cpu: Any) -> Any:
        def of_typed(*operands: Any) -> list[Any]:
            as_traced = functools.partial(as_function(self.equation), *operands)
            if not self.code.shortcuts:
                return as_traced()
            check_vectoriser()
            return tuned(as_traced)

        def hot_spot(*operands: Any) -> list[Any]:
            return on_stored(of_typed, types)(*operands)

        types = [variable.aval for variable in self.equation.invars]
        shapes = stored_shapes(types, jax.device_put(np.zeros(()), cpu).sharding)
        return jax.jit(hot_spot, keep_unused=True).lower(*shapes)

    def prepare(self) -> None:
        """XLA compiles on a spare core, while this thread goes on tracing or interpreting."""
        if self._executable is None:
            self.code.announce()
            cpu = find_devices("cpu")[0]
            self._executable = Errand(compiled, self._lowered(cpu), cpu, self.code.shortcuts, True)

    def __call__(self, *operands: Any) -> list[np.ndarray]:
        self.prepare()

        def run() -> list[np.ndarray]:
            assert self._executable is not None
            return list(map(np.asarray, self._executable.result()(*map(np.asarray, operands))))

        with ONE_AT_A_TIME.given_up():
            return interruptibly(run) if threading.current_thread() is threading.main_thread() else run()
