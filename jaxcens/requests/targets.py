"""The targets that a user names."""

import dataclasses
from collections.abc import Container, Sequence
from typing import Any

import jax

from jaxcens.censoring.protocol import CensoringPlan
from jaxcens.errors import InapplicableError, InputError
from jaxcens.families.family import Family
from jaxcens.inference.target_words import TargetLike, as_target, parse_target
from jaxcens.inference.targets import Target
from jaxcens.lifetimes.identity import example
from jaxcens.lifetimes.model import structure_of
from jaxcens.methods.decorators import Decorated
from jaxcens.models.catalogue import OF_A_PLAN
from jaxcens.models.model import Model
from jaxcens.requests.names import listed
from jaxcens.requests.references import check_named, is_function, look_up, split_reference
from jaxcens.words import plain


def _own(function: Any, model: Model, name: str | None = None) -> Target:
    if isinstance(function, Decorated):
        raise InputError(f"This is not a target: {function.misplaced}")
    target = as_target(function, model.kind)
    jax.eval_shape(lambda at: target(at), example(model.kind))
    return dataclasses.replace(target, word=name or target.word)


def find_target(item: TargetLike, models: Sequence[Model], plan: CensoringPlan | None = None) -> Target:
    if reference := split_reference(item):
        function = look_up(reference, "target", is_function, f"def {reference.name}(life): ...")
        return _own(function, models[0], reference.name)
    if not isinstance(item, str):
        return _own(item, models[0])
    check_named(item, "function")
    present = [plain(name) for model in models for name in model.domains]
    if plain(item) in OF_A_PLAN and plain(item) not in present:
        raise InputError(f"The target {plain(item)} is {OF_A_PLAN[plain(item)]}, and this plan has none.")
    return parse_target(item, models, plan is not None and plan.pooled)


def find_targets(
    asked: Sequence[TargetLike] | None,
    models: Sequence[Model],
    known: Container[str],
    plan: CensoringPlan | None,
) -> tuple[Target, ...]:
    """By default, every free parameter of every model."""
    for name in (name for model in models[1:] for name in model.domains if name in models[0].domains):
        raise InputError(
            f"{models[0].kind.__name__} has a parameter {name}, which is also {OF_A_PLAN[name]}. Rename it."
        )
    items = [name for model in models for name in model.free(known)] if asked is None else listed(asked)
    targets = tuple(dict.fromkeys(find_target(item, models, plan) for item in items))
    if not targets:
        raise InputError("The list of targets is empty. Name one, or leave the list out.")
    return targets


def for_the_fit(target: Target, model: Model, true_family: type[Family], known: Container[str]) -> Target:
    """A target of the truth, as a function of the fitted model."""
    if target.model.kind is true_family and model.kind is not true_family:
        ours, truths = structure_of(model.kind), structure_of(true_family)
        is_alike = (ours.families, ours.stresses) == (truths.families, truths.stresses)
        if target.kind == "parameter" and not (is_alike and target.word in model.domains):
            raise InapplicableError(
                f"{target.name} is a parameter of the truth's model, and is not scored in another."
            )
        target = dataclasses.replace(target, model=model)
        try:
            if target.function:
                _own(target.function, model)
            target.reads()
        except InputError as error:
            raise InapplicableError(str(error)) from None
    if target.kind == "parameter" and target.name in known:
        raise InapplicableError(
            f"The target {target.name} is held known, so there is nothing to estimate. Drop one of the two."
        )
    return target
