"""A study's tables of plans as a list of plans, each with the labels that its cells show."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxcens.censoring.plan import DEFAULTS, EVERY_SETTING, LESS_USUAL_SETTINGS, SETTINGS, Plan, settings
from jaxcens.censoring.plans import OWN_SETTINGS, describe_stress
from jaxcens.censoring.protocol import CensoringPlan
from jaxcens.censoring.removals import Scheme
from jaxcens.censoring.schemes import check_is_as_named, parse_removals
from jaxcens.errors import InputError, at_place
from jaxcens.families.family import Family
from jaxcens.requests.plans import GENERATOR, find_plan
from jaxcens.studies.spec.study import PlanTable
from jaxcens.studies.spec.truths import grid
from jaxcens.summaries.series import Names
from jaxcens.words import plain, spell_number

_OTHER_COLUMNS = ("cell", *Names._fields, "measure", "value", "mcse", "used")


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


def _with_n_and_m(given: dict[str, Any]) -> dict[str, Any]:
    """With the pair in `sizes` as two settings, in the plan and in each of its samples."""
    if GENERATOR in given:
        return given
    samples = {label: _with_n_and_m(own) for label, own in given.get("samples", {}).items()}
    pair = dict(zip(("n", "m"), given.get("sizes", ()), strict=False))
    others = {name: value for name, value in given.items() if name != "sizes"}
    return pair | others | ({"samples": samples} if samples else {})


def count_plans(tables: list[Any]) -> int:
    return sum(_count(_sweeps(table)) for table in tables)


def _labels_of(plan: Plan, given: Mapping[str, Any]) -> dict[str, Any]:
    labels = DEFAULTS | {"remove_at": "none", "censor": "none"} | settings(plan)
    labels["inspected"] = "yes" if labels.get("inspected") else "no"
    if isinstance(text := given["removals"], str) and isinstance(plan.removals, Scheme):
        labels["removals"] = name if isinstance(name := parse_removals(text), str) else labels["removals"]
    elif isinstance(text, str) and plain(text) == "last":
        labels["removals"] = "last"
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


def _label_of_a_setting(value: Any) -> Any:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return ", ".join(map(str, value)) if isinstance(value, list) else "none" if value is None else value


def _planned(given: Mapping[str, Any], used: list[str], family: type[Family]) -> Planned:
    if GENERATOR in given:
        plan = find_plan(given).prepared_for(family)
        for name in given:
            if name in _OTHER_COLUMNS or name.startswith("true_"):
                raise InputError(f"The tables have a column {name} already. Give that setting another name.")
        return Planned(plan, {name: _label_of_a_setting(value) for name, value in plan.settings().items()})
    has_samples = not set(used).isdisjoint(OWN_SETTINGS)
    plan = find_plan({**given, "samples": given.get("samples")} if has_samples else given).prepared_for(
        family
    )
    for run in plan.runs:
        check_is_as_named(run.plan.removals)
    labels = _labels_of_all(plan, given)
    return Planned(plan, {name: labels[name] for name in (*used, *SETTINGS)})


def plans_of(tables: list[Any], family: type[Family]) -> list[Planned]:
    """Every plan has the same labels. The less usual ones are there only if some table uses them."""
    built_in = [table for table in tables if isinstance(table, PlanTable)]
    every = [*built_in, *(sample for table in built_in for sample in (table.samples or {}).values())]
    used = [
        name
        for name in (*OWN_SETTINGS, *LESS_USUAL_SETTINGS)
        if any(getattr(x, name, None) is not None for x in every)
    ]
    plans: list[Planned] = []
    for number, table in enumerate(tables, 1):
        with at_place(f"plans[{number}]"):
            plans += [_planned(_with_n_and_m(given), used, family) for given in _choices(_sweeps(table))]
    programs: dict[str, Any] = {}
    for name, program in (pair for plan, _ in plans for pair in plan.digests().items()):
        if programs.setdefault(name, program) != program:
            raise InputError(f"Two different functions are {name}. Give each its own name.")
    columns = [
        *dict.fromkeys(name for _, labels in plans for name in labels if name not in SETTINGS),
        *SETTINGS,
    ]
    is_text = {"removals", *(name for _, labels in plans for name, x in labels.items() if isinstance(x, str))}
    blanks = {name: "" if name in is_text else math.nan for name in columns}
    return [Planned(plan, blanks | labels) for plan, labels in plans]
