"""Tasks side by side, with their results in order."""

import collections
import functools
import itertools
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

import jax

from jaxcens.backend.execution.cores import available_cores
from jaxcens.backend.fineness import at_fineness, fineness
from jaxcens.backend.plain import is_plain, plainly

Task = TypeVar("Task")
Result = TypeVar("Result")

_SECONDS_BETWEEN_SIGNAL_CHECKS = 0.2


def result_of(future: Future[Result]) -> Result:
    """Wait in short spells. An endless wait misses a Ctrl-C that the system hands to another thread."""
    while not future.done():
        wait([future], _SECONDS_BETWEEN_SIGNAL_CHECKS)
    return future.result()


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


@functools.cache
def _spare_threads() -> ThreadPoolExecutor:
    """One core is left to the thread that runs Python."""
    return ThreadPoolExecutor(max(available_cores() - 1, 1))


class Errand:
    """Work for a spare thread. Whoever needs its result before it has begun does it there and then."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._work: Any = functools.partial(function, *arguments)
        self._is_taken, self._future = threading.Lock(), Future[Any]()
        _spare_threads().submit(self._run)

    def _run(self) -> None:
        if self._is_taken.acquire(blocking=False):
            work, self._work = self._work, None
            try:
                self._future.set_result(work())
            except BaseException as error:
                self._future.set_exception(error)

    def result(self) -> Any:
        self._run()
        return result_of(self._future)


def in_order(
    submit: Callable[[Task], Any],
    tasks: Iterable[Task],
    in_flight: Callable[[], int],
    result: Callable[[Any], Any] = result_of,
) -> Iterator[Any]:
    """The results of futures in the order of their tasks, with a bounded number started ahead."""
    tasks = iter(tasks)
    waiting: collections.deque[Any] = collections.deque()
    try:
        while True:
            waiting.extend(map(submit, itertools.islice(tasks, max(in_flight() - len(waiting), 0))))
            if not waiting:
                return
            yield result(waiting.popleft())
    finally:
        for future in waiting:
            future.cancel()


def on_threads(
    work: Callable[[Task, Any], Result], tasks: Iterable[Task], devices: list[Any], workers: int
) -> Iterator[Result]:
    """`work(task, device)` in order. XLA releases the interpreter's lock, so threads run side by side."""
    turns, pool = itertools.cycle(devices), ThreadPoolExecutor(workers)

    def on_its_device(task: Task, device: Any) -> Result:
        with jax.default_device(device):
            return work(task, device)

    try:
        yield from in_order(
            lambda task: pool.submit(on_its_device, task, next(turns)), tasks, lambda: 4 * workers
        )
    finally:
        # Ctrl-C must not wait for a thread that is compiling.
        pool.shutdown(wait=False, cancel_futures=True)
