"""Checking stored results, from any release, against the plain route."""

import dataclasses
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcens.backend.execution.cores import available_cores
from jaxcens.backend.execution.devices import find_devices, stray_arrays_on_the_cpu
from jaxcens.backend.execution.threads import on_threads
from jaxcens.backend.plain import plainly
from jaxcens.display import View, Viewed, check_maker, grid_of
from jaxcens.errors import InputError
from jaxcens.numerics.status import Status
from jaxcens.studies.run.routes import PartRoute, Way, checking_routes
from jaxcens.studies.run.spot_check import Claim, compare_claims, spelled
from jaxcens.studies.run.tasks import settled_part
from jaxcens.studies.spec.cell import Cell
from jaxcens.studies.spec.study import Study, read_study
from jaxcens.studies.store.loading import load
from jaxcens.studies.store.results import Results, listed_cells
from jaxcens.studies.store.stored_study import stored_cells, stored_study
from jaxcens.studies.tally import Outputs
from jaxcens.summaries.series import Names, names_in

_MOST_ROWS_SHOWN = 20
# No interval is stored, so the first replications are held against the stored coverage: this many blocks.
_BLOCKS_FOR_COVERAGE = 64
# A coverage differs if chance would part the two less often than this, with so many ends left to rounding.
_LEAST_CHANCE, _BORDERLINE_ENDS = 1e-6, 1
_STATUSES = {str(status): status for status in Status} | {"extreme": Status.OK}


@dataclasses.dataclass(frozen=True, repr=False)
class Verification(Viewed):
    """`replications` were computed again. `differences` has a row for each result that came out otherwise."""

    maker = "verify"

    replications: int
    differences: pd.DataFrame
    notes: list[str]

    @property
    def agrees(self) -> bool:
        return self.differences.empty

    def __bool__(self) -> bool:
        return self.agrees

    def view(self) -> View:
        done = f"{self.replications:,} replications were computed again by the plain route."
        if self.agrees:
            return View([f"The stored results agree. {done}"], [], self.notes)
        rows = self.differences.head(_MOST_ROWS_SHOWN).astype(str).to_dict("records")
        more = len(self.differences) - len(rows)
        cells = listed_cells(sorted(set(self.differences.cell)))
        return View(
            [f"The stored results differ in {cells}. {done}"],
            [grid_of(rows, footnote=f"{more:,} more results differ." if more else "")],
            [*self.notes, "Do not use these results. Run the study again, into a new folder."],
        )


class _Stored(NamedTuple):
    """One cell's rows of the tables. `positions` has each result's place in the analysis, by its names."""

    cell: Cell
    replications: int
    positions: dict[Names, int]
    summary: pd.DataFrame
    notable: pd.DataFrame

    def claims(self) -> list[Claim]:
        return [
            Claim(
                self.positions[names_in(row)],
                int(row.replication),
                _STATUSES[row.reason],
                [row.error] if row.reason == "extreme" else [],
            )
            for row in self.notable.itertuples()
        ]

    def rows_of(self, measure: str) -> dict[int, Any]:
        rows = self.summary[self.summary.measure == measure].itertuples()
        return {self.positions[names_in(row)]: row for row in rows}


def _could_be_part(covered: int, count: int, stored: Any) -> bool:
    """Whether `covered` of `count` intervals could be some of those that gave the stored coverage."""
    from scipy.stats import hypergeom

    law = hypergeom(stored.used, round(stored.value * stored.used), min(count, stored.used))
    tails = law.cdf(covered + _BORDERLINE_ENDS), law.sf(covered - _BORDERLINE_ENDS - 1)
    return min(tails) > _LEAST_CHANCE


def _coverage_differences(
    stored: _Stored, part_route: PartRoute, outputs: Outputs, first: int
) -> Iterator[list[Any]]:
    """The first of the outputs are the cell's `first` replications."""
    for index, row in stored.rows_of("coverage").items():
        if index not in part_route.positions or not row.used:
            continue
        (status, (lower, upper), _), truth = (each[part_route.positions.index(index)] for each in outputs[:2])
        covered = ((lower <= truth) & (truth <= upper))[:first][status[:first] == Status.OK]
        if len(covered) and not _could_be_part(covered.sum(), len(covered), row):
            found = f"{covered.mean():.3f} in the first {len(covered)}"
            yield [*stored.cell.names[index], "coverage", f"{row.value:.3f}", found]


def _verify_part(stored: _Stored, part_route: PartRoute, device: Any) -> tuple[set[int], list[list[Any]]]:
    """The replications that were computed, and a row for each difference."""
    cell, claims = stored.cell, [claim for claim in stored.claims() if claim.position in part_route.positions]
    has_intervals = not stored.rows_of("coverage").keys().isdisjoint(part_route.positions)
    first = min(_BLOCKS_FOR_COVERAGE * part_route.block, stored.replications) if has_intervals else 0
    indices = sorted({*range(first), *(claim.replication for claim in claims)})
    if not indices:
        return set(), []
    outputs = settled_part(cell, np.array(indices, np.uint32), part_route, device)
    typical = {
        position: np.nan_to_num(row.value) for position, row in stored.rows_of("median_abs_error").items()
    }
    rows = [
        [*cell.names[old.position], f"error in replication {old.replication}", spelled(old), spelled(new)]
        for old, new in compare_claims(cell, part_route, indices, outputs, claims, typical).mismatches
    ]
    rows += _coverage_differences(stored, part_route, outputs, first)
    return set(indices), [[cell.number, *row] for row in rows]


def _stored(results: Results, cells: list[Cell]) -> Iterator[_Stored]:
    by_identity, manifest = {cell.identity: cell for cell in cells}, results.manifest
    named = [column for column in Names._fields if column in results.summary]
    for number, summary in results.summary.merge(results.statuses[["cell", *named]]).groupby("cell"):
        cell = by_identity.get(manifest["cells"][number - 1])
        indices = {names: index for index, names in enumerate(cell.names)} if cell else {}
        if cell is None or not set(map(names_in, summary.itertuples())) <= indices.keys():
            raise InputError(
                f"Cell {number} of these results is not in the study, or has other targets or methods. "
                "Give the study that was run."
            )
        cell = dataclasses.replace(cell, number=number).without_shortcuts()
        notable = results.notable[results.notable.cell == number]
        yield _Stored(cell, manifest["replications_run"][number - 1], indices, summary, notable)


def verify(
    results: str | os.PathLike[str] | Results, study: str | os.PathLike[str] | Study | None = None
) -> Verification:
    """Compute the notable replications of a result folder, or of a run's results, by the plain route.

    These are each result's most extreme replications, and its first that failed. Each coverage is held
    against the first few hundred replications. Any release may have written the folder, and nothing in it
    changes. `study` is needed only if it held Python objects, which a folder cannot store.
    `.agrees` has the verdict, and `.differences` a row for each result that came out otherwise.

    >>> import jaxcens as jc
    >>> lifetime = {"family": "exponential", "truth": {"rate": 1}}
    >>> jc.verify(jc.run(jc.Study(replications=100, lifetime=lifetime, plans={"n": 5}))).agrees
    True
    """
    results = load(results, partial=True) if isinstance(results, str | os.PathLike) else results
    check_maker(results, "verify", ["run"])
    manifest, folder = results.manifest, results.folder or Path()
    asked = read_study(study) if isinstance(study, str | os.PathLike) else study or results._study
    asked = asked or stored_study(
        manifest, folder, "In Python, call jc.verify(folder, study) with that Study."
    )
    with stray_arrays_on_the_cpu(), plainly():
        stored, cpus = (
            list(_stored(results, stored_cells(asked, manifest, "verify"))),
            find_devices("cpu")[:1],
        )
        part_routes = checking_routes([each.cell for each in stored], cpus[0], Way.PLAIN)
        jobs = [
            (each, part_route) for each, own in zip(stored, part_routes, strict=True) for part_route in own
        ]
        found = list(
            on_threads(lambda job, device: _verify_part(*job, device), jobs, cpus, available_cores())
        )
    computed = {
        (job[0].cell.number, i) for job, (indices, _) in zip(jobs, found, strict=True) for i in indices
    }
    rows = [row for _, rows in found for row in rows]
    differences = pd.DataFrame(rows, columns=["cell", *Names._fields, "what", "stored", "found"])
    differences = differences.drop(columns=[name for name in Names._fields if name not in results.summary])
    notes = (
        [] if manifest["complete"] else ["The run has not finished, so only its finished cells are verified."]
    )
    return Verification(len(computed), differences, notes)
