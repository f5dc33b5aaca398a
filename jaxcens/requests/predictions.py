"""The predictions that a user names, and whether a test can have them."""

import numpy as np

from jaxcens.censoring.plans import AnyPlan, as_plans
from jaxcens.censoring.samples import INTERVALS, WEIGHTS
from jaxcens.errors import InputError, check_limit
from jaxcens.families.parameters import POSITIVE
from jaxcens.inference.prediction.censored import censored_by_plan
from jaxcens.inference.prediction.targets import PREDICTIONS, FailuresBy, Future, Prediction, Removed
from jaxcens.inference.targets import Target, check_labels
from jaxcens.labels import split_labels
from jaxcens.lifetimes.compound import as_compound
from jaxcens.lifetimes.identity import example
from jaxcens.models.model import Model
from jaxcens.words import parse_word, plain

SIGNATURES = {word: kind.signature for word, kind in PREDICTIONS.items()}
_FAILURES_LISTED = 8


def names_a_prediction(text: str) -> bool:
    return plain(split_labels(text).base.partition("(")[0]) in PREDICTIONS


def _check_arguments(text: str, kind: type[Prediction], arguments: tuple[float, ...]) -> None:
    for name, value in zip(kind.signature, arguments, strict=True):
        if kind is FailuresBy:
            POSITIVE.check(f"In the target '{text}', {name}", value)
        elif value < 1 or value % 1:
            raise InputError(f"In the target '{text}', {name} must be a whole number, 1 or more.")
        else:
            check_limit("groups on test", value)
    if kind is Future and arguments[0] > arguments[1]:
        raise InputError(f"The target '{text}' is failure j among n new units, so j cannot be above n.")


def parse_prediction(text: str, model: Model, plan: AnyPlan | None) -> Prediction:
    base, given = split_labels(text)
    word, structure = parse_word(base, "target", SIGNATURES), as_compound(example(model.kind)).structure
    kind = PREDICTIONS[word.name]
    _check_arguments(text, kind, word.arguments)
    chosen = list(map(structure.label, given))
    check_labels(text, chosen, structure)
    labels = {"sample" if label in structure.samples else "cause": label for label in chosen}
    pooled = {"pooled": True} if kind is Removed and plan is not None and as_plans(plan).pooled else {}
    target = kind(model, arguments=word.arguments, **labels, **pooled)  # type: ignore[arg-type]
    try:
        target.reads()
    except InputError:
        raise InputError(
            f"Each sample has its own lifetime. Name one, as in {word}[{structure.samples[0]}]."
        ) from None
    return target


def _check_terms(target: Prediction, terms: frozenset[str]) -> None:
    if WEIGHTS in terms and not isinstance(target, Future):
        raise InputError(f"{target.name} counts units, and these data have {WEIGHTS}. Use future(j, n).")
    if INTERVALS in terms and isinstance(target, Removed):
        raise InputError(
            f"{target.name} starts at the time of a failure, which is not seen under {INTERVALS}. "
            "Use failures-by(t) or future(j, n)."
        )


def _check_censored(target: Removed, plan: AnyPlan) -> None:
    """That a fixed scheme censors the unit. Under any other plan, that is left to each test."""
    runs = [run for run in as_plans(plan).runs if target.sample in ("", *(x.label for x in run.batches))]
    if len(runs) != 1 or (counts := censored_by_plan(runs[0].plan)) is None:
        return
    number, rank = map(int, target.arguments)
    if number <= len(counts) and rank <= counts[number - 1]:
        return
    places = np.flatnonzero(counts)[-_FAILURES_LISTED:]
    listed = ", ".join(f"{counts[place]} at failure {place + 1}" for place in places)
    problem = (
        f"the test ends at failure {len(counts)}"
        if number > len(counts)
        else f"it censors {counts[number - 1] or 'none'} at failure {number}"
    )
    cure = f"Choose among those that it censors: {listed}." if listed else "Use future(j, n) for new units."
    raise InputError(f"{target.name} names a unit that the scheme never censors: {problem}. {cure}")


def check_prediction(target: Target, terms: frozenset[str], plan: AnyPlan | None) -> None:
    if isinstance(target, Prediction):
        _check_terms(target, terms)
    if isinstance(target, Removed) and plan is not None:
        _check_censored(target, plan)
