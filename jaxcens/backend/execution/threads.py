"""Tasks side by side, with their results in order."""

import collections
import itertools
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

import jax

Task = TypeVar("Task")
Result = TypeVar("Result")

_SECONDS_BETWEEN_SIGNAL_CHECKS = 0.2


def result_of(future: Future[Result]) -> Result:
    """Wait in short spells. An endless wait misses a Ctrl-C that the system hands to another thread."""
    while not future.done():
        wait([future], _SECONDS_BETWEEN_SIGNAL_CHECKS)
    return future.result()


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
