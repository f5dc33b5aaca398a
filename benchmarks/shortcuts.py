"""What each shortcut gains: a workload's compiled first pass without it, beside the same with it.

    python -m benchmarks.shortcuts [NAME...]

A shortcut that gains under 5% on every workload is not worth its risk, and is to be deleted.
"""

import contextlib
import functools
import math
import os
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np

import jaxcens as jc
from benchmarks.own_families import FrechetDensity
from benchmarks.workloads import WORKLOADS
from jaxcens.backend.execution.blocks import Kernel
from jaxcens.backend.vectoriser import tuning
from jaxcens.stages.method import IntervalMethod
from jaxcens.studies.run.replication import replication
from jaxcens.studies.run.routes import routes_of
from jaxcens.studies.run.tasks import as_run
from jaxcens.studies.spec.cells import cells_of

ROUNDS, LARGE_STUDY = 15, 10**9
SECONDS_IN_A_ROUND = 0.05


class Shortcut(NamedTuple):
    """Setting `place`, a dotted name within jaxcens, to `off` turns it off. `workloads` lean on it."""

    place: str
    off: Any
    workloads: str


def _without_function(*key: str) -> dict[Any, Any]:
    return {name: function for name, function in tuning._QUICKER.items() if name != key}


def _measuring(workload: str, **measure: Any) -> dict[str, Any]:
    return WORKLOADS[workload].study | {"measure": measure}


STUDIES = {name: workload.study for name, workload in WORKLOADS.items()} | {
    # With its shape unknown, a Fréchet's mean has no posterior mean. Near a shape of 1 its tail is too long
    # for the quick rule.
    "7mean": _measuring("7", targets=["mean"], estimators=["squared"], intervals=[])
    | {
        "lifetime": WORKLOADS["7"].study["lifetime"]
        | {"truth": {"shape": 3, "scale": 2}, "known": ["shape"]},
        "priors": {"scale": "gamma(3, 2)"},
    },
    "2resampled": _measuring("2h", intervals=["percentile"], resamples=500),
    "7density": _measuring("7", estimators=["squared"], intervals=[])
    | {"lifetime": WORKLOADS["7"].study["lifetime"] | {"family": FrechetDensity}},
    "7credible": _measuring("7", targets=["quantile(0.1)"], estimators=[], intervals=["credible"]),
}
SHORTCUTS = {
    "log1p": Shortcut("backend.vectoriser.tuning._QUICKER", _without_function("log1p", "float64"), "1 6q"),
    "log, before JAX 0.12": Shortcut(
        "backend.vectoriser.tuning._QUICKER", _without_function("log", "float64"), "2"
    ),
    "1 - exp(-x)": Shortcut("backend.vectoriser.tuning.SPLIT_UNIT", "", "3 4 7"),
    "stored operands": Shortcut("backend.vectoriser.tuning._FEWEST_READING", math.inf, "3 6q 7"),
    "log of exp": Shortcut(
        "backend.vectoriser.functions.log_of_exp", lambda x: jnp.log(jnp.exp(x)), "2 3 6q 7"
    ),
    "repeats done once": Shortcut("backend.vectoriser.program.frozen", lambda _: object(), "3 7"),
    "keys as numbers": Shortcut("backend.vectoriser.keys.UNROLLED_TAG", "none", "6n"),
    "short axes by choice": Shortcut("backend.vectoriser.indexing._SHORT", 0, "7 6n"),
    "last lanes packed": Shortcut("backend.vectoriser.control._FEWEST_PACKED_FROM", math.inf, "6n"),
    "lane by lane": Shortcut("backend.vectoriser.widths.LANE_BY_LANE", "", "7credible"),
    "tuning of narrow blocks": Shortcut("backend.execution.blocks.tuned", lambda function: function(), "5"),
    "start at the truth": Shortcut("stages.analysed.AnalysedTest.near", {}, "1 2"),
    "steps in float32": Shortcut("inference.search.approached", lambda _, start: start, "1 2 2h"),
    "undeclared multiplier": Shortcut("models.one_component.undeclared_multiplier", lambda _: None, "2h"),
    "quick grid": Shortcut("studies.spec.cells.FEWEST_FAILURES", math.inf, "6q"),
    "quick mean": Shortcut("inference.targets.Estimand.hastened", lambda target: target, "7mean"),
    "roots from a tangent": Shortcut("families.family._HAZARDS_FOR_A_TANGENT", math.inf, "2resampled"),
    "censored slots first": Shortcut("models.grid_sums._MOST_REORDERED", 0, "7density"),
    "quick HPD": Shortcut("methods.hpd.HighestDensity.results", IntervalMethod.results, "7"),
}


def first_pass(workload: str) -> Callable[[], float]:
    """A function that times the workload's first pass, in seconds a replication. It is compiled by now."""
    jax.clear_caches()
    device = jax.devices()[0]
    (cell,) = cells_of(jc.Study(**STUDIES[workload]))
    (route,), calls = routes_of([cell], LARGE_STUDY, device), []
    for part_route in route.part_routes:
        part = as_run(cell.part(part_route.positions).changed(one_peak=True), part_route)
        kernel = Kernel(replication, part_route.block, part_route.capacity, workload)
        indices, given = (
            np.arange(min(part_route.capacity, max(route.task, part_route.block))),
            part.arguments(part_route.slots),
        )
        calls.append((functools.partial(kernel, part.key, indices, given, device), len(indices)))
        calls[-1][0]()

    def seconds_each(call: Callable[[], Any], count: int) -> float:
        start, turns = time.perf_counter(), 0
        while time.perf_counter() < start + SECONDS_IN_A_ROUND:
            call()
            turns += 1
        return (time.perf_counter() - start) / turns / count

    return lambda: sum(seconds_each(*each) for each in calls)


def slowdowns(names: list[str]) -> Iterator[tuple[str, str, float]]:
    """The median ratio of times that were taken in turns, since a machine's speed drifts."""
    usual = functools.cache(first_pass)
    for name in names:
        place, off, workloads = SHORTCUTS[name]
        for workload in workloads.split():
            with_it = usual(workload)
            with mock.patch(f"jaxcens.{place}", off):
                without = first_pass(workload)
            yield name, workload, statistics.median(without() / with_it() for _ in range(ROUNDS))


if __name__ == "__main__":
    with contextlib.suppress(AttributeError):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    print("| shortcut | workload | time without it, over time with it |\n| --- | --- | --: |")
    with jax.enable_x64(True):
        for name, workload, ratio in slowdowns(sys.argv[1:] or list(SHORTCUTS)):
            print(f"| {name} | {workload} | {ratio:.2f} |", flush=True)
