"""Cards that XLA can compile for on a machine that has none."""

import functools
import importlib.util
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import topologies  # noqa: TID251

# JAX gives a process this share of a card's memory.
_SHARE_FOR_JAX = 0.75
NO_COMPILER = (
    "XLA's compiler for GPUs is not installed. `make .venv-gpu/installed-gpu` makes an environment with it."
)


class Card(NamedTuple):
    """The maker's published figures. Sizes are in bytes."""

    capability: tuple[int, int]
    multiprocessors: int
    threads_on_each: int
    shared_memory: int
    level_2_cache: int
    memory: int
    bytes_a_second: float
    gigahertz: float

    def memory_stats(self) -> dict[str, int]:
        return {"bytes_limit": int(_SHARE_FOR_JAX * self.memory)}


CARDS = {
    "H100": Card((9, 0), 132, 2048, 228 * 2**10, 50 * 2**20, 80 * 2**30, 3.35e12, 1.98),
    "RTX 4090": Card((8, 9), 128, 1536, 100 * 2**10, 72 * 2**20, 24 * 2**30, 1.008e12, 2.52),
}


def has_a_compiler() -> bool:
    return any(importlib.util.find_spec(f"jax_cuda{version}_plugin") for version in (12, 13))


def _target(name: str) -> str:
    """The card in the text form of XLA's `GpuTargetConfigProto`."""
    card = CARDS[name]
    fields = {
        "core_count": card.multiprocessors,
        "fpus_per_core": 128,
        "clock_rate_ghz": card.gigahertz,
        "threads_per_warp": 32,
        "threads_per_block_limit": 1024,
        "threads_per_core_limit": card.threads_on_each,
        "block_dim_limit_x": 2**31 - 1,
        **dict.fromkeys(("block_dim_limit_y", "block_dim_limit_z"), 2**16 - 1),
        **dict.fromkeys(("registers_per_core_limit", "registers_per_block_limit"), 2**16),
        "shared_memory_per_core": card.shared_memory,
        "shared_memory_per_block": 48 * 2**10,
        "shared_memory_per_block_optin": card.shared_memory - 2**10,
        "l2_cache_size": card.level_2_cache,
        "device_memory_size": card.memory,
        "memory_bandwidth": int(card.bytes_a_second),
        "cuda_compute_capability": "{{major: {} minor: {}}}".format(*card.capability),
    }
    device = " ".join(f"{key}: {value}" for key, value in fields.items())
    libraries = "runtime_version {major: 12 minor: 9} dnn_version_info {major: 9 minor: 7}"
    return f'platform_name: "CUDA" device_description_str: "{name}" gpu_device_info {{{device}}} {libraries}'


@functools.cache
def _sharding(name: str) -> Any:
    topology = topologies.get_topology_desc(platform="cuda", topology="1x1x1", target_config=_target(name))
    return jax.NamedSharding(jax.sharding.Mesh(topology.devices, "card"), jax.P())


def shapes_on(name: str, arguments: Any) -> Any:
    """What to lower a function on, in place of these arguments, so that it is compiled for the card."""

    def shape_of(leaf: Any) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(np.shape(leaf), jax.typeof(leaf).dtype, sharding=_sharding(name))

    return jax.tree.map(shape_of, arguments)
