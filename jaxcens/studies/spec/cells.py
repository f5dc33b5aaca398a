"""A study's grid as a list of checked cells."""

import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcens.backend.interpreter.entry import interpret
from jaxcens.censoring.plans import OWN_SETTINGS
from jaxcens.censoring.protocol import CensoringPlan
from jaxcens.errors import InputError, at_place, check_limit
from jaxcens.families.catalogue import family_name
from jaxcens.families.family import Family
from jaxcens.families.support import rounding_advice, traits
from jaxcens.inference.space import checked_known
from jaxcens.inference.targets import Estimand, Target
from jaxcens.labels import split_labels
from jaxcens.lifetimes.identity import example
from jaxcens.lifetimes.model import families_in
from jaxcens.lifetimes.stress import without_default_units
from jaxcens.methods.bayes import BayesLoss
from jaxcens.models.catalogue import models_in
from jaxcens.requests.building import build_requests
from jaxcens.requests.models import find_families, model_with
from jaxcens.requests.names import by_parameter
from jaxcens.requests.priors import PriorSets
from jaxcens.requests.request import Measure, Request, Subject, check_design
from jaxcens.stages.intermediates import Stage
from jaxcens.studies.spec.cell import Cell
from jaxcens.studies.spec.extras import Extras, checked_extras
from jaxcens.studies.spec.fingerprint import digest
from jaxcens.studies.spec.fits import fits_of
from jaxcens.studies.spec.plan_grid import Planned, count_plans, plans_of
from jaxcens.studies.spec.precision import fits_float32
from jaxcens.studies.spec.quick_grids import FEWEST_FAILURES, with_quick_posteriors
from jaxcens.studies.spec.scenario import Scenario
from jaxcens.studies.spec.study import PlanTable, Study
from jaxcens.studies.spec.truths import Truth, check_order_of_parts, sweeps_of, truths_in


def _check_cell(truth: Truth, plan: CensoringPlan, targets: list[Target]) -> None:
    if truth.drawn:
        return
    lifetime = truth.typical
    plan.check_under(lifetime)
    for target in targets:
        is_a_function = isinstance(target, Estimand) and target.kind != "parameter"
        if is_a_function and not np.isfinite(interpret(_evaluate, target, lifetime)):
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
        find_families(
            study.lifetime.family, False, bool(study.lifetime.threshold), bool(study.lifetime.cure)
        ),
    )
    names = list(lifetime.truth[0] if isinstance(lifetime.truth, list) else lifetime.truth)
    has_labels = isinstance(family, dict) or any(split_labels(name).labels for name in names)
    tables = [table for table in study.plans if isinstance(table, PlanTable)]
    in_plans = any(getattr(table, name) is not None for table in tables for name in OWN_SETTINGS)
    if not (has_labels or in_plans or lifetime.causes or lifetime.stress):
        return family
    samples = dict.fromkeys(label for table in tables for label in table.samples or ())
    if not tables:
        # A generator does not declare its samples, so they are the truth's labels that name nothing else.
        labels = [
            *(family if isinstance(family, dict) else ()),
            *(x for name in names for x in split_labels(name).labels),
        ]
        samples = dict.fromkeys(
            x for x in labels if x not in (*(lifetime.causes or ()), *(lifetime.stress or ()))
        )
    return model_with(family, names, list(samples), lifetime.causes, lifetime.stress)


def _requests(
    study: Study, fits: list[tuple[Subject, PriorSets]], known: Any, plans: list[Planned]
) -> Iterator[list[Request]]:
    """Those of each plan. Plans with the same models share them, unless a user's method reads the plan."""
    measure = Measure(**{name: getattr(study.measure, name) for name in Measure._fields})
    shared: dict[Any, list[Request]] = {}
    for plan, _ in plans:
        subjects = [(subject._replace(plan=plan), priors) for subject, priors in fits]
        with at_place("plans"):
            for subject, _ in subjects:
                check_design(subject)
        models = models_in(fits[0][0].family, plan), plan.terms, plan.pooled, plan.labels
        requests = shared.get(models) or build_requests(subjects, measure, known)
        if not any(request.is_tied_to_the_plan for request in requests):
            shared[models] = requests
        for request in requests:
            request.check_test(plan)
        yield requests


def _under(truth: Truth, extras: Extras, request: Request, has_many_failures: bool) -> Request:
    request = request.changed(further=extras.fields) if extras.fields else request
    is_the_truth = request.analysis.family is type(truth.typical)
    request = request.under(truth.fixed) if is_the_truth else request
    analysis, typical = request.analysis, truth.typical if is_the_truth else example(request.analysis.family)
    knows_a_draw = any(name in analysis.known for name, _ in truth.drawn)
    # A risk needs higher moments than its estimate, and a quick posterior is not checked for those.
    if has_many_failures and not knows_a_draw and "risk" not in extras.fields:
        return request.changed(**with_quick_posteriors(analysis, typical.replace(**analysis.held)))
    return request


def _with_its_engine(request: Request, beyond_grids: str) -> Request:
    """A user's method may count on the draws and diagnostics of chains, as it could in earlier releases."""
    methods = request.analysis.methods
    may_read_draws = any(
        x.own_code and x.reads(Stage.POSTERIOR) and not isinstance(x, BayesLoss) for x in methods
    )
    return request if may_read_draws else request.changed(beyond_grids=beyond_grids)


def _identity(study: Study, truth: Truth, plan: CensoringPlan, respelled: Mapping[str, str]) -> str:
    spellings = {name: respelled.get(truth.labels[name], truth.labels[name]) for name, _ in truth.drawn}
    tidy = truth.fixed | {name: text.replace(" ", "").lower() for name, text in spellings.items()}
    return digest(
        [study.seed, without_default_units(family_name(type(truth.typical))), tidy, plan.settings()]
    )[:16]


def _count(tables: list[Mapping[str, Any]]) -> int:
    return sum(math.prod(len(values) for values in table.values() if values) for table in tables)


class Origins(NamedTuple):
    """What a stored study began with, and must go on with. `respelled` renames truths in their identities.
    `beyond_grids` is the engine that `auto` takes for more than two free parameters."""

    respelled: Mapping[str, str] = {}
    beyond_grids: str = "importance"


def cells_of(study: Study, origins: Origins | None = None) -> list[Cell]:
    """Every cell, once the whole study has been checked."""
    respelled, beyond_grids = origins or Origins()
    with jax.enable_x64(True):
        with at_place("lifetime"):
            family = _family_of(study)
            sweeps = sweeps_of(study.lifetime.truth, family)
            held = dict.fromkeys(study.lifetime.known, np.ones(()))
            known = checked_known(
                family, by_parameter(held, family.domains, f"{family_name(family)} parameter")
            )
        check_limit("cells", _count([*sweeps]) * count_plans(study.plans))
        plans = list(plans_of(study.plans, family))
        with at_place("lifetime.truth"):
            truths = list(truths_in(sweeps, family))
            for truth in truths:
                check_order_of_parts(truth, known)
        fits = [
            (subject._replace(truth=truths[0].fixed if subject.family is family else {}), priors)
            for subject, priors in fits_of(study, family, known)
        ]
        with_its_engine = functools.cache(functools.partial(_with_its_engine, beyond_grids=beyond_grids))
        every = [list(map(with_its_engine, each)) for each in _requests(study, fits, known, plans)]
        methods = [method for request in every[0] for method in request.analysis.methods]
        extras = checked_extras(study.measure.extra, study.measure.baseline, methods)

        cells: dict[str, Cell] = {}
        for truth in truths:
            under = functools.cache(functools.partial(_under, truth, extras))
            for (plan, plan_labels), shared in zip(plans, every, strict=True):
                has_many_failures = all(run.plan.m >= FEWEST_FAILURES for run in plan.runs)
                requests = tuple(under(request, has_many_failures) for request in shared)
                targets = list(dict.fromkeys(x for request in shared for x in request.analysis.targets))
                _check_cell(truth, plan, targets)
                is_in_range = study.precision == "float64" or fits_float32(truth.typical, targets)
                identity = _identity(study, truth, plan, respelled)
                labels = {f"true_{name}": value for name, value in truth.labels.items()} | plan_labels
                scenario = Scenario(truth.fixed, plan, family, truth.drawn)
                precision = study.precision if is_in_range else "float64"
                # Sweeps can meet: with m = n, "first" and "last" are one plan.
                cells.setdefault(
                    identity, Cell(len(cells) + 1, identity, labels, scenario, requests, extras, precision)
                )
    return list(cells.values())
