"""A study's tables of plans as a list of plans, each with the labels that its cells show."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from jaxcens.censoring.plan import DEFAULTS, EVERY_SETTING, SETTINGS, TIMED_SETTINGS, Plan, settings
from jaxcens.censoring.plans import OWN_SETTINGS, describe_stress, plan_from
from jaxcens.censoring.protocol import CensoringPlan
from jaxcens.censoring.schemes import check_is_as_named
from jaxcens.errors import InputError
from jaxcens.studies.spec.study import PlanTable
from jaxcens.studies.spec.truths import grid
from jaxcens.words import plain, spell_number


class Planned(NamedTuple):
    plan: CensoringPlan
    labels: dict[str, Any]


def _sweeps(table: Any) -> dict[str, Any]:
    """A list is a sweep, at any depth."""
    given = {name: value for name, value in dict(table).items() if value is not None}
    return {
        name: value if isinstance(value, list | bool) else _sweeps(value) for name, value in given.items()
    }


def _count(sweep: Any) -> int:
    if isinstance(sweep, Mapping):
        return math.prod(map(_count, sweep.values()))
    return len(sweep) if isinstance(sweep, list) else 1


def _choices(sweep: Any) -> list[Any]:
    if isinstance(sweep, Mapping):
        return grid({name: _choices(inner) for name, inner in sweep.items()})
    return sweep if isinstance(sweep, list) else [sweep]


def count_plans(tables: list[PlanTable]) -> int:
    return sum(_count(_sweeps(table)) for table in tables)


def _labels_of(plan: Plan, given: Mapping[str, Any]) -> dict[str, Any]:
    labels = DEFAULTS | {"remove_at": "none"} | settings(plan)
    labels["inspected"] = "yes" if labels.get("inspected") else "no"
    if isinstance(given["removals"], str) and plain(given["removals"]) in ("first", "last", "even"):
        labels["removals"] = plain(given["removals"])
    return {name: labels[name] for name in EVERY_SETTING}


def _by_sample(values: Mapping[str, Any]) -> Any:
    """One value if the samples share it."""
    if len(set(values.values())) == 1:
        return next(iter(values.values()))
    return " | ".join(
        f"{label}: {x if isinstance(x, str) else spell_number(x)}" for label, x in values.items()
    )


def _labels_of_all(plans: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    each = {
        batch.label: _labels_of(run.plan, {**given, **given.get("samples", {}).get(batch.label, {})})
        | ({"n": batch.size} if plans.pooled else {})
        | {"stress": describe_stress(batch.steps) or "none"}
        for run in plans.runs
        for batch in run.batches
    }
    labels = {
        name: _by_sample({label: own[name] for label, own in each.items()})
        for name in (*EVERY_SETTING, "stress")
    }
    samples = ", ".join(plans.labels) or "one"
    return labels | {
        "samples": samples,
        "pooled": "yes" if plans.pooled else "no",
        "masked": plans.masked or 0,
    }


def plans_of(tables: list[PlanTable]) -> Iterator[Planned]:
    """Every plan has the same labels. The less usual ones are there only if some table uses them."""
    every = [*tables, *(sample for table in tables for sample in (table.samples or {}).values())]
    used = [
        name
        for name in (*OWN_SETTINGS, *TIMED_SETTINGS)
        if any(getattr(x, name, None) is not None for x in every)
    ]
    has_samples = not set(used).isdisjoint(OWN_SETTINGS)
    for number, table in enumerate(tables, 1):
        for given in _choices(_sweeps(table)):
            try:
                plan = plan_from(given | ({"samples": given.get("samples")} if has_samples else {}))
                for run in plan.runs:
                    check_is_as_named(run.plan.removals)
            except InputError as error:
                raise InputError(f"plans[{number}]: {error}") from None
            labels = _labels_of_all(plan, given)
            yield Planned(plan, {name: labels[name] for name in (*used, *SETTINGS)})
