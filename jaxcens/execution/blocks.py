"""Running a function of one replication over many: blocks that fit the cache, on every core and device."""

import collections
import dataclasses
import itertools
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcens.errors import InputError
from jaxcens.evaluator.walk import walk
from jaxcens.execution.compiling import ONE_AT_A_TIME, Executables
from jaxcens.numerics.arrays import PyTree, static
from jaxcens.numerics.random import fold_in

Task = TypeVar("Task")
Result = TypeVar("Result")

_CACHE_SIZED_ELEMENTS = 8_192
_LARGEST_CPU_BLOCK, _LARGEST_ACCELERATOR_BLOCK = 1024, 2**18


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def find_devices(kind: str | None) -> list[Any]:
    try:
        return jax.local_devices(backend=kind)
    except RuntimeError:
        raise InputError(
            f"JAX finds no '{kind}' device here. For an NVIDIA GPU install the cuda extra "
            '(pip install ".[cuda]" in a checkout), or use the device cpu.'
        ) from None


def default_workers(devices: list[Any]) -> int:
    # An accelerator takes two threads, so that one summarises while the other waits for it.
    return max(available_cores(), len(devices)) if devices[0].platform == "cpu" else 2 * len(devices)


def power_of_two_within(bound: float) -> int:
    return 1 << max(int(bound), 1).bit_length() - 1


def block_size(width: int, device: Any) -> int:
    """Replications to vectorise together, when one replication's largest array has `width` elements."""
    if device.platform == "cpu":
        return min(power_of_two_within(_CACHE_SIZED_ELEMENTS / width), _LARGEST_CPU_BLOCK)
    memory = (device.memory_stats() or {}).get("bytes_limit", 2**32)
    # Room for 64 such arrays of 8 bytes, for each of two threads.
    return min(power_of_two_within(memory / (1024 * width)), _LARGEST_ACCELERATOR_BLOCK)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Stacked:
    """A pytree whose like leaves share one array, since XLA compiles a kernel for each array that is stored.

    `places` has each leaf's array, and its row there.
    """

    arrays: list[Any]
    places: tuple[tuple[int, int], ...] = static()
    structure: Any = static()

    @classmethod
    def of(cls, tree: PyTree) -> "_Stacked":
        leaves, structure = jax.tree.flatten(tree)
        alike: dict[Any, list[Array]] = {}
        places = []
        for leaf in leaves:
            rows = alike.setdefault(kind := (leaf.shape, leaf.dtype), [])
            places.append((list(alike).index(kind), len(rows)))
            rows.append(leaf)
        return cls(list(map(jnp.stack, alike.values())), tuple(places), structure)

    def unstacked(self) -> PyTree:
        return jax.tree.unflatten(self.structure, [self.arrays[array][row] for array, row in self.places])


class Kernel:
    """`function(key, *arguments)` for the keys `fold_in(key, index)`, `block` at a time.

    One compiled call handles up to `capacity` indices, so all calls with arguments of one shape share their
    code. `what` tells the user what is being compiled.
    """

    def __init__(self, function: Callable[..., PyTree], block: int, capacity: int, what: str) -> None:
        self._block, self._capacity = block, max(capacity, block)

        @jax.jit
        def one_block(key: Array, indices: Array, arguments: PyTree) -> PyTree:
            return jax.vmap(lambda index: function(fold_in(key, index), *arguments))(indices)

        self._one_block, self._executables = one_block, Executables(self._blocks, what)

    def _blocks(self, key: Array, indices: Array, blocks: Array, arguments: PyTree) -> _Stacked:
        def store(whole: _Stacked, part: PyTree, number: Array) -> _Stacked:
            place = jnp.maximum(number, 0)
            return jax.tree.map(lambda whole, part: whole.at[:, place].set(part), whole, _Stacked.of(part))

        # Each block is stored a turn late. Fused into the store, its last sums would not be vectorised.
        def turn(number: Array, state: PyTree) -> PyTree:
            whole, late = state
            return store(whole, late, number - 1), self._one_block(key, indices[number], arguments)

        nothing = jax.tree.map(jnp.zeros_like, self._one_block.eval_shape(key, indices[0], arguments))
        empty = jax.tree.map(
            lambda x: jnp.zeros((len(x), len(indices), *x.shape[1:]), x.dtype), _Stacked.of(nothing)
        )
        whole, last = lax.fori_loop(0, blocks, turn, (empty, nothing))
        return store(whole, last, blocks - 1)

    def _in_blocks(self, indices: np.ndarray, size: int) -> np.ndarray:
        """Spare places repeat the last index."""
        grid = np.full(size, indices[-1], np.uint32)
        grid[: len(indices)] = indices
        return grid.reshape(-1, self._block)

    def _inputs(self, key: Array, indices: np.ndarray, arguments: PyTree) -> tuple[Any, ...]:
        blocks = np.int32(-(-len(indices) // self._block))
        return key, self._in_blocks(indices, self._capacity), blocks, arguments

    def walk(self, key: Array, indices: np.ndarray, arguments: PyTree) -> PyTree:
        """What a call gives, without compiling."""
        blocks = self._in_blocks(indices, -(-len(indices) // self._block) * self._block)
        with ONE_AT_A_TIME:
            parts = [walk(self._one_block, key, block, arguments) for block in blocks]
        return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(indices)], *parts)

    def trace(self, key: Array, arguments: PyTree, device: Any) -> None:
        self._executables.trace(self._inputs(key, np.zeros(1, np.uint32), arguments), device)

    def compile(self, key: Array, arguments: PyTree, device: Any) -> None:
        self._executables.compile(self._inputs(key, np.zeros(1, np.uint32), arguments), device)

    def __call__(self, key: Array, indices: np.ndarray, arguments: PyTree, device: Any) -> PyTree:
        """NumPy arrays whose first axis follows `indices`."""
        run = self._executables.compile(self._inputs(key, indices, arguments), device)
        stacked = jax.tree.map(lambda x: np.asarray(x).reshape(len(x), self._capacity, *x.shape[3:]), run())
        return jax.tree.map(lambda x: x[: len(indices)], stacked.unstacked())


def in_order(
    submit: Callable[[Task], Any], tasks: Iterable[Task], in_flight: Callable[[], int]
) -> Iterator[Any]:
    """The results of futures in the order of their tasks, with a bounded number started ahead."""
    tasks = iter(tasks)
    waiting: collections.deque[Any] = collections.deque()
    try:
        while True:
            waiting.extend(map(submit, itertools.islice(tasks, max(in_flight() - len(waiting), 0))))
            if not waiting:
                return
            yield waiting.popleft().result()
    finally:
        for future in waiting:
            future.cancel()


def on_threads(
    work: Callable[[Task, Any], Result], tasks: Iterable[Task], devices: list[Any], workers: int
) -> Iterator[Result]:
    """`work(task, device)` in order. XLA releases the interpreter's lock, so threads run side by side."""
    turns, pool = itertools.cycle(devices), ThreadPoolExecutor(workers)
    try:
        yield from in_order(lambda task: pool.submit(work, task, next(turns)), tasks, lambda: 4 * workers)
    finally:
        # Ctrl-C must not wait for a thread that is compiling.
        pool.shutdown(wait=False, cancel_futures=True)
