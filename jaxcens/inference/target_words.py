"""Targets from their words, such as `quantile(0.1)[x]` and `future(1, 10)`."""

import dataclasses
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

from jax import Array

from jaxcens.backend.blame import function_name
from jaxcens.errors import InputError, at_place, check_limit, unknown
from jaxcens.families.axis import is_real
from jaxcens.families.parameters import POSITIVE, REAL, UNIT_INTERVAL, Domain, Parametric
from jaxcens.inference.prediction.targets import PREDICTIONS, FailuresBy, FailuresWithin, Future, Prediction
from jaxcens.inference.targets import Estimand, Target
from jaxcens.inference.user_code import target_digest
from jaxcens.labels import covered_by, spelled_as, split_labels
from jaxcens.lifetimes.model import is_model, structure_of
from jaxcens.lifetimes.structure import Structure
from jaxcens.models.catalogue import model_of
from jaxcens.models.model import Model, ModelOfTimes
from jaxcens.words import parse_word, plain

Signatures: TypeAlias = Mapping[str, tuple[str, ...]]

_OF_A_LIFETIME = {"reliability": ("t",), "hazard": ("t",), "quantile": ("q",), "mean": ()}
_OF_COMPONENTS = _OF_A_LIFETIME | {"outlasts": ("x", "y"), "share[cause]": (), "incidence": ("t",)}
_OF_A_CAUSE = {"share": (), "incidence": ("t",)}
_OF_OUTCOMES = {word: kind.signature for word, kind in PREDICTIONS.items()}
TargetLike: TypeAlias = str | Target | Callable[[Any], Array]


def _times_of(model: Model) -> Domain:
    return REAL if is_real(model.kind) else POSITIVE


def _two_labels(text: str, model: Model) -> tuple[str, ...]:
    """A label may hold a comma itself."""
    structure = structure_of(model.kind)
    for comma in re.finditer(",", text):
        first, second = (
            spelled_as(x.strip(), structure.labels) for x in (text[: comma.start()], text[comma.end() :])
        )
        if (
            first
            and second
            and first != second
            and (first in structure.samples) == (second in structure.samples)
        ):
            return first, second
    raise InputError(
        f"outlasts({text}) needs two different samples, or two causes. "
        f"The labels are: {', '.join(structure.labels) or 'none'}."
    )


def _check_labels(text: str, labels: Sequence[str], structure: Structure) -> None:
    are_samples = [label in structure.samples for label in labels]
    if len(set(are_samples)) < len(are_samples):
        raise InputError(f"The target '{text}' has too many labels. Name one sample and one cause at most.")


def _needs_causes(text: str, word: str) -> InputError:
    example = f"{word}{'(10)' if _OF_A_CAUSE[word] else ''}[wear]"
    return InputError(f"The target '{text}' needs one of several competing causes, as in {example}.")


def _of_components(text: str, models: Sequence[Model], model: Model) -> Estimand:
    """A parameter with its labels, or a function of the lifetime that the labels choose."""
    (base, given), structure = split_labels(text), structure_of(model.kind)
    if names := covered_by(text, model.domains):
        exact = [name for name in names if len(split_labels(name).labels) == len(given)]
        if not exact and len(names) > 1:
            raise InputError(f"The target {text} differs by label. Choose from: {', '.join(names)}.")
        return Estimand(model, "parameter", (exact or names)[0], model.domains[(exact or names)[0]])
    if names := covered_by(base, model.domains):
        raise unknown("parameter", text, names)
    labels = tuple(sorted(map(structure.label, given), key=structure.labels.index))
    if pair := re.fullmatch(r"outlasts\s*\((.*)\)", base, re.IGNORECASE):
        among = _two_labels(pair[1], model)
        target = Estimand(model, "outlasts", "outlasts", UNIT_INTERVAL, labels=labels, among=among)
    elif (word := plain(base.partition("(")[0])) in _OF_A_CAUSE:
        if not labels or labels[-1] not in structure.causes or len(structure.causes) < 2:
            raise _needs_causes(text, word)
        target = dataclasses.replace(
            _of_a_word(base, models[:1], _OF_A_CAUSE), labels=labels[:-1], among=labels[-1:]
        )
    else:
        target = dataclasses.replace(_of_a_word(base, models, _OF_COMPONENTS | _OF_OUTCOMES), labels=labels)
    _check_labels(text, [*target.labels, *target.among[:1]], structure)
    with at_place(f"The target {target.name}"):
        target.reads()
    return target


def parse_target(text: str, models: Sequence[Model], pooled: bool = False) -> Target:
    """A parameter of any of the models, a function of the first, or an outcome under it."""
    base, first = plain(split_labels(text).base), models[0]
    if not isinstance(first, ModelOfTimes):
        return _of_a_word(text, models, {})
    if plain(base.partition("(")[0]) in PREDICTIONS and base not in map(plain, first.domains):
        return _prediction(text, first, pooled)
    if is_model(first.kind):
        return _of_components(text, models, first)
    if base.startswith("incidence("):
        raise _needs_causes(text, "incidence")
    return _of_a_word(text, models, _OF_A_LIFETIME | _OF_OUTCOMES)


def _of_a_word(text: str, models: Sequence[Model], functions: Signatures) -> Estimand:
    owners = {name: model for model in models for name in model.domains}
    word = parse_word(text, "target", {**dict.fromkeys(owners, ()), **functions})
    if owner := owners.get(word.name):
        return Estimand(owner, "parameter", word.name, owner.domains[word.name])
    if word.arguments:
        allowed = UNIT_INTERVAL if word.name == "quantile" else _times_of(models[0])
        allowed.check(f"In the target '{text}', {functions[word.name][0]}", word.arguments[0])
    is_a_time, is_a_chance = word.name in ("quantile", "mean"), word.name in ("reliability", *_OF_A_CAUSE)
    domain = _times_of(models[0]) if is_a_time else UNIT_INTERVAL if is_a_chance else POSITIVE
    return Estimand(models[0], word.name, word.name, domain, at=next(iter(word.arguments), None))


def as_target(target: TargetLike, kind: type[Parametric], predicts: bool = False) -> Any:
    """For a pure function. One that `predicts` also takes an outcome that needs no data to be named."""
    if isinstance(target, Target):
        return target
    if isinstance(target, str):
        found = parse_target(target, [model_of(kind)])
        if not isinstance(found, (Estimand, Future) if predicts else Estimand):
            raise InputError(f"{found.name} is a prediction that this function cannot make. Use jc.fit.")
        return found
    if not callable(target):
        raise InputError(
            f"A target is a word such as 'quantile(0.1)' or a function of the model, not {target!r}."
        )
    target_digest(target, kind)
    return Estimand(model_of(kind), "function", function_name(target, "function"), REAL, function=target)


def _check_arguments(text: str, kind: type[Prediction], arguments: tuple[float, ...], times: Domain) -> None:
    for name, value in zip(kind.signature, arguments, strict=True):
        if issubclass(kind, FailuresBy):
            (POSITIVE if kind is FailuresWithin else times).check(f"In the target '{text}', {name}", value)
        elif value < 1 or value % 1:
            raise InputError(f"In the target '{text}', {name} must be a whole number, 1 or more.")
        else:
            check_limit("groups on test", value)
    if kind is Future and arguments[0] > arguments[1]:
        raise InputError(f"The target '{text}' is failure j among n new units, so j cannot be above n.")


def _prediction(text: str, model: Model, pooled: bool) -> Prediction:
    base, given = split_labels(text)
    word, structure = parse_word(base, "target", _OF_OUTCOMES), structure_of(model.kind)
    kind = PREDICTIONS[word.name]
    _check_arguments(text, kind, word.arguments, _times_of(model))
    chosen = list(map(structure.label, given))
    _check_labels(text, chosen, structure)
    labels = {"sample" if label in structure.samples else "cause": label for label in chosen}
    domain = POSITIVE if issubclass(kind, FailuresBy) else _times_of(model)
    target = kind(model, domain=domain, arguments=word.arguments, pooled=pooled, **labels)  # type: ignore[arg-type]
    try:
        target.reads()
    except InputError:
        raise InputError(
            f"Each sample has its own lifetime. Name one, as in {word}[{structure.samples[0]}]."
        ) from None
    return target
