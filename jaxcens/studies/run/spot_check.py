"""The spot check: a few of a cell's replications are computed again, and held against what was summed.

The second route takes no shortcut, and uses neither the vectoriser nor kept code. It runs on this
machine's CPU, wherever the study ran. The most extreme replications are among those chosen, since a
shortcut is likeliest to fail there, and they weigh most in a mean squared error.
"""

import collections
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcens.backend.execution.cores import available_cores
from jaxcens.backend.execution.devices import find_devices
from jaxcens.backend.execution.threads import on_threads
from jaxcens.inference.engines import SAMPLERS
from jaxcens.numerics.status import Status
from jaxcens.stages.intermediates import PosteriorBy, Stage
from jaxcens.studies.run.routes import PartRoute, checking_routes
from jaxcens.studies.run.side_by_side import Group, groups_of
from jaxcens.studies.spec.cell import Cell
from jaxcens.studies.tally import Outputs, Tally
from jaxcens.summaries.series import Series, reach

# How far two right routes may differ, as a share of a replication's error plus the typical error.
# A grid has its own error. Rounding can move a resample's rank, and can send a chain another way.
_TOLERANCES = {Stage.FIT: 1e-3, Stage.POSTERIOR: 1e-2, Stage.RESAMPLES: 5e-2}
_TOLERANCE_OF_CHAINS, _TOLERANCE_IN_FLOAT32 = 0.75, 5e-2
# One route may adapt its proposal, or take more points, where the other just does not.
_TOLERANCE_OF_WEIGHTS = 0.2
# A difference of so many roundings of the truth counts as none.
_ROUNDINGS = 64


class Claim(NamedTuple):
    """What a run says of one result in one replication. `offsets` are from the truth, if it has any."""

    position: int
    replication: int
    status: int
    offsets: Sequence[float] = ()


class Mismatch(NamedTuple):
    stored: Claim
    found: Claim


class Check(NamedTuple):
    """`difference` is the largest among the results that agree, on the scale of the tolerances."""

    indices: frozenset[int]
    difference: float
    mismatches: list[Mismatch]


def claims_of(position: int, series: Series) -> list[list[Claim]]:
    """The series' extreme, failed and earliest replications. Each list starts with the most telling."""
    extreme = [(index, [error]) for index, error in series.extreme] + series.furthest
    return [
        [Claim(position, index, Status.OK, ends) for index, ends in extreme],
        [Claim(position, index, status) for index, status in series.failed],
        [Claim(position, index, Status.OK, ends) for index, ends in series.earliest],
    ]


def _chosen(part_route: PartRoute, tally: Tally) -> list[int]:
    """One of each kind in turn: extreme, earliest and failed. Results vote for their extreme replications."""
    votes: list[collections.Counter[int]] = [collections.Counter() for _ in range(3)]
    for position in part_route.positions:
        for kind, claims in zip(votes, claims_of(position, tally.series[position]), strict=True):
            for rank, claim in enumerate(claims):
                kind[claim.replication] += len(part_route.positions) ** -rank / (1 + rank)  # type: ignore[assignment]
    turns = [(rank, index) for kind in votes for rank, (index, _) in enumerate(kind.most_common())]
    in_order = dict.fromkeys(index for _, index in sorted(turns, key=lambda turn: turn[0]))
    return sorted(list(in_order)[: part_route.block])


def _tolerance(cell: Cell, index: int) -> float:
    analysis = cell.part([index]).analysis
    intermediates = analysis.intermediates()
    engines = {x.engine_in(analysis, model) for model, x in intermediates if isinstance(x, PosteriorBy)}
    if engines.intersection(SAMPLERS):
        return _TOLERANCE_OF_CHAINS
    if "importance" in engines:
        return _TOLERANCE_OF_WEIGHTS
    least = _TOLERANCES[Stage.FIT] if cell.precision == "float64" else _TOLERANCE_IN_FLOAT32
    return max([least, *(_TOLERANCES[intermediate.stage] for _, intermediate in intermediates)])


def _relative_gap(stored: Sequence[float], found: Sequence[float], typical: float, rounding: float) -> float:
    scale = max(reach([*stored]), reach([*found])) + typical
    gap = max(
        (abs(one - other) for one, other in zip(stored, found, strict=True) if one != other), default=0.0
    )
    return 0.0 if gap <= rounding else gap / scale if scale > 0 and math.isfinite(gap) else math.inf


def _difference(stored: Claim, found: Claim, count: int, typical: float, rounding: float) -> float:
    """After its `count` numbers, a claim may have a standard error or a risk. Each is its own scale."""
    if stored.status != found.status:
        return math.inf
    further = zip(stored.offsets[count:], found.offsets[count:], strict=False)
    gaps = [_relative_gap([one], [other], 0.0, rounding) for one, other in further]
    return max([_relative_gap(stored.offsets[:count], found.offsets[:count], typical, rounding), *gaps])


def compare_claims(
    cell: Cell,
    part_route: PartRoute,
    indices: list[int],
    outputs: Outputs,
    claims: list[Claim],
    typical: dict[int, float],
) -> Check:
    """`outputs` has the part's results at `indices`. `typical` has the typical error of each result."""
    rows, largest, mismatches = {index: row for row, index in enumerate(indices)}, 0.0, []
    tolerances = {position: _tolerance(cell, position) for position in part_route.positions}
    for stored in (
        claim for claim in claims if claim.replication in rows and claim.position in part_route.positions
    ):
        row, own = rows[stored.replication], part_route.positions.index(stored.position)
        result, truth, status = (
            outputs.results[own],
            outputs.truths[own],
            int(outputs.results[own].status[row]),
        )
        found = Claim(
            stored.position, stored.replication, status, result.offsets(truth, row) if status == 0 else ()
        )
        rounding = _ROUNDINGS * np.finfo(cell.precision).eps * abs(float(truth[row]))
        difference = _difference(
            stored, found, len(result.numbers), typical.get(stored.position, 0.0), rounding
        )
        if difference <= tolerances[stored.position]:
            largest = max(largest, difference)
        else:
            mismatches.append(Mismatch(stored, found))
    return Check(frozenset(indices), largest, mismatches)


def joined(checks: Sequence[Check]) -> Check:
    return Check(
        frozenset().union(*(check.indices for check in checks)),
        max((check.difference for check in checks), default=0.0),
        [each for check in checks for each in check.mismatches],
    )


@np.errstate(all="ignore")
def _compared(cell: Cell, part_route: PartRoute, tally: Tally, indices: list[int], outputs: Outputs) -> Check:
    series = {position: tally.series[position] for position in part_route.positions}
    claims = [claim for each in series.items() for kind in claims_of(*each) for claim in kind]
    typical = {position: each.typical_error() for position, each in series.items()}
    return compare_claims(cell, part_route, indices, outputs, claims, typical)


def _groups(cells: list[Cell], cpu: Any) -> list[Group]:
    cells = list(map(Cell.without_shortcuts, cells))
    return groups_of(cells, checking_routes(cells, cpu))


def trace_checks(cells: list[Cell]) -> None:
    """Tracing is most of a check's work, and needs no result. It can be done while the study runs."""
    cpu = find_devices("cpu")[0]
    with jax.default_device(cpu):
        for group in _groups(cells, cpu):
            if group.is_interpreted:
                group.trace()


def spot_checks(cells: list[Cell], tallies: Sequence[Any], workers: int | None) -> list[Check]:
    """Each cell's check."""
    cpus = find_devices("cpu")[:1]
    tally_of = {cell.identity: tally for cell, tally in zip(cells, tallies, strict=True)}

    def check(group: Group, device: Any) -> list[tuple[str, Check]]:
        chosen = [_chosen(group.part_route, tally_of[cell.identity]) for cell in group.cells]
        outputs = group.replications([np.array(indices, np.uint32) for indices in chosen], device)
        return [
            (cell.identity, _compared(cell, group.part_route, tally_of[cell.identity], indices, found))
            for cell, indices, found in zip(group.cells, chosen, outputs, strict=True)
        ]

    checks = collections.defaultdict(list)
    for found in on_threads(check, _groups(cells, cpus[0]), cpus, workers or available_cores()):
        for identity, each in found:
            checks[identity].append(each)
    return [joined(checks[cell.identity]) for cell in cells]


def record_of(checks: list[Check]) -> dict[str, Any]:
    return {
        "replications": sum(len(check.indices) for check in checks),
        "largest_difference": joined(checks).difference,
    }


def spelled(claim: Claim) -> str:
    if claim.status != Status.OK:
        return str(Status(claim.status))
    texts = [f"{offset:.6g}" for offset in claim.offsets]
    return texts[0] if len(texts) == 1 else f"({', '.join(texts)})"


def mismatch_note(cell: Cell, check: Check) -> str:
    stored, found = check.mismatches[0]
    target, method, *_ = cell.names[stored.position]
    return (
        f"Cell {cell.number} failed its spot check, so it was computed again by the plain route, which its "
        f"results now come from. In replication {stored.replication} the error of {method} for {target} was "
        f"{spelled(stored)} by the fast route, and {spelled(found)} by the check."
    )
