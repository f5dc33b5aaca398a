"""What a user asks besides estimates and intervals: tests, selections and statistics."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from jaxcens.censoring.protocol import CensoringPlan
from jaxcens.errors import InapplicableError, InputError, unknown
from jaxcens.inference.targets import Estimand, Target
from jaxcens.labels import Name, spelled_as, split_labels
from jaxcens.lifetimes.model import structure_of
from jaxcens.methods.catalogue import FIT_TESTS, TARGET_TESTS
from jaxcens.methods.failures import Failures
from jaxcens.requests.methods import find_method
from jaxcens.requests.references import HYPOTHESIS, check_named, split_reference
from jaxcens.requests.targets import find_target
from jaxcens.stages.analysis import Analysis
from jaxcens.stages.method import Method
from jaxcens.summaries.observations import OF_THE_TEST
from jaxcens.words import parse_number, plain

_KEPT_NAMES = ("test", "selected", *(names.target for names in OF_THE_TEST))


def _hypothesis_target(text: str, analysis: Analysis, named: Sequence[Target]) -> Estimand:
    """A function among the request's targets may go by its name."""
    functions = {target.name: target.function for target in named if target.function}
    target = find_target(functions.get(text, text), analysis.models)
    if not isinstance(target, Estimand) or target.model != analysis.models[0]:
        raise InputError(
            f"{target.name} is no function of the lifetime's parameters, so it cannot be tested."
        )
    if target.reads().isdisjoint(analysis.free):
        raise InputError(f"{target.name} is held known, so there is nothing to test. Drop one of the two.")
    return dataclasses.replace(target, word=text) if text in functions else target


def find_test(item: Any, analysis: Analysis, named: Sequence[Target]) -> Method:
    if not isinstance(item, str) or split_reference(item) or plain(item) in FIT_TESTS:
        return find_method(item, "test")
    check_named(item, "function")
    parts = HYPOTHESIS.fullmatch(item.strip())
    if parts is None or plain(parts["word"]) not in TARGET_TESTS:
        raise unknown("test", item, [*(f"{word}(target=value)" for word in TARGET_TESTS), *FIT_TESTS])
    value = parse_number(parts["value"], f"The test '{item}'")
    try:
        target = _hypothesis_target(parts["target"].strip(), analysis, named)
        target.domain.check(target.name, value)
    except InputError as error:
        raise InapplicableError(f"The test '{item}': {error}") from None
    return TARGET_TESTS[plain(parts["word"])](target, value)


def find_statistic(item: Any, analysis: Analysis, plan: CensoringPlan | None) -> tuple[str, Method]:
    """Its name, and its method."""
    if isinstance(item, str) and not split_reference(item):
        check_named(item, "function")
        (base, given), causes = split_labels(item), structure_of(analysis.family).causes
        if plain(base) != "failures" or not given:
            raise unknown("statistic", item, ["failures[label]", "file.py:name"])
        choices = [*filter(None, plan.labels if plan else ()), *causes]
        labels = [spelled_as(label, choices) or "" for label in given]
        if not all(labels) or len({label in causes for label in labels}) < len(labels):
            listed = ", ".join(choices) or "none"
            raise InputError(f"{item} needs a sample, a cause, or one of each. The labels are: {listed}.")
        return str(Name("failures", tuple(labels))), Failures(tuple(labels))
    method: Any = find_method(item, "statistic")
    if method.label in _KEPT_NAMES:
        raise InputError(f"A study has rows named {method.label} already. Give the statistic another name.")
    return method.label, method
