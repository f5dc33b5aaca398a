"""Whether work is compiled or interpreted by the interpreter. That depends on the work alone, never on a
clock."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax

from jaxcens.backend.execution.compiling import Executables
from jaxcens.backend.execution.threads import result_of
from jaxcens.backend.fineness import at_fineness, fineness
from jaxcens.backend.interpreter.entry import interpret
from jaxcens.backend.plain import is_plain, plainly, with_fallback
from jaxcens.backend.programs import edition

Result = TypeVar("Result")

# In fits of one slot. A program's size scales its interpreting and its compiling alike, so one number serves
# all.
MOST_INTERPRETED = 2_000_000
# A multistart search for other peaks, in plain fits.
MULTISTART = 12


def is_small(work: float) -> bool:
    return work <= MOST_INTERPRETED


def interruptibly(work: Callable[[], Result]) -> Result:
    """`work()` on another thread, since Ctrl-C does not reach one that is inside XLA."""
    precise, plain, pool = jax.config.jax_enable_x64, is_plain(), ThreadPoolExecutor(1)  # type: ignore[attr-defined]
    multiple = fineness()

    def with_the_callers_settings() -> Result:
        with jax.enable_x64(precise), plainly(plain), at_fineness(multiple):
            return work()

    try:
        return result_of(pool.submit(with_the_callers_settings))
    finally:
        pool.shutdown(wait=False)


@functools.lru_cache(maxsize=128)
def _executables(jitted: Any, what: str, *also_depends_on: Any) -> Executables:
    return Executables(jitted, what)


def call(jitted: Any, arguments: tuple[Any, ...], work: float, what: str) -> Any:
    """`jitted(*arguments)` as NumPy arrays, by the quicker route."""
    if is_small(work) and not is_plain():
        return interpret(jitted, *arguments)
    device = jax.config.jax_default_device or jax.local_devices()[0]  # type: ignore[attr-defined]
    device = jax.local_devices(backend=device)[0] if isinstance(device, str) else device
    executables = _executables(
        jitted, what, jax.tree.structure(arguments), jax.config.jax_enable_x64, edition()
    )  # type: ignore[attr-defined]

    def compiled() -> Callable[[], Any]:
        return executables.compile(arguments, device)

    return interruptibly(lambda: jax.device_get(with_fallback(compiled, compiled)()))
