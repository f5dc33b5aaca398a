"""A study's grid as a list of checked cells."""

import contextlib
import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np

from jaxcens.backend.interpreter.walk import walk
from jaxcens.censoring.plans import OWN_SETTINGS
from jaxcens.censoring.protocol import CensoringPlan
from jaxcens.errors import InputError, check_limit
from jaxcens.families.catalogue import family_name
from jaxcens.families.ends import never_fails
from jaxcens.families.family import Family
from jaxcens.families.support import rounding_advice, traits
from jaxcens.inference.space import checked_known
from jaxcens.inference.targets import Estimand, Target
from jaxcens.labels import covered_by, flattened, split_labels
from jaxcens.lifetimes.compound import as_compound, families_in
from jaxcens.lifetimes.stress import without_default_units
from jaxcens.models.catalogue import models_in
from jaxcens.requests.models import find_families, model_with
from jaxcens.requests.names import by_parameter
from jaxcens.requests.priors import PriorSets
from jaxcens.requests.request import Measure, Request, Subject, build_request, check_design
from jaxcens.stages.analysis import Analysis
from jaxcens.studies.spec.cell import Cell
from jaxcens.studies.spec.extras import checked_extras
from jaxcens.studies.spec.fingerprint import digest
from jaxcens.studies.spec.plan_grid import Planned, count_plans, plans_of
from jaxcens.studies.spec.precision import fits_float32
from jaxcens.studies.spec.quick_grids import FEWEST_FAILURES, needed_look
from jaxcens.studies.spec.scenario import Scenario
from jaxcens.studies.spec.study import Study
from jaxcens.studies.spec.truths import Truth, sweeps_of, truths_in


@contextlib.contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _prior_sets(given: Mapping[str, Any], family: type[Family]) -> PriorSets:
    priors: dict[str, Any] = {}
    for name, value in given.items():
        # A table under a parameter's name has its labels, and is no set.
        has_labels = any(split_labels(each).labels for each in covered_by(name, family.domains))
        priors |= flattened({name: value}) if has_labels else {name: value}
    named = [isinstance(value, Mapping) for value in priors.values()]
    if any(named) and not all(named):
        raise InputError(
            "priors mixes single priors with named sets. Put each prior in a set such as [priors.vague]."
        )
    return priors if all(named) else {"": priors}


def _check_cell(truth: Truth, plan: CensoringPlan, analysis: Analysis) -> None:
    if truth.drawn:
        return
    lifetime = truth.typical
    for run in plan.runs:
        waits = run.plan.stop_at == math.inf or run.plan.min_failures > 0
        units = [as_compound(lifetime).unit(batch.label) for batch in run.batches]
        if waits and any(walk(never_fails, unit) for unit in units):
            raise InputError(
                f"Under {lifetime} some units never fail, so this test may never end. "
                "Give it a stop_at alone."
            )
    for target in analysis.targets:
        is_a_function = isinstance(target, Estimand) and target.kind != "parameter"
        if is_a_function and not np.isfinite(walk(_evaluate, target, lifetime)):
            cure = "".join(
                f" Or: {rounding_advice(x)}" for x in families_in(type(lifetime)) if traits(x).rounds
            )
            raise InputError(
                f"The target {target.name} is not finite under {lifetime}, so it has no error. Drop it.{cure}"
            )


@jax.jit
def _evaluate(target: Target, lifetime: Family) -> jax.Array:
    return target(lifetime)


def _family_of(study: Study) -> type[Family]:
    """A model, if the study has labels or stresses."""
    lifetime, family = (
        study.lifetime,
        find_families(study.lifetime.family, False, bool(study.lifetime.threshold)),
    )
    names = list(lifetime.truth[0] if isinstance(lifetime.truth, list) else lifetime.truth)
    has_labels = isinstance(family, dict) or any(split_labels(name).labels for name in names)
    in_plans = any(getattr(table, name) is not None for table in study.plans for name in OWN_SETTINGS)
    if not (has_labels or in_plans or lifetime.causes or lifetime.stress):
        return family
    samples = dict.fromkeys(label for table in study.plans for label in table.samples or ())
    return model_with(family, names, list(samples), lifetime.causes, lifetime.stress)


def _requests(study: Study, subject: Subject, plans: list[Planned]) -> Iterator[Request]:
    """One for each plan. Plans with the same models share it, unless a user's method reads the plan."""
    measure = Measure(**{name: getattr(study.measure, name) for name in Measure._fields})
    shared: dict[Any, Request] = {}
    for plan, _ in plans:
        with _at("plans"):
            check_design(subject._replace(plan=plan.prepared_for(subject.family)))
        models = models_in(subject.family, plan), plan.terms, plan.pooled
        request = shared.get(models) or build_request(
            subject._replace(plan=plan), _prior_sets(study.priors, subject.family), measure
        )
        if not request.is_tied_to_the_plan:
            shared[models] = request
        request.check_test(plan)
        yield request


def _under(truth: Truth, request: Request, has_many_failures: bool) -> Request:
    request = request.under(truth.fixed)
    knows_a_draw = any(name in request.analysis.known for name, _ in truth.drawn)
    if has_many_failures and not knows_a_draw:
        return request.changed(look=needed_look(request.analysis, truth.typical))
    return request


def _identity(study: Study, truth: Truth, plan: CensoringPlan, respelled: Mapping[str, str]) -> str:
    spellings = {name: respelled.get(truth.labels[name], truth.labels[name]) for name, _ in truth.drawn}
    tidy = truth.fixed | {name: text.replace(" ", "").lower() for name, text in spellings.items()}
    return digest(
        [study.seed, without_default_units(family_name(type(truth.typical))), tidy, plan.settings()]
    )[:16]


def _count(tables: list[Mapping[str, Any]]) -> int:
    return sum(math.prod(len(values) for values in table.values() if values) for table in tables)


def cells_of(study: Study, respelled: Mapping[str, str] | None = None) -> list[Cell]:
    """Every cell, once the whole study has been checked. `respelled` renames truths in their identities."""
    with jax.enable_x64(True):
        with _at("lifetime"):
            family = _family_of(study)
            sweeps = sweeps_of(study.lifetime.truth, family)
            held = dict.fromkeys(study.lifetime.known, np.ones(()))
            known = checked_known(
                family, by_parameter(held, family.domains, f"{family_name(family)} parameter")
            )
        check_limit("cells", _count([*sweeps]) * count_plans(study.plans))
        plans = list(plans_of(study.plans))
        with _at("lifetime.truth"):
            truths = list(truths_in(sweeps, family))
        requests = list(_requests(study, Subject(family, known, None, truth=truths[0].fixed), plans))
        extras = checked_extras(study.measure.extra, study.measure.baseline, requests[0].analysis.methods)

        cells: dict[str, Cell] = {}
        for truth in truths:
            under = functools.cache(functools.partial(_under, truth))
            for (plan, plan_labels), shared in zip(plans, requests, strict=True):
                request = under(shared, all(run.plan.m >= FEWEST_FAILURES for run in plan.runs))
                _check_cell(truth, plan, request.analysis)
                is_in_range = study.precision == "float64" or fits_float32(
                    truth.typical, plan, request.analysis
                )
                identity = _identity(study, truth, plan, respelled or {})
                labels = {f"true_{name}": value for name, value in truth.labels.items()} | plan_labels
                cell = Cell(
                    len(cells) + 1,
                    identity,
                    labels,
                    Scenario(truth.fixed, plan, family, truth.drawn),
                    (request,),
                    extras,
                    study.precision if is_in_range else "float64",
                )
                # Sweeps can meet: with m = n, "first" and "last" are one plan.
                cells.setdefault(identity, cell)
    return list(cells.values())
