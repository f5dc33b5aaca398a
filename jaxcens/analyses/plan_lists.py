"""Ranking plans that are given, or that differ in the spacing of their inspections."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcens.analyses.descent import Vary, descended
from jaxcens.analyses.judge import INFEASIBLE, Aims, Design, Measures, Precision
from jaxcens.censoring.plan import Plan, whole
from jaxcens.censoring.plans import AnyPlan, as_plans
from jaxcens.design.expected import expectations
from jaxcens.errors import InputError

# The last inspection is first tried at these cumulative hazards. Each later round looks around the best.
_HAZARDS = np.geomspace(1e-3, 30, 24)
_ROUNDS, _TRIES_IN_A_ROUND, _DIGITS = 4, 8, 3


class _Judged(NamedTuple):
    plan: AnyPlan
    score: float
    measures: dict[str, float]
    is_simulated: bool


def _judged(plan: AnyPlan, precision: Precision, aims: Aims) -> _Judged:
    expected = expectations(precision.lifetime, plan, precision.free)
    found = list(map(expected, ("information", "duration", "failures")))
    information, duration, failures = (np.asarray(each.value)[None] for each in found)
    units = sum(run.plan.n * run.plan.group_size for run in as_plans(plan).runs)
    seen: Measures = {"variance": precision.variance(information), "duration": duration, "failures": failures}
    seen["cost"] = aims.cost(units, failures, duration)
    measures = {name: float(x[0]) for name, x in seen.items() if name != "cost" or aims.has_costs}
    return _Judged(plan, float(aims.score(seen)[0]), measures, any(np.any(each.mcse) for each in found))


def _design(
    rows: list[tuple[dict[str, Any], _Judged]],
    tried: list[_Judged],
    precision: Precision,
    aims: Aims,
    method: str,
) -> Design:
    ranked = sorted(rows, key=lambda row: row[1].score)
    best = [row for row in ranked if row[1].score < INFEASIBLE][: aims.top]
    if not best:
        raise aims.nothing_fits(min(each.measures["duration"] for each in tried))
    if np.isinf(least := best[0][1].measures["variance"]):
        raise InputError("No such plan can tell the parameters apart. Hold one known, or inspect more often.")
    if blind := sum(bool(np.isinf(each.measures["variance"])) for _, each in best):
        best = best[:-blind]
        method += f" Left out: {blind} that cannot tell the parameters apart."
    if any(each.is_simulated for each in tried):
        method += " Some were simulated, and so are good to about two digits."
    summary = pd.DataFrame([labels | each.measures for labels, each in best])
    points = pd.DataFrame([each.measures for each in tried])[["duration", "variance"]]
    plans = [each.plan for _, each in best]
    return Design(summary.assign(efficiency=least / summary.variance), plans, precision.name, method, points)


def _improved(start: _Judged, vary: Vary, precision: Precision, aims: Aims) -> _Judged:
    return _judged(descended(start.plan, vary, precision, aims), precision, aims)


def rank_plans(plans: Sequence[AnyPlan], vary: Vary | None, precision: Precision, aims: Aims) -> Design:
    judged = given = [_judged(plan, precision, aims) for plan in plans]
    method = f"Ranked {len(plans)} plans."
    if vary is not None:
        judged = [_improved(start, vary, precision, aims) for start in given]
        method = f"Varied {', '.join(vary)} by descent, which finds a local minimum."
    rows = [
        ({"number": number, "plan": as_plans(each.plan).describe()}, each)
        for number, each in enumerate(judged, 1)
    ]
    return _design(rows, judged if vary is None else [*given, *judged], precision, aims, method)


def _spacings_tried(
    size: dict[str, Any], count: int, removals: Any, precision: Precision, aims: Aims
) -> dict[float, _Judged]:
    tried: dict[float, _Judged] = {}
    spacings = np.asarray(precision.lifetime.inverse_cumulative_hazard(_HAZARDS / size["group_size"])) / count
    spacings = spacings[np.isfinite(spacings) & (spacings > 0)]
    for _ in range(1 + _ROUNDS):
        for spacing in {float(f"{x:.{_DIGITS}g}") for x in spacings} - tried.keys():
            times = [float(f"{spacing * index:.12g}") for index in range(1, count + 1)]
            plan = Plan(removals=removals, remove_at=times, inspected=True, **size)
            tried[spacing] = _judged(plan, precision, aims)
        ordered = sorted(tried)
        best = ordered.index(min(ordered, key=lambda spacing: tried[spacing].score))
        low, high = ordered[best - 1] if best else ordered[0] / 10, ordered[min(best + 1, len(ordered) - 1)]
        spacings = np.geomspace(low, high, _TRIES_IN_A_ROUND + 2)[1:-1]
    return tried


def space_inspections(
    sizes: Sequence[dict[str, Any]],
    counts: Sequence[int],
    removals: Any,
    uneven: bool,
    precision: Precision,
    aims: Aims,
) -> Design:
    """One entry of `removals` stands for every inspection but the last."""
    rows, every = [], list[_Judged]()
    for size, count in itertools.product(sizes, counts):
        count = whole("inspections", count, 1)
        is_one = np.ndim(removals) == 0 and not {",", "*", "^"} & set(str(removals)) and removals != "last"
        tried = _spacings_tried(
            size, count, [str(removals)] * (count - 1) if is_one else removals, precision, aims
        )
        spacing = min(sorted(tried), key=lambda spacing: tried[spacing].score)
        best, labels = tried[spacing], dict[str, Any](spacing=spacing)
        if uneven:
            if np.isfinite(best.measures["variance"]):
                best = min(best, _improved(best, {"remove_at": None}, precision, aims), key=lambda x: x.score)
            labels = {"remove_at": as_plans(best.plan).settings()["remove_at"]}
        rows.append((size | {"inspections": count} | labels, best))
        every += tried.values()
    return _design(
        rows,
        every,
        precision,
        aims,
        f"Tried {len(every)} even spacings."
        + (" The best were then made uneven by descent." if uneven else ""),
    )
