"""What a Dask worker does with a message."""

import ctypes
import functools
import os
import pickle
import platform
import threading
from collections.abc import Callable, Mapping
from typing import Any

import jax

from jaxcens.backend.execution.devices import find_devices
from jaxcens.errors import InputError
from jaxcens.studies.run.routes import Route, routes_of
from jaxcens.studies.run.starts import Start, Stored, decide_start
from jaxcens.studies.run.summing import run_tasks
from jaxcens.studies.run.tasks import Span
from jaxcens.studies.spec.cell import Cell
from jaxcens.studies.store.manifest import code_of, installed_versions

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3
# The packages that decide a result's digits.
_COMPARED = ("jaxcens", "jax", "jaxlib", "numpyro")
_POOL_SIZE = "PJRT_NPROC"
_SETTING_UP = threading.Lock()

_own_versions = functools.cache(installed_versions)


def check_versions(client: Mapping[str, str], worker: Mapping[str, str | None], address: str) -> None:
    for name in _COMPARED:
        if worker.get(name) != client[name]:
            has = f"{name} {worker[name]}" if worker.get(name) else f"no {name}"
            raise InputError(
                f"The Dask worker at {address} has {has}, and this machine has {client[name]}. "
                "Install the same versions on every worker, and start it again."
            )


@functools.cache
def _keep_freed_memory() -> None:
    """Dask tells glibc to hand back freed memory at once, so every task's arrays would be paged in anew."""
    if platform.libc_ver()[0] == "glibc":
        for option, size in ((_TRIM_THRESHOLD, 2**27), (_MMAP_THRESHOLD, 2**25)):
            ctypes.CDLL(None).mallopt(option, size)


@functools.cache
def _start_jax(kind: str | None) -> None:
    """With as many threads as this worker has. By default each worker would take one for every core,
    and the idle ones would spin on the cores of the other workers."""
    from distributed import get_worker

    is_ours = _POOL_SIZE not in os.environ
    os.environ.setdefault(_POOL_SIZE, str(get_worker().state.nthreads))
    try:
        find_devices(kind)
    finally:
        if is_ours:
            del os.environ[_POOL_SIZE]


@functools.lru_cache(maxsize=8)
def _unpacked(packed: bytes) -> list[Any]:
    """A class that is sent again replaces the methods of the one here, so its code is looked at anew."""
    items = pickle.loads(packed)
    code_of([getattr(item, "cell", item) for item in items])
    return items


def perform(
    versions: Mapping[str, str], kind: str | None, step: Callable[..., Any], packed: bytes, *arguments: Any
) -> Any:
    check_versions(versions, _own_versions(), platform.node())
    _keep_freed_memory()
    with _SETTING_UP:
        _start_jax(kind)
    device = find_devices(kind)[0]
    with jax.default_device(device):
        try:
            with _SETTING_UP:
                items = _unpacked(packed)
        except ImportError as error:
            raise InputError(
                f"A Dask worker cannot load the study ({error}). Install that on every worker."
            ) from None
        return step(device, items, *arguments)


def routes(device: Any, cells: list[Cell], replications: int) -> tuple[list[Route], str]:
    return routes_of(cells, replications, device), device.device_kind


def start(device: Any, stored: list[Stored], index: int) -> Start:
    return decide_start(stored[index], device)


def tallies(device: Any, cells: list[Cell], index: int, spans: list[Span], route: Route, keep: bool) -> bytes:
    # As one string of bytes, the many small arrays skip Dask's search for large ones.
    return pickle.dumps(run_tasks(cells[index], spans, route, keep, device))
