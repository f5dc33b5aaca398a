"""The devices at hand, and how many replications each takes at once."""

import contextlib
import os
from typing import Any

import jax

from jaxcens.errors import InputError

_CACHE_SIZED_ELEMENTS = 8_192
_LARGEST_CPU_BLOCK, _LARGEST_ACCELERATOR_BLOCK = 1024, 2**16
# An accelerator takes two threads, so that one summarises while the other waits for it.
_THREADS_PER_ACCELERATOR = 2
# Of an accelerator's memory, the share that its threads may fill, and the size assumed if it gives none.
_USABLE_SHARE, _ASSUMED_BYTES = 0.8, 2**32
# A first guess at a replication's memory, for each element of its largest array: 64 such arrays of floats.
_BYTES_PER_ELEMENT = 512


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
    """What one thread's call may hold on an accelerator."""
    limit = (device.memory_stats() or {}).get("bytes_limit", _ASSUMED_BYTES)
    return _USABLE_SHARE * limit / _THREADS_PER_ACCELERATOR


def block_size(width: int, device: Any) -> int:
    """Replications to vectorise together, when one replication's largest array has `width` elements.

    For an accelerator this is a first guess, which the compiled program's own figures then correct.
    """
    if is_a_cpu(device):
        return min(power_of_two_within(_CACHE_SIZED_ELEMENTS / width), _LARGEST_CPU_BLOCK)
    guess = power_of_two_within(bytes_for_a_call(device) / (_BYTES_PER_ELEMENT * width))
    return min(guess, _LARGEST_ACCELERATOR_BLOCK)
