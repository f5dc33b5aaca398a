"""Time jaxcens beside its peers, and print Markdown tables."""

import argparse
import importlib.metadata
import json
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from typing import Any

from benchmarks import waiting
from benchmarks.peers import PEERS
from benchmarks.workloads import CHECKED, WORKLOADS


def _pin_to_one_core() -> None:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def measure(tool: str, workload: str, folder: str, device: str | None) -> dict[str, Any]:
    """One fresh process, with no cache of compiled code."""
    command = [sys.executable, "-m", "benchmarks.worker", tool, workload, folder, *filter(None, [device])]
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    pin, start = _pin_to_one_core if sys.platform == "linux" else None, time.perf_counter()
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, env=environment, preexec_fn=pin
    ) as process:
        assert process.stdout is not None
        first_line = process.stdout.readline()
        whole = time.perf_counter() - start
        output = first_line + process.stdout.read()
    if process.returncode:
        sys.exit(f"{tool} failed on workload {workload}.")
    return json.loads(output) | {"process": whole}


def spread(values: list[float]) -> str:
    """The median, and half the range as a share of it."""
    middle = statistics.median(values)
    text = f"{middle:,.0f}" if middle >= 100 else f"{middle:.3g}"
    return f"{text} ±{(max(values) - min(values)) / 2 / middle:.0%}" if values[1:] and middle else text


def _row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def compare(workloads: list[str], rounds: int, device: str | None) -> None:
    _row(
        "workload",
        "tool",
        "µs a replication",
        "times jaxcens's",
        "prepare, s",
        "first result, s",
        "estimates differ by",
    )
    _row("---", "---", *["--:"] * 5)
    for workload in workloads:
        tools = ["jaxcens", *(name for name, (_, covered) in PEERS.items() if workload in covered)]
        with tempfile.TemporaryDirectory() as folder:
            taken = [[measure(tool, workload, folder, device) for tool in tools] for _ in range(rounds)]
        for tool, runs in zip(tools, zip(*taken, strict=True), strict=True):
            label = f"{workload}. {WORKLOADS[workload].title}" * (tool == "jaxcens")
            if "skipped" in runs[0]:
                _row(label, tool, f"skipped: {runs[0]['skipped']}", *[""] * 4)
                continue
            ratios = [run["each"] / ours[0]["each"] for run, ours in zip(runs, taken, strict=True)]
            gap = max(run.get("disagreement", 0) for run in runs)
            verdict = (
                "" if tool == "jaxcens" else f"{gap:.0e}" + ", too much" * (not gap <= CHECKED[workload][1])
            )
            compiles = [run["compile"] for run in runs]
            compiled = (
                spread(compiles) if tool in ("jaxcens", "Numba", "Numba Metropolis", "NumPyro loop") else ""
            )
            each, process = (
                spread([run["each"] * 1e6 for run in runs]),
                spread([run["process"] for run in runs]),
            )
            _row(label, tool, each, spread(ratios) * (tool != "jaxcens"), compiled, process, verdict)


def first_answers(jobs: dict[str, Any], rounds: int) -> None:
    _row("first answer, s", *waiting.tools_in(jobs))
    _row("---", *["--:"] * len(waiting.tools_in(jobs)))
    for name, times in waiting.measure(jobs, rounds):
        _row(name, *("skipped" if seconds is None else spread(seconds) for seconds in times))
    print()


def on_a_gpu(workloads: list[str], as_json: bool) -> None:
    from benchmarks.gpu import cards, report

    if not cards.has_a_compiler():
        sys.exit(cards.NO_COMPILER)
    if as_json:
        print(json.dumps(list(report.records(workloads)), indent=1))
        return
    _row(*report.HEADER)
    _row("---", *["--:"] * (len(report.HEADER) - 1))
    for record in report.records(workloads):
        _row(*report.row(record))


def main() -> None:
    everything = ["waiting", "paper", *WORKLOADS, "scaling"]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "parts",
        nargs="*",
        metavar="PART",
        help=f"any of {', '.join(everything)}; default: all. Or gpu, and then any workloads",
    )
    parser.add_argument("--rounds", type=int, default=3, help="processes for each figure")
    parser.add_argument("--device", help="cpu or gpu, for jaxcens")
    parser.add_argument("--json", action="store_true", help="with gpu: a record for each workload")
    options = parser.parse_args()
    if options.parts[:1] == ["gpu"] and set(options.parts[1:]) <= WORKLOADS.keys():
        on_a_gpu(options.parts[1:] or list(WORKLOADS), options.json)
        return
    if options.json:
        parser.error(f"--json goes with gpu, and then any of {', '.join(WORKLOADS)}")
    if set(options.parts) - set(everything) or options.rounds < 1:
        parser.error(f"give one round or more, and parts among {', '.join(everything)}")
    parts = options.parts or everything
    print(
        f"Python {platform.python_version()}, JAX {importlib.metadata.version('jax')}, {platform.machine()}\n"
    )
    if "waiting" in parts:
        first_answers(waiting.JOBS, options.rounds)
    if "paper" in parts:
        first_answers(waiting.PAPER, options.rounds)
    if workloads := [part for part in parts if part in WORKLOADS]:
        compare(workloads, options.rounds, options.device)
    if "scaling" in parts:
        from benchmarks import scaling

        print("\n| comparison | ratio |\n| --- | --: |")
        for name, ratios in scaling.measure(options.rounds, options.device):
            _row(name, "skipped" if ratios is None else spread(ratios))


if __name__ == "__main__":
    main()
