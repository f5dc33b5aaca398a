"""The targets that a user names."""

import dataclasses
from collections.abc import Container, Sequence
from typing import Any

import jax

from jaxcens.censoring.protocol import CensoringPlan
from jaxcens.errors import InputError
from jaxcens.inference.target_words import TargetLike, as_target, parse_target
from jaxcens.inference.targets import Target
from jaxcens.lifetimes.identity import example
from jaxcens.methods.marks import Marked
from jaxcens.models.catalogue import OF_A_PLAN
from jaxcens.models.model import Model
from jaxcens.requests.names import listed
from jaxcens.requests.references import check_named, is_function, look_up, split_reference
from jaxcens.words import plain


def _own(function: Any, model: Model, name: str | None = None) -> Target:
    if isinstance(function, Marked):
        raise InputError(
            f"{function.name} is an {function.role}, not a target. List it among the {function.role}s."
        )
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
    for target in targets:
        if target.kind == "parameter" and target.name in known:
            raise InputError(
                f"The target {target.name} is held known, so there is nothing to estimate. "
                "Drop one of the two."
            )
    return targets
