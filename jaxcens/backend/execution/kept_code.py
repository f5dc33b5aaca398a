"""Keeping compiled code for other processes, without touching JAX's settings."""

import contextlib
import hashlib
import os
import platform
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
from jax.experimental import serialize_executable

from jaxcens.backend.programs import spell_constant
from jaxcens.cache_folder import discard, private_folder, trim

_PREFIX = "program"
# Version 0.2.0 left large constants out of an entry's name, so its entries may hold other programs.
_UNSAFE_PREFIX = "jaxcens"
# How a program's text marks a constant whose value it does not show.
_HIDDEN_CONSTANT = "jax.const = true"
_SEAL = hashlib.sha256().digest_size


@cache
def _processor() -> str:
    """Its instruction sets, since one home folder may serve machines of several kinds."""
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        return next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return platform.platform() + platform.processor()


def _identity(lowered: Any) -> list[str] | None:
    """All that the program computes: its text, and the large constants that JAX holds apart from that.

    None if a part of it cannot be seen.
    """
    text = lowered.as_text()
    constants = getattr(getattr(lowered, "_lowering", None), "const_args", ())
    signature = next((line for line in text.splitlines() if "@main(" in line), "")
    if "callback" in text or signature.count(_HIDDEN_CONSTANT) != len(constants):
        return None
    return [text, *map(spell_constant, constants)]


def entry_for(lowered: Any, device: Any, options: dict[str, Any]) -> Path | None:
    """Where this program is kept. None if JAX keeps it, or if it is not to be kept."""
    settings = jax.config.values
    if settings["jax_compilation_cache_dir"] or not settings["jax_enable_compilation_cache"]:
        return None
    folder, program = private_folder(), _identity(lowered)
    if folder is None or program is None:
        return None
    machine = [device.id, device.device_kind, device.client.platform_version, _processor()]
    build = [jax.__version__, jaxlib.__version__, platform.python_version(), os.environ.get("XLA_FLAGS")]
    tuning = [options, settings.get("jax_optimization_level"), settings.get("jax_disable_most_optimizations")]
    digest = hashlib.sha256(repr((program, machine, build, tuning)).encode()).hexdigest()
    return folder / f"{_PREFIX}-{digest}-cache"


def _seal(entry: Path, content: bytes) -> bytes:
    """It covers the name, so an entry that was copied over another counts as damaged."""
    return hashlib.sha256(entry.name.encode() + content).digest()


def read(entry: Path, lowered: Any, device: Any) -> Any:
    """The executable, or None if the entry is missing or damaged."""
    try:
        sealed = entry.read_bytes()
        if sealed[:_SEAL] != _seal(entry, sealed[_SEAL:]):
            return None
        # The folder is trimmed by the time of last use, which not every file system records.
        os.utime(entry)
        trees = lowered.in_tree, lowered.out_tree
        return serialize_executable.deserialize_and_load(sealed[_SEAL:], *trees, device.client, [device])
    except (OSError, ValueError, jax.errors.JaxRuntimeError):
        return None


def write(entry: Path, executable: Any) -> None:
    """A program that cannot be kept is compiled again next time, which is no reason to stop now."""
    with contextlib.suppress(OSError, ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
        content = serialize_executable.serialize(executable)[0]
        with tempfile.TemporaryDirectory(dir=entry.parent) as scratch:
            Path(scratch, entry.name).write_bytes(_seal(entry, content) + content)
            Path(scratch, entry.name).replace(entry)
        discard(entry.parent, _UNSAFE_PREFIX)
        trim(entry.parent)
