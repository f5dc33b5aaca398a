"""Running a function of one replication over many, in blocks that fit a cache or a device's memory."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcens.backend.arrays import PyTree, static
from jaxcens.backend.deferred import deferred_vmap
from jaxcens.backend.execution import devices
from jaxcens.backend.execution.compiling import ONE_AT_A_TIME, WAITS, Executables
from jaxcens.backend.execution.hot_code import HotCode
from jaxcens.backend.interpreter.entry import interpret
from jaxcens.backend.plain import is_plain, loading_backend, with_fallback
from jaxcens.backend.random_keys import fold_in
from jaxcens.errors import InputError

with loading_backend():
    from jaxcens.backend.interpreter.interpreter import prepared
    from jaxcens.backend.vectoriser.program import Hardware, tuned, vectorised
    from jaxcens.backend.vectoriser.self_test import check_vectoriser

# With fewer lanes than this, a replication's own axes vectorise better.
_FEWEST_LANES, _FEWEST_ON_AN_ACCELERATOR = 16, 256

Block = Callable[[Array, Array, PyTree], PyTree]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Stacked:
    """A pytree whose like leaves share one array, since XLA compiles a kernel for each array that is stored.

    `positions` has each leaf's array, and its row there.
    """

    arrays: list[Any]
    positions: tuple[tuple[int, int], ...] = static()
    structure: Any = static()

    @classmethod
    def of(cls, tree: PyTree) -> "_Stacked":
        leaves, structure = jax.tree.flatten(tree)
        alike: dict[Any, list[Array]] = {}
        indices = []
        for leaf in leaves:
            rows = alike.setdefault(kind := (leaf.shape, leaf.dtype), [])
            indices.append((list(alike).index(kind), len(rows)))
            rows.append(leaf)
        return cls(list(map(jnp.stack, alike.values())), tuple(indices), structure)

    def unstacked(self) -> PyTree:
        return jax.tree.unflatten(self.structure, [self.arrays[array][row] for array, row in self.positions])


def _looped(one_block: Block) -> Callable[..., _Stacked]:
    def _blocks(key: Array, indices: Array, blocks: Array, arguments: PyTree) -> _Stacked:
        def store(whole: _Stacked, part: PyTree, number: Array) -> _Stacked:
            position = jnp.maximum(number, 0)
            return jax.tree.map(lambda whole, part: whole.at[:, position].set(part), whole, _Stacked.of(part))

        # Each block is stored a turn late. Fused into the store, its last sums would not be vectorised.
        def turn(number: Array, state: PyTree) -> PyTree:
            whole, late = state
            return store(whole, late, number - 1), one_block(key, indices[number], arguments)

        nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(one_block, key, indices[0], arguments))
        empty = jax.tree.map(
            lambda x: jnp.zeros((len(x), len(indices), *x.shape[1:]), x.dtype), _Stacked.of(nothing)
        )
        whole, last = lax.fori_loop(0, blocks, turn, (empty, nothing))
        return store(whole, last, blocks - 1)

    return _blocks


def _side_by_side(one_block: Block) -> Callable[..., _Stacked]:
    """A call of a single block needs no loop, nor the copies that one makes."""
    looped = _looped(one_block)

    def _blocks(key: Array, indices: Array, blocks: Array, arguments: PyTree) -> _Stacked:
        if len(indices) > 1:
            return looped(key, indices, blocks, arguments)
        return jax.tree.map(lambda x: x[:, None], _Stacked.of(one_block(key, indices[0], arguments)))

    return _blocks


@functools.lru_cache(maxsize=32)
def _consecutive(shape: tuple[int, int]) -> Executables:
    """Indices that are made on the device need not be sent there."""

    def indices(first: Array, last: Array) -> Array:
        return (first + jnp.minimum(jnp.arange(math.prod(shape), dtype=jnp.uint32), last - first)).reshape(
            shape
        )

    return Executables(indices, None)


def gathered(calls: list[_Stacked]) -> PyTree:
    """The results of `Kernel.started`, traced or fetched, with one first axis for all their lanes."""
    flat = [jax.tree.map(lambda x: x.reshape(len(x), -1, *x.shape[3:]), call) for call in calls]
    return jax.tree.map(
        lambda *each: each[0].__array_namespace__().concatenate(each, axis=1), *flat
    ).unstacked()


class _Size(NamedTuple):
    """One compiled call takes up to `capacity` indices, `block` at a time."""

    block: int
    capacity: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.capacity // self.block, self.block

    def shrunk(self, factor: int) -> "_Size":
        block = max(self.block // factor, 1)
        return _Size(block, block * max(self.capacity // factor // block, 1))

    def grid(self, indices: np.ndarray, count: int) -> np.ndarray:
        """Spare places repeat the last index."""
        grid = np.full(count, indices[-1], np.uint32)
        grid[: len(indices)] = indices
        return grid.reshape(-1, self.block)

    def inputs(self, key: Array, indices: np.ndarray, arguments: PyTree) -> tuple[Any, ...]:
        return key, self.grid(indices, self.capacity), np.int32(-(-len(indices) // self.block)), arguments

    def example(self, key: Array, arguments: PyTree) -> tuple[Any, ...]:
        """Inputs that serve to compile, and take no memory."""
        return key, np.broadcast_to(np.uint32(0), self.shape), np.int32(1), arguments


def concatenated(parts: list[PyTree]) -> PyTree:
    return jax.tree.map(lambda *each: np.concatenate(each), *parts) if len(parts) > 1 else parts[0]


class Kernel:
    """`function(key, *arguments)` for the keys `fold_in(key, index)`, `block` at a time.

    One compiled call handles up to `capacity` indices, so all calls with arguments of one shape share their
    code. Both shrink on a device whose memory they would overflow. `what` names the work for the user.
    """

    def __init__(self, function: Callable[..., PyTree], block: int, capacity: int, what: str) -> None:
        self._asked, self._what = _Size(block, block * max(capacity // block, 1)), what
        self._fitting: dict[Any, _Size] = {}

        def of_one(key: Array, arguments: PyTree, index: Array) -> PyTree:
            return function(fold_in(key, index), *arguments)

        @jax.jit
        def of_a_lane(shared: tuple[Any, ...], own: tuple[Any, ...]) -> PyTree:
            return of_one(*shared, *own)

        @jax.jit
        def one_block(key: Array, indices: Array, arguments: PyTree) -> PyTree:
            inputs, first_own = (key, arguments, indices), 0 if key.ndim else 2
            return deferred_vmap(of_a_lane, inputs[:first_own], inputs[first_own:])

        @jax.jit
        def cpu_block(key: Array, indices: Array, arguments: PyTree) -> PyTree:
            check_vectoriser()
            if len(indices) < _FEWEST_LANES:
                return tuned(lambda: one_block(key, indices, arguments))
            results = vectorised(functools.partial(of_one, key, arguments), Hardware.CPU)(indices)
            return jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), results)

        @jax.jit
        def accelerator_block(key: Array, indices: Array, arguments: PyTree) -> PyTree:
            check_vectoriser()
            if len(indices) < _FEWEST_ON_AN_ACCELERATOR:
                return one_block(key, indices, arguments)
            results = vectorised(functools.partial(of_one, key, arguments), Hardware.ACCELERATOR)(indices)
            return jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), results)

        self._one_block = one_block
        self._plain, self._on_a_cpu = (Executables(_looped(each), what) for each in (one_block, cpu_block))
        self._on_an_accelerator = Executables(_side_by_side(accelerator_block), what)

    def _executables(self, device: Any) -> Executables:
        if is_plain():
            return self._plain
        return self._on_a_cpu if devices.is_a_cpu(device) else self._on_an_accelerator

    def interpret(self, key: Array, indices: np.ndarray, arguments: PyTree, hot: HotCode | None) -> PyTree:
        """What a call gives, with only its hot spots compiled. In a single block, each index may have its
        own key and arguments, along their first axis."""
        size = self._asked
        blocks = size.grid(indices, -(-len(indices) // size.block) * size.block)
        with ONE_AT_A_TIME:
            parts = [interpret(self._one_block, key, block, arguments, compiler=hot) for block in blocks]
        return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(indices)], *parts)

    def trace_to_interpret(self, key: Array, block: np.ndarray, arguments: PyTree, hot: HotCode) -> None:
        """`interpret` will then start sooner on such a block."""
        with ONE_AT_A_TIME:
            prepared(self._one_block, key, block, arguments, compiler=hot)

    def trace(self, key: Array, arguments: PyTree, device: Any) -> None:
        inputs = self._fitting.get(device, self._asked).example(key, arguments)

        def traced() -> None:
            self._executables(device).trace(inputs, device)

        with_fallback(traced, traced)

    def compile(self, key: Array, arguments: PyTree, device: Any) -> _Size:
        """Compile at the largest size that the device has room for, by the program's own account."""
        attempt = functools.partial(self._compile, key, arguments, device)
        return with_fallback(attempt, attempt)

    def _compile(self, key: Array, arguments: PyTree, device: Any) -> _Size:
        while True:
            size = self._fitting.get(device, self._asked)
            inputs = size.example(key, arguments)
            if devices.is_a_cpu(device):
                self._executables(device).compile(inputs, device)
                return size
            held = self._executables(device).bytes_held(inputs, device)
            if held <= devices.bytes_for_a_call(device) or size.capacity == 1:
                return size
            factor = 2 * devices.power_of_two_within(held / devices.bytes_for_a_call(device))
            self._fitting[device] = size.shrunk(factor)

    def _one_call(
        self, size: _Size, key: Array, indices: np.ndarray, arguments: PyTree, device: Any
    ) -> PyTree:
        def compiled() -> Callable[[], Any]:
            return self._executables(device).compile(size.inputs(key, indices, arguments), device)

        run = with_fallback(compiled, compiled)
        stacked = jax.tree.map(
            lambda x: x.reshape(len(x), size.capacity, *x.shape[3:]), jax.device_get(run())
        )
        return jax.tree.map(lambda x: x[: len(indices)], stacked.unstacked())

    def _room(self, size: _Size, key: Array, arguments: PyTree, device: Any) -> Any:
        if devices.is_a_cpu(device):
            return contextlib.nullcontext()
        held = self._executables(device).bytes_held(size.example(key, arguments), device)
        return (
            contextlib.nullcontext()
            if devices.is_a_small_call(held, device)
            else devices.large_calls_on(device)
        )

    def started(self, key: Array, span: range, arguments: PyTree, device: Any) -> list[_Stacked]:
        """The calls for these indices. They return at once, and their results stay on the device."""
        size, calls = self.compile(key, arguments, device), []
        for first in span[:: size.capacity]:
            count = min(size.capacity, span.stop - first)
            indices = _consecutive(size.shape).compile(
                (np.uint32(first), np.uint32(first + count - 1)), device
            )()
            inputs = key, indices, np.int32(-(-count // size.block)), arguments
            calls.append(self._executables(device).compile(inputs, device)())
        return calls

    def halve(self, device: Any, size: _Size | None = None) -> None:
        """After the device ran out of memory in a call of this `size`, by default the present one."""
        size = size or self._fitting.get(device, self._asked)
        if size.capacity == 1:
            raise InputError(
                f"One replication of {self._what} does not fit in the memory of the {device.device_kind}. "
                "Ask for fewer draws, resamples or nodes, or use another device."
            ) from None
        # Another thread may have met the same fault, and halved it already.
        if self._fitting.get(device, self._asked) == size:
            self._fitting[device] = size.shrunk(2)
            WAITS.info("Out of memory. Going on with %d replications at a time.", size.shrunk(2).block)

    def __call__(self, key: Array, indices: np.ndarray, arguments: PyTree, device: Any) -> PyTree:
        """NumPy arrays whose first axis follows `indices`."""
        parts = []
        while len(indices):
            size = self._fitting.get(device, self._asked)
            try:
                size = size if devices.is_a_cpu(device) else self.compile(key, arguments, device)
                with self._room(size, key, arguments, device):
                    parts.append(self._one_call(size, key, indices[: size.capacity], arguments, device))
                indices = indices[size.capacity :]
            except jax.errors.JaxRuntimeError as error:
                if not devices.is_out_of_memory(error):
                    raise
                self.halve(device, size)
        return concatenated(parts)
