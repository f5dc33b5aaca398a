"""Compiling a function once for each kind of input, with the options that suit the device."""

import contextlib
import dataclasses
import logging
import threading
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp

from jaxcens.backend.execution import devices
from jaxcens.backend.fineness import fineness
from jaxcens.backend.plain import is_plain, loading_backend
from jaxcens.backend.stack import with_room

with loading_backend():
    from jaxcens.backend.execution import kept_code

WAITS = logging.getLogger("jaxcens")

_UNWANTED_PASSES = (
    # It can mistake the loop over blocks for a small one, which is then compiled without vectorising.
    "small-while-loop-hoisting",
    # Each core already has a task, so splitting an operation among threads would only cost a quarter more.
    "cpu-parallel-task-assigner",
    # With it, JAX 0.10 drops every barrier before it fuses.
    "cse_barrier_expander",
    # The trees that it makes of long sums do not vectorise.
    "tree_reduction_rewriter",
)
_CPU_OPTIONS = {
    "xla_disable_hlo_passes": ",".join(_UNWANTED_PASSES),
    "xla_cpu_multi_thread_eigen": False,
    # Wider vectors help the transcendental functions.
    "xla_cpu_prefer_vector_width": 512,
    # The library fusions copy every operand of a sum through a buffer, which doubles a Newton step's cost.
    "xla_cpu_experimental_ynn_fusion_type": "",
    # A loop then copies less of its state at each turn.
    "xla_cpu_copy_insertion_use_region_analysis": True,
}
_ONE_CORE = {"xla_cpu_parallel_codegen_split_count": 1}


class _Turns:
    """Tracing and interpreting hold Python's global lock. In turns they go faster, and compiling starts
    sooner."""

    def __init__(self) -> None:
        self._lock, self._holder = threading.Lock(), 0

    def __enter__(self) -> None:
        self._lock.acquire()
        self._holder = threading.get_ident()

    def __exit__(self, *_: object) -> None:
        if self._holder == threading.get_ident():
            self._holder = 0
            self._lock.release()

    @contextlib.contextmanager
    def given_up(self) -> Iterator[None]:
        """While this thread waits for compiled code, another may take the turn."""
        was_held = self._holder == threading.get_ident()
        self.__exit__()
        yield
        if was_held:
            self.__enter__()


ONE_AT_A_TIME = _Turns()


def _accepts(options: dict[str, Any]) -> bool:
    try:
        with devices.stray_arrays_on_the_cpu():
            jax.jit(jnp.negative).lower(0.0).compile(options)
    except jax.errors.JaxRuntimeError:
        return False
    return True


@cache
def compiler_options(kind: str) -> dict[str, Any]:
    """The tuning options that this version of XLA accepts."""
    if kind != "cpu":
        return {}
    if _accepts(_CPU_OPTIONS):
        return _CPU_OPTIONS
    return {name: value for name, value in _CPU_OPTIONS.items() if _accepts({name: value})}


@cache
def _can_keep_to_one_core() -> bool:
    return _accepts(_ONE_CORE)


def compiled(lowered: Any, device: Any, shortcuts: bool, on_one_core: bool = False) -> Any:
    """With `shortcuts` the code is tuned for the device, and kept."""
    threads = _ONE_CORE if on_one_core and _can_keep_to_one_core() else {}
    if not shortcuts:
        return lowered.compile(threads or None)
    entry = kept_code.entry_for(lowered, device, _CPU_OPTIONS)
    if entry and (kept := kept_code.read(entry, lowered, device)):
        return kept
    executable = lowered.compile(compiler_options(device.platform) | threads)
    if entry:
        kept_code.write(entry, executable)
    return executable


def _placed(arguments: tuple[Any, ...], device: Any) -> tuple[Any, ...]:
    """A function is compiled for the device that holds its arguments."""
    return jax.device_put(arguments, device)


def _acceptable(device: Any, leaf: Any) -> Any:
    """An executable takes values from the host far more quickly than `device_put` does."""
    is_elsewhere = isinstance(leaf, jax.Array) and leaf.devices() != {device}
    return jax.device_put(leaf, device) if is_elsewhere else leaf


@dataclasses.dataclass
class _Program:
    lowered: Any = None
    executable: Any = None
    bytes_held: int | None = None
    lock: threading.Lock = dataclasses.field(default_factory=threading.Lock)


class Executables:
    """One function's executables, by the structure and types of its inputs. Each is made once."""

    def __init__(self, function: Callable[..., Any], what: str | None) -> None:
        """`what` tells the user what is being compiled, unless that is quick."""
        # Code is kept under its text. Without its unused inputs, that would not say which ones it reads.
        self._jitted, self._what = jax.jit(function, keep_unused=True), what
        self._programs: dict[Any, _Program] = {}

    def _lowered(self, arguments: tuple[Any, ...], device: Any) -> Any:
        # A GPU would otherwise multiply float32 matrices as TF32, which has three digits.
        with (
            contextlib.nullcontext() if devices.is_a_cpu(device) else jax.default_matmul_precision("highest")
        ):
            return self._jitted.lower(*_placed(arguments, device))

    def trace(self, arguments: tuple[Any, ...], device: Any) -> _Program:
        leaves, structure = jax.tree.flatten(arguments)
        kind = structure, tuple(map(jax.typeof, leaves)), device, is_plain(), fineness()
        program = self._programs.setdefault(kind, _Program())
        if program.executable is None and program.lowered is None:
            with program.lock, ONE_AT_A_TIME:
                if program.executable is None and program.lowered is None:
                    if self._what:
                        WAITS.info("Compiling %s.", self._what)
                    program.lowered = with_room(self._lowered, arguments, device)
        return program

    def _executable(self, arguments: tuple[Any, ...], device: Any) -> Any:
        program = self.trace(arguments, device)
        with program.lock:
            if program.executable is None:
                program.executable = compiled(program.lowered, device, not is_plain())
                program.lowered = None
        return program.executable

    def compile(self, arguments: tuple[Any, ...], device: Any) -> Callable[[], Any]:
        """The call of the executable on these arguments."""
        executable = self._executable(arguments, device)
        return partial(executable, *jax.tree.map(partial(_acceptable, device), arguments))

    def bytes_held(self, arguments: tuple[Any, ...], device: Any) -> int:
        """The memory that a call takes, or 0 if the compiler does not say."""
        program = self.trace(arguments, device)
        if program.bytes_held is None:
            sizes = self._executable(arguments, device).memory_analysis()
            parts = "argument", "output", "temp"
            program.bytes_held = sum(getattr(sizes, f"{part}_size_in_bytes", 0) for part in parts)
        return program.bytes_held
