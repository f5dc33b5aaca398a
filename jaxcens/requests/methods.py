"""The estimators and intervals that a user names."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from jaxcens.errors import InputError
from jaxcens.inference.engines import APPROXIMATIONS
from jaxcens.methods.bayes_estimate import Loss, method_of
from jaxcens.methods.catalogue import BASES, ESTIMATORS, INTERVALS, signatures
from jaxcens.methods.marks import Marked, OnBase
from jaxcens.methods.own import OwnEstimator, OwnInterval
from jaxcens.methods.own_loss import OwnLoss
from jaxcens.requests.names import listed
from jaxcens.requests.references import check_named, is_function, look_up, split_reference
from jaxcens.stages.analysis import Analysis
from jaxcens.stages.method import Method
from jaxcens.stages.pieces import Stage
from jaxcens.words import parse_word

_EXAMPLES = {"estimator": "def {}(test, target)", "interval": "def {}(test, target, level)"}


def _on(method: Method, base: str) -> Method:
    rebased = dataclasses.replace(
        method, base=BASES[parse_word(base, "base after @", dict.fromkeys(BASES, ())).name]
    )
    if not method.takes_base:
        raise InputError(f"{method.name} stands on its own fit, so {rebased.name} means nothing. Drop the @.")
    return rebased


def _own(function: Any, role: str, name: str | None = None) -> Method:
    if not isinstance(function, Marked):
        if role == "interval":
            raise InputError(
                f"{name or getattr(function, '__name__', 'A function')} is among the intervals, and is not "
                "marked as one. Put @jc.interval above it."
            )
        return OwnLoss(function, name)
    if function.role != role:
        raise InputError(f"{function.name} is an {function.role}. List it among the {function.role}s.")
    kind = OwnInterval if role == "interval" else OwnEstimator
    return kind(function.function, function.name or name or role)


def _from_text(text: str, role: str) -> Method:
    reference = split_reference(text)
    head, at, base = (reference.name if reference else text).partition("@")
    if reference:
        name = head.strip()
        example = f"@jc.{role} above {_EXAMPLES[role].format(name)}: ..."
        method = _own(look_up(reference._replace(name=name), role, is_function, example), role, name)
    else:
        check_named(head, "function")
        choices = INTERVALS if role == "interval" else ESTIMATORS
        word = parse_word(head, role, signatures(choices))
        method = choices[word.name](*word.arguments)
    return _on(method, base) if at else method


def find_method(item: Any, role: str) -> Method:
    """`role` is "estimator" or "interval"."""
    if isinstance(item, OnBase):
        return _on(find_method(item.method, role), item.base)
    if isinstance(item, Loss) and role == "estimator":
        return method_of(item)
    return _own(item, role) if callable(item) else _from_text(str(item), role)


def _usual_intervals(estimators: Sequence[Method], analysis: Analysis) -> list[Method]:
    words = {
        word
        for estimator in estimators
        if not estimator.base
        for word in getattr(estimator, "usual_intervals", ())
    }
    usual = [kind() for word, kind in INTERVALS.items() if word in words]
    return [
        method
        for method in usual
        if any(map(method.serves, analysis.targets))
        and not (analysis.engine in APPROXIMATIONS and method.reads(Stage.POSTERIOR))
    ]


def find_methods(estimators: Any, intervals: Any, analysis: Analysis) -> list[Method]:
    chosen = [
        find_method(item, "estimator") for item in listed(["mle"] if estimators is None else estimators)
    ]
    if intervals is None:
        chosen += _usual_intervals(chosen, analysis)
    else:
        chosen += [find_method(item, "interval") for item in listed(intervals)]
    if not chosen:
        raise InputError("No estimator or interval is asked for. Name one, such as mle.")
    return list(dict.fromkeys(chosen))
