"""Where a task's sums are made: on the host, or on the accelerator that computed it.

From an accelerator only the sums come back, and the few replications that were set aside from them:
those that a series lists, and those that need a retry. The host settles and sums those in its usual way.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcens.backend.execution import devices
from jaxcens.backend.execution.blocks import Kernel, gathered
from jaxcens.backend.execution.compiling import Executables
from jaxcens.backend.plain import abandon_backend, is_plain
from jaxcens.numerics.status import Status
from jaxcens.studies.run.routes import Route
from jaxcens.studies.run.tasks import (
    Finished,
    Span,
    as_run,
    part_kernel,
    rows_of,
    settings_for,
    summed_on_the_host,
    targets_of,
    with_retries,
)
from jaxcens.studies.spec.cell import Cell
from jaxcens.studies.tally import Layout, Outputs, Tally, joined, tally_of
from jaxcens.summaries.on_device import Summed, Sums, notable_among, series_from, sums_of
from jaxcens.summaries.series import FIRST_STORED, NOTABLE

# There is room for one replication in so many to come back for a retry. If more need one, all are fetched.
_RETRIED = 512
# The device and the host add in different orders.
_TOLERANCE = 1e-9


class _Form(NamedTuple):
    """All that shapes the program of the sums. `positions` and `targets` have a tuple for each part."""

    layout: Layout
    positions: tuple[tuple[int, ...], ...]
    targets: tuple[tuple[int, ...], ...]

    def joined(self, parts: Sequence[Outputs]) -> Outputs:
        return joined(self.positions, list(map(Outputs.by_result, parts, self.targets)))

    def room(self, lanes: int) -> int:
        """For the replications that are set aside. A series lists some failed ones and some extreme ones."""
        return min(lanes // _RETRIED + 2 * NOTABLE * len(self.layout.kinds) + FIRST_STORED, lanes)


class _Returned(NamedTuple):
    """`rows` has each part's outputs at the first `places` that were set aside, of `aside` in all."""

    sums: Sums
    counters: dict[str, Any]
    aside: Any
    places: Any
    rows: list[Outputs]


class _Left(NamedTuple):
    """This stays on the device, unless what is returned had no room for it."""

    histograms: Array
    is_aside: Array


def _sums(form: _Form, calls: list[list[Any]], count: Array, leading: Array) -> tuple[_Returned, _Left]:
    """Of the first `count` replications. The `leading` ones are set aside too."""
    parts = list(map(gathered, calls))
    lanes = min(len(part.observed[0]) for part in parts)
    parts = [rows_of(part, 0, lanes) for part in parts]
    outputs, place = form.joined(parts), jnp.arange(lanes, dtype=jnp.int32)
    every = [
        Summed(kind, result.status, kind.summands(result, context))
        for kind, result, context in form.layout.series_in(outputs)
    ]
    is_open = functools.reduce(jnp.logical_or, (x.status == Status.NOT_CONVERGED for x in outputs.results))
    is_ordinary = (leading <= place) & (place < count) & ~is_open
    included = is_ordinary & ~notable_among(is_ordinary, every[: len(outputs.results)])
    is_aside = (place < count) & ~included
    sums, histograms = sums_of(included, every)
    counters = {name: jnp.where(included, x, 0).sum(dtype=jnp.int64) for name, x in outputs.counters.items()}
    places = jnp.flatnonzero(is_aside, size=form.room(lanes)).astype(jnp.int32)
    rows = jax.tree.map(lambda x: x[places], parts)
    return _Returned(sums, counters, is_aside.sum(), places, rows), _Left(histograms, is_aside)


@functools.lru_cache(maxsize=32)
def _summing(form: _Form) -> Executables:
    def sums(*arguments: Any) -> Any:
        return _sums(form, *arguments)

    return Executables(sums, "the sums")


class _Split(NamedTuple):
    """The sums of most replications, and each part's outputs for the others, which are at `places`."""

    tally: Tally
    places: np.ndarray
    rows: list[Outputs]


class _FirstPass:
    """A task's results, which are on the device or on their way."""

    def __init__(self, cell: Cell, span: range, route: Route, device: Any) -> None:
        self.cell, self.span, self.route, self.device = cell, span, route, device
        self.parts = [cell.part(positions) for positions in route.positions]
        self.form = _Form(Layout.of(cell), route.positions, tuple(map(targets_of, self.parts)))
        self.kernels: list[Kernel] = []
        self.calls: list[list[Any]] = []

    def start(self) -> None:
        self.kernels, self.calls = [], []
        for part, part_route in zip(self.parts, self.route.part_routes, strict=True):
            part = as_run(part, part_route)
            with settings_for(part, part_route):
                self.kernels.append(kernel := part_kernel(part, part_route))
                self.calls.append(
                    kernel.started(part.key, self.span, part.arguments(part_route.slots), self.device)
                )

    def fetched(self) -> list[Outputs]:
        """Every replication of each part."""
        return [rows_of(gathered(jax.device_get(calls)), 0, len(self.span)) for calls in self.calls]

    def split(self, count: int, leading: int) -> _Split:
        with jax.enable_x64(True):
            arguments = self.calls, np.int32(count), np.int32(leading)
            returned, left = _summing(self.form).compile(arguments, self.device)()
        sums, counters, aside, places, rows = jax.device_get(returned)
        if aside > len(places):
            places = np.flatnonzero(jax.device_get(left.is_aside))
            rows = jax.tree.map(lambda x: x[places], self.fetched())
        series = list(series_from(sums, left.histograms, self.form.layout.every_kind))
        tally = Tally(count - int(aside), series, {name: int(x) for name, x in counters.items()})
        return _Split(tally, places[:aside], [rows_of(each, 0, aside) for each in rows])

    def merged(self, split: _Split, outputs: Outputs) -> Tally:
        indices = (self.span.start + split.places.astype(np.int64)).tolist()
        return tally_of(indices, outputs, self.cell).merged(split.tally)

    def sums_agree(self) -> bool:
        """Whether the device sums the first few hundred replications as the host does."""
        count = self.form.room(len(self.span))
        splits = self.split(count, FIRST_STORED), self.split(count, count)
        ours, hosts = (self.merged(each, self.form.joined(each.rows)) for each in splits)
        return ours.counters == hosts.counters and all(map(_agree, ours.series, hosts.series))

    def settled(self, split: _Split) -> list[Outputs]:
        indices = self.span.start + split.places.astype(np.int64)
        return [
            with_retries(part, indices, part_route, self.device, rows)
            for part, part_route, rows in zip(self.parts, self.route.part_routes, split.rows, strict=True)
        ]


@np.errstate(all="ignore")
def _agree(ours: Any, hosts: Any) -> bool:
    def are_close(one: Any, other: Any) -> bool:
        """A moment is known to a share of the values' own size."""
        size = math.hypot(other.mean, math.sqrt(abs(other.second) / max(other.n, 1)))
        scales = np.array([1, size, *(other.n * np.float64(size) ** power for power in (2, 3, 4))])
        return not np.any(np.abs(np.subtract(one, other)) > _TOLERANCE * scales)

    def counts(series: Any) -> list[Any]:
        return [np.stack(each.counted()[:2]).tolist() for each in series.histograms.values()]

    return (
        (ours.statuses, ours.failed, ours.extreme) == (hosts.statuses, hosts.failed, hosts.extreme)
        and counts(ours) == counts(hosts)
        and all(are_close(ours.moments[name], sums) for name, sums in hosts.moments.items())
    )


def _patched(whole: Outputs, places: np.ndarray, rows: Outputs) -> Outputs:
    def patch(old: np.ndarray, new: np.ndarray) -> np.ndarray:
        patched = np.array(old)
        patched[places] = new
        return patched

    return jax.tree.map(patch, whole, rows)


def _summed_on_the_device(cell: Cell, span: range, route: Route, keep: bool, device: Any) -> Finished | None:
    """None if the device's sums fail their check, which is made at the start of each cell."""
    first_pass = _FirstPass(cell, span, route, device)
    with devices.large_calls_on(device):
        while True:
            try:
                first_pass.start()
                split = first_pass.split(len(span), FIRST_STORED)
                break
            except jax.errors.JaxRuntimeError as error:
                if not devices.is_out_of_memory(error):
                    raise
                for kernel in first_pass.kernels:
                    kernel.halve(device)
    if span.start == 0 and not first_pass.sums_agree():
        abandon_backend(f"the sums of the {device.device_kind} differ from the host's")
        return None
    outputs = joined(route.positions, first_pass.settled(split))
    kept = _patched(first_pass.form.joined(first_pass.fetched()), split.places, outputs) if keep else None
    return first_pass.merged(split, outputs), kept


def _can_sum_on(device: Any, cell: Cell, route: Route) -> bool:
    if devices.is_a_cpu(device) or route.is_plain or is_plain():
        return False
    return not any(each.is_interpreted(cell.part(each.positions).analysis) for each in route.part_routes)


def run_tasks(cell: Cell, spans: Sequence[Span], route: Route, keep: bool, device: Any) -> list[Finished]:
    """Some tasks that follow one another."""
    found: list[Finished] = []
    for span in spans:
        if not _can_sum_on(device, cell, route):
            break
        if (finished := _summed_on_the_device(cell, range(*span), route, keep, device)) is None:
            break
        found.append(finished)
    return [*found, *summed_on_the_host(cell, spans[len(found) :], route, keep, device)]
