"""The families that a study fits to its data, which need not be the truth's."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pydantic

from jaxcens.errors import InputError, at_place
from jaxcens.families.catalogue import family_name
from jaxcens.families.family import Family
from jaxcens.inference.space import checked_known
from jaxcens.labels import covered_by, flattened, split_labels
from jaxcens.lifetimes.model import is_model, model_class, outline, structure_of
from jaxcens.lifetimes.structure import Structure
from jaxcens.models.catalogue import models_in
from jaxcens.requests.family_check import check_if_custom
from jaxcens.requests.models import find_families
from jaxcens.requests.names import by_parameter
from jaxcens.requests.priors import PriorSets, names_a_prior_of
from jaxcens.requests.request import Subject
from jaxcens.studies.spec.study import FitTable, Study, first_message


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


def _table(item: Any) -> FitTable:
    try:
        return FitTable.model_validate(item if isinstance(item, dict) else {"family": item})
    except pydantic.ValidationError as errors:
        raise InputError(first_message(errors)) from None


def _model(table: FitTable, true_family: type[Family]) -> type[Family]:
    """The table's family, with the truth's samples, causes and stresses. It shares what the truth shares."""
    truth = structure_of(true_family)
    family = find_families(table.family, bool(truth.labels), bool(table.threshold), bool(table.cure))
    if not is_model(family) and (is_model(true_family) or table.shared or table.stress):
        whole = outline(family, truth.samples, truth.causes, table.stress)
        whole = whole if table.stress else dataclasses.replace(whole, stresses=truth.stresses)
        separate = whole.sharing(()).names
        usual = [name for name in truth.names if covered_by(name, separate)]
        family = model_class(whole.sharing(usual if table.shared is None else table.shared))
    ours = structure_of(family)
    labels = [(set(x.samples), x.causes, {stress.name for stress in x.stresses}) for x in (ours, truth)]
    if labels[0] != labels[1]:
        raise InputError(f"{ours} needs the samples, causes and stresses of the truth, which is {truth}.")
    return family


def _subject(table: FitTable, true_family: type[Family], known: Iterable[str]) -> Subject:
    family = _model(table, true_family)
    check_if_custom(family)
    held = by_parameter(table.known, family.domains, f"{family_name(family)} parameter")
    is_alike = structure_of(family).families == structure_of(true_family).families
    names = {*held, *(name for name in known if is_alike and name in family.domains)}
    checked_known(family, dict.fromkeys(names, np.ones(())) | held)
    name = table.name or str(Structure(structure_of(family).families))
    return Subject(family, names, None, None, None, true_family, name, {k: float(x) for k, x in held.items()})


def fits_of(study: Study, true_family: type[Family], known: Iterable[str]) -> list[tuple[Subject, PriorSets]]:
    """Each has its own priors, or else those of the study that name its free parameters."""
    shared = _prior_sets(study.priors, true_family)
    if study.measure.select and len(study.measure.fit or ()) < 2:
        raise InputError(
            'select needs families to choose among. List them, as in fit = ["weibull", "gamma"].'
        )
    if study.measure.fit is None:
        return [(Subject(true_family, known, None, true_family=true_family), shared)]
    fits: list[tuple[Subject, PriorSets]] = []
    unused = {name for priors in shared.values() for name in priors}
    for number, item in enumerate(study.measure.fit, 1):
        with at_place(f"measure.fit[{number}]"):
            table = _table(item)
            subject = _subject(table, true_family, known)
            if any(subject.name == other.name for other, _ in fits):
                raise InputError(
                    f'Two fits are called {subject.name}. Give one a name, as in name = "second".'
                )
            models = models_in(subject.family, None)
            own = {
                label: {
                    name: x
                    for name, x in priors.items()
                    if names_a_prior_of(name, models, set(subject.known))
                }
                for label, priors in shared.items()
            }
            unused -= {name for priors in own.values() for name in priors}
            fits.append((subject, own if table.priors is None else _prior_sets(table.priors, subject.family)))
    for name in sorted(unused):
        raise InputError(f"No fitted family has a free parameter {name}, which the priors name. Drop it.")
    return fits
