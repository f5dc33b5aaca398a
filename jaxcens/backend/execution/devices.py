"""The devices at hand, and how many replications each takes at once."""

import contextlib
import threading
from typing import Any

import jax

from jaxcens.backend.execution.cores import available_cores
from jaxcens.errors import InputError

_CACHE_SIZED_ELEMENTS = 8_192
_LARGEST_CPU_BLOCK, LARGEST_ACCELERATOR_BLOCK = 1024, 2**20
# An accelerator has two large calls at a time, so that one is queued when the other ends. It has more
# threads, so that one is ready to send the next while others wait for their retries, which are small calls.
_LARGE_CALLS, _THREADS_PER_ACCELERATOR, _SMALL_SHARE = 2, 8, 1 / 16
# Of an accelerator's memory, the share that its large calls may fill, and the size assumed if it gives none.
_USABLE_SHARE, _ASSUMED_BYTES = 0.8, 2**32
# A first guess at a replication's memory, for each element of its largest array: 64 such arrays of floats.
_BYTES_PER_ELEMENT = 512

_PLACES_FOR_LARGE_CALLS: dict[Any, threading.Semaphore] = {}


def find_devices(kind: str | None) -> list[Any]:
    try:
        return jax.local_devices(backend=kind)
    except RuntimeError:
        raise InputError(
            f"JAX finds no '{kind}' device here. For an NVIDIA GPU install the cuda extra "
            '(pip install ".[cuda]" in a checkout), or use the device cpu.'
        ) from None


def is_a_cpu(device: Any) -> bool:
    return device.platform == "cpu"


def stray_arrays_on_the_cpu() -> contextlib.AbstractContextManager[Any]:
    """For this thread. The first array to reach a GPU, such as a key, makes JAX take most of its memory."""
    with contextlib.suppress(RuntimeError):
        return jax.default_device(jax.local_devices(backend="cpu")[0])
    return contextlib.nullcontext()


def default_workers(devices: list[Any]) -> int:
    if is_a_cpu(devices[0]):
        return max(available_cores(), len(devices))
    return _THREADS_PER_ACCELERATOR * len(devices)


def power_of_two_within(bound: float) -> int:
    return 1 << max(int(bound), 1).bit_length() - 1


def bytes_for_a_call(device: Any) -> float:
    """What a large call may hold on an accelerator."""
    limit = (device.memory_stats() or {}).get("bytes_limit", _ASSUMED_BYTES)
    return _USABLE_SHARE * limit / _LARGE_CALLS


def is_a_small_call(bytes_held: int, device: Any) -> bool:
    return bytes_held <= _SMALL_SHARE * bytes_for_a_call(device)


def large_calls_on(device: Any) -> threading.Semaphore:
    """A thread holds this from the start of a large call until its end."""
    return _PLACES_FOR_LARGE_CALLS.setdefault(device, threading.Semaphore(_LARGE_CALLS))


def is_out_of_memory(error: Exception) -> bool:
    return "RESOURCE_EXHAUSTED" in str(error)


def block_size(width: int, device: Any) -> int:
    """Replications to vectorise together, when one replication's largest array has `width` elements.

    For an accelerator this is a first guess, which the compiled program's own figures then correct.
    """
    if is_a_cpu(device):
        return min(power_of_two_within(_CACHE_SIZED_ELEMENTS / width), _LARGEST_CPU_BLOCK)
    guess = power_of_two_within(bytes_for_a_call(device) / (_BYTES_PER_ELEMENT * width))
    return min(guess, LARGEST_ACCELERATOR_BLOCK)
