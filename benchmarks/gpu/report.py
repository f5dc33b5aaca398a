"""A record for each workload, and their table."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_MAIN_CARD, _CONSUMER_CARD = "H100", "RTX 4090"
_OF_A_CARD = ("card", "launches", "device_bytes", "returned_bytes")
HEADER = (
    "workload",
    "a core's µs",
    "the host's share",
    "bytes returned",
    *(
        f"{card}: {what}"
        for card in (_MAIN_CARD, _CONSUMER_CARD)
        for what in ("launches a million", "kB moved")
    ),
)


def _measured(folder: str, *arguments: Any) -> dict[str, Any]:
    """The two cards' processes share what they compile for the CPU."""
    settings = {"JAX_PLATFORMS": "cpu", "JAX_COMPILATION_CACHE_DIR": folder, "TF_CPP_MIN_LOG_LEVEL": "3"}
    command = [sys.executable, "-m", "benchmarks.gpu.worker", *map(str, arguments)]
    done = subprocess.run(
        command, env=os.environ | settings, cwd=Path(__file__).parents[2], capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{done.stderr}")
    return json.loads(done.stdout)


def records(workloads: list[str]) -> Iterator[dict[str, Any]]:
    """Every figure is for one replication. `consumer` has those of the second card."""
    for workload in workloads:
        with tempfile.TemporaryDirectory() as folder:
            record = _measured(folder, workload, _MAIN_CARD)
            other = _measured(folder, workload, _CONSUMER_CARD, record["cpu_ns"])
        yield record | {"consumer": {key: other[key] for key in _OF_A_CARD}}


def row(record: dict[str, Any]) -> list[str]:
    def number(value: float) -> str:
        return f"{value:,.0f}" if value >= 100 else f"{value:.2g}" if value < 10 else f"{value:.3g}"

    cards = [
        x
        for card in (record, record["consumer"])
        for x in (card["launches"] * 1e6, card["device_bytes"] / 1e3)
    ]
    return [
        record["workload"],
        number(record["cpu_ns"] / 1e3),
        f"{100 * record['host_ns'] / record['cpu_ns']:.2f}%",
        *map(number, [record["returned_bytes"], *cards]),
    ]
