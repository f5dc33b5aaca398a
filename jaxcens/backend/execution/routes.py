"""Whether work is compiled or interpreted by the interpreter. That depends on the work alone, never on a
clock."""

import functools
from collections.abc import Callable
from typing import Any

import jax

from jaxcens.backend.execution.compiling import Executables
from jaxcens.backend.execution.hot_code import HotCode
from jaxcens.backend.execution.threads import interruptibly
from jaxcens.backend.interpreter.entry import interpret
from jaxcens.backend.plain import is_plain, with_fallback
from jaxcens.backend.programs import edition

# In fits of one slot.
MOST_INTERPRETED = 2_000_000
# A program with a posterior or a multistart search takes XLA four times as long as a plain fit, and spends
# its time in a few loops. With those compiled, the interpreter is the quicker for this much more work.
LONG_PROGRAM = 64
# The same with resamples, whose time is spread over more of the program.
RESAMPLING_PROGRAM = 8
# A multistart search for other peaks, in plain fits.
MULTISTART = 12


def is_small(work: float) -> bool:
    return work <= MOST_INTERPRETED


@functools.lru_cache(maxsize=128)
def _executables(jitted: Any, what: str, *also_depends_on: Any) -> Executables:
    return Executables(jitted, what)


def call(jitted: Any, arguments: tuple[Any, ...], work: float, what: str) -> Any:
    """`jitted(*arguments)` as NumPy arrays, by the quicker route."""
    if is_small(work) and not is_plain():
        return interpret(jitted, *arguments, compiler=HotCode(what))
    device = jax.config.jax_default_device or jax.local_devices()[0]  # type: ignore[attr-defined]
    device = jax.local_devices(backend=device)[0] if isinstance(device, str) else device
    executables = _executables(
        jitted, what, jax.tree.structure(arguments), jax.config.jax_enable_x64, edition()
    )  # type: ignore[attr-defined]

    def compiled() -> Callable[[], Any]:
        return executables.compile(arguments, device)

    return interruptibly(lambda: jax.device_get(with_fallback(compiled, compiled)()))
