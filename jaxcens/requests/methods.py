"""The estimators and intervals that a user names."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from jaxcens.backend.blame import function_name
from jaxcens.errors import InputError
from jaxcens.inference.engines import APPROXIMATIONS
from jaxcens.methods.bayes_estimate import Loss, method_of
from jaxcens.methods.catalogue import BASES, CRITERIA, ESTIMATORS, FIT_TESTS, INTERVALS, signatures
from jaxcens.methods.decorators import DECORATORS, Decorated, OnBase
from jaxcens.methods.own import OWN_METHODS
from jaxcens.methods.own_loss import OwnLoss
from jaxcens.requests.names import listed
from jaxcens.requests.references import check_named, is_function, look_up, split_reference
from jaxcens.stages.analysis import Analysis
from jaxcens.stages.intermediates import Stage
from jaxcens.stages.method import Method
from jaxcens.words import parse_word

_ARGUMENTS = {
    "estimator": "test, target",
    "interval": "test, target, level",
    "test": "test",
    "statistic": "test, truth",
}
_BUILT_IN: dict[str, Mapping[str, type[Method]]] = {
    "estimator": ESTIMATORS,
    "interval": INTERVALS,
    "test": FIT_TESTS,
    "statistic": {},
    "criterion": CRITERIA,
}


def _on(method: Method, base: str) -> Method:
    rebased = dataclasses.replace(
        method, base=BASES[parse_word(base, "base after @", dict.fromkeys(BASES, ())).name]
    )
    if not method.takes_base:
        raise InputError(f"{method.name} stands on its own fit, so {rebased.name} means nothing. Drop the @.")
    return rebased


def _own(function: Any, role: str, name: str | None = None) -> Method:
    if not isinstance(function, Decorated):
        if role != "estimator":
            raise InputError(
                f"{name or function_name(function, 'A function')} is among the {role}s, and is not "
                f"marked as one. Put @jc.{DECORATORS[role]} above it."
            )
        return OwnLoss(function, name)
    if function.role != role:
        raise InputError(function.misplaced)
    return OWN_METHODS[role](function.function, function.name or name or role)


def _from_text(text: str, role: str) -> Method:
    reference = split_reference(text)
    head, at, base = (reference.name if reference else text).partition("@")
    if reference and role in _ARGUMENTS:
        name = head.strip()
        example = f"@jc.{DECORATORS[role]} above def {name}({_ARGUMENTS[role]}): ..."
        method = _own(look_up(reference._replace(name=name), role, is_function, example), role, name)
    else:
        check_named(head, "function")
        word = parse_word(head, role, signatures(_BUILT_IN[role]))
        method = _BUILT_IN[role][word.name](*word.arguments)
    return _on(method, base) if at else method


def find_method(item: Any, role: str) -> Method:
    """`role` is that of its kind of result."""
    if isinstance(item, OnBase):
        return _on(find_method(item.method, role), item.base)
    if isinstance(item, Loss) and role == "estimator":
        return method_of(item)
    return _own(item, role) if callable(item) and role in _ARGUMENTS else _from_text(str(item), role)


def _usual_intervals(
    estimators: Sequence[tuple[Method, Any]], analysis: Analysis
) -> list[tuple[Method, Any]]:
    """Each comes with the targets of its estimator."""
    return [
        (method, targets)
        for method in (kind() for kind in INTERVALS.values())
        for estimator, targets in estimators
        if not estimator.base and method.word in getattr(estimator, "usual_intervals", ())
        if any(map(method.serves, analysis.targets))
        and not (analysis.engine in APPROXIMATIONS and method.reads(Stage.POSTERIOR))
    ]


def _items(asked: Any) -> list[Any]:
    """A table that keeps a method to some targets is one item."""
    return [asked] if isinstance(asked, Mapping) and "method" in asked else listed(asked)


def _with_its_targets(item: Any, role: str) -> tuple[Method, list[Any] | None]:
    if not isinstance(item, Mapping):
        return find_method(item, role), None
    if item.keys() != {"method", "targets"}:
        raise InputError(
            f'Write an {role} for some targets as {{ method = "squared", targets = ["scale"] }}.'
        )
    return find_method(item["method"], role), listed(item["targets"])


def find_methods(estimators: Any, intervals: Any, analysis: Analysis) -> dict[Method, list[Any] | None]:
    """Each method, with the targets that it is kept to, or None for all."""
    pairs = [_with_its_targets(x, "estimator") for x in _items("mle" if estimators is None else estimators)]
    if intervals is None:
        pairs += _usual_intervals(pairs, analysis)
    else:
        pairs += [_with_its_targets(item, "interval") for item in _items(intervals)]
    chosen: dict[Method, list[Any] | None] = {}
    for method, targets in pairs:
        earlier = chosen.get(method, [])
        chosen[method] = None if earlier is None or targets is None else earlier + targets
    return chosen
