"""A share of a study's tasks, for one job of a job array.

The tasks of all cells stand in one row, which is cut into shares of equal work. So a shard has few cells to
compile, and its tasks are those that one run would have.
"""

import re
from collections.abc import Iterator

from jaxcens.backend.execution.devices import stray_arrays_on_the_cpu
from jaxcens.backend.plain import plainly
from jaxcens.errors import InputError
from jaxcens.studies.run.options import Options, Shard
from jaxcens.studies.run.resume import resume
from jaxcens.studies.run.routes import Route, cost_of, task_ranges
from jaxcens.studies.run.runner import computed, laid_out
from jaxcens.studies.spec.cell import Cell
from jaxcens.studies.spec.cells import Origins, cells_of
from jaxcens.studies.spec.study import Study
from jaxcens.studies.store.folder import claim
from jaxcens.studies.store.manifest import SHARD


def parse_shard(text: str) -> Shard:
    found = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", text)
    if not found or not 1 <= int(found[1]) <= int(found[2]):
        raise InputError(
            f"--shard takes a number from 1 and the count of shards, such as 3/64, not '{text}'. "
            "With Slurm, write --array=1-64."
        )
    return Shard(int(found[1]), int(found[2]))


def _spans(
    cells: list[Cell], routes: list[Route], replications: int, shard: Shard
) -> Iterator[tuple[str, range]]:
    """A task belongs to the shard in which its middle falls. Whole numbers make every machine agree."""
    works = [
        sum(max(int(cost_of(cell.part(each.positions), each.slots).work), 1) for each in route.part_routes)
        for cell, route in zip(cells, routes, strict=True)
    ]
    total, before = sum(works) * replications, 0
    for cell, route, work in zip(cells, routes, works, strict=True):
        own = [
            (first, stop)
            for first, stop, _ in task_ranges(0, replications, route)
            if (2 * before + (first + stop) * work) * shard.of // (2 * total) == shard.number - 1
        ]
        if own:
            yield cell.identity, range(own[0][0], own[-1][1])
        before += work * replications


def run_shard(study: Study, options: Options) -> int:
    """Store the sums of this shard's tasks. It gives the number of their replications."""
    assert options.shard and options.out
    with stray_arrays_on_the_cpu(), plainly(options.plain):
        cells = cells_of(study)
        routes, manifest = laid_out(study, cells, options, Origins())
        spans = dict(_spans(cells, routes, study.replications, options.shard))
        ends = {identity: [span.start, span.stop] for identity, span in spans.items()}
        manifest |= {SHARD: options.shard._asdict() | {"replications": ends}}
        routes = [route for cell, route in zip(cells, routes, strict=True) if cell.identity in spans]
        cells = [cell for cell in cells if cell.identity in spans]
        with claim(options.out, manifest, options.overwrite) as old:
            computed(resume(study, cells, routes, manifest, old, options), spans, options)
    return sum(map(len, spans.values()))
