"""Sending a study's tasks to Dask workers."""

import contextlib
import ctypes
import functools
import itertools
import pickle
import platform
import time
from collections.abc import Iterable, Iterator
from typing import Any

from jaxcens.errors import InputError, import_extra
from jaxcens.execution.devices import find_devices
from jaxcens.execution.threads import in_order
from jaxcens.studies.cells import Cell
from jaxcens.studies.fingerprint import code_digests
from jaxcens.studies.resuming import Start, Stored, decide_start
from jaxcens.studies.routes import Route, routes_of
from jaxcens.studies.tasks import run_task

Task = tuple[Cell, int, int, Route]

# The scheduler spends a millisecond or two on each message, so one message carries several tasks.
_TASKS_PER_MESSAGE = 8
_MESSAGES_PER_THREAD = 3
_SECONDS_BETWEEN_HEAD_COUNTS = 5.0
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


@contextlib.contextmanager
def connect(address: str) -> Iterator[Any]:
    distributed = import_extra("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`."
        ) from None
    with client:
        yield client


@functools.cache
def _keep_freed_memory() -> None:
    """Dask tells glibc to hand back freed memory at once, so every task's arrays would be paged in anew."""
    if platform.libc_ver()[0] == "glibc":
        for option, size in ((_TRIM_THRESHOLD, 2**27), (_MMAP_THRESHOLD, 2**25)):
            ctypes.CDLL(None).mallopt(option, size)


@functools.lru_cache(maxsize=64)
def _unpack(packed: bytes) -> Cell:
    """A worker unpacks each cell once, so that its tasks find the same compiled code."""
    return _refreshed(pickle.loads(packed))


def _refreshed(cell: Cell) -> Cell:
    """A class that is sent again replaces the methods of the one here, and keeps its identity."""
    code_digests(cell.request, cell.drawn, cell.plan)
    return cell


def _device(kind: str | None) -> Any:
    return find_devices(kind)[0]


def _work(packed: bytes, ranges: list[tuple[int, int]], route: Route, keep: bool, kind: str | None) -> bytes:
    _keep_freed_memory()
    # As one string of bytes, the many small arrays skip Dask's search for large ones.
    return pickle.dumps([run_task(_unpack(packed), *span, route, keep, _device(kind)) for span in ranges])


def _routes(packed: bytes, replications: int, kind: str | None) -> tuple[list[Route], str]:
    return routes_of(pickle.loads(packed), replications, _device(kind)), _device(kind).device_kind


def _pack(item: Any) -> bytes:
    return import_extra("cloudpickle", "dask", "A cluster").dumps(item)


def routes(client: Any, cells: list[Cell], replications: int, kind: str | None) -> tuple[list[Route], str]:
    """The routes that suit the workers' devices, which may differ from this machine's, and their kind."""
    try:
        return client.submit(_routes, _pack(cells), replications, kind, pure=False).result()
    except ImportError as error:
        raise InputError(
            f"A Dask worker cannot run the study ({error}). Install jaxcens on every worker."
        ) from None


def _start(packed: bytes, kind: str | None) -> Start:
    stored = pickle.loads(packed)
    _refreshed(stored.cell)
    return decide_start(stored, _device(kind))


def starts(client: Any, cells: list[Stored], kind: str | None) -> list[Start]:
    return client.gather([client.submit(_start, _pack(stored), kind, pure=False) for stored in cells])


def on_cluster(client: Any, tasks: Iterable[Task], keep: bool, kind: str | None) -> Iterator[Any]:
    """Each task's result, in order. Dask runs again whatever a dying worker held."""

    def messages() -> Iterator[tuple[bytes, list[tuple[int, int]], Route]]:
        for _, group in itertools.groupby(tasks, lambda task: task[0].number):
            packed = None
            while batch := list(itertools.islice(group, 1 if keep else _TASKS_PER_MESSAGE)):
                packed = packed or _pack(batch[0][0])
                yield packed, [task[1:3] for task in batch], batch[0][3]

    @functools.lru_cache(maxsize=1)
    def threads(_: int) -> int:
        return max(sum(client.nthreads().values()), 1)

    turns = itertools.count()
    for results in in_order(
        lambda message: client.submit(_work, *message, keep, kind, pure=False, priority=-next(turns)),
        messages(),
        lambda: _MESSAGES_PER_THREAD * threads(int(time.monotonic() / _SECONDS_BETWEEN_HEAD_COUNTS)),
    ):
        yield from pickle.loads(results)
