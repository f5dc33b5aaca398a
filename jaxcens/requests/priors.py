"""The priors that a user names, in one set or several."""

from collections.abc import Container, Mapping, Sequence
from functools import partial
from typing import Any

from jaxcens.errors import InputError
from jaxcens.families.parameters import POSITIVE, Domain
from jaxcens.inference.joint_prior import JOINT, JOINT_WORD, with_joint
from jaxcens.labels import covered_by
from jaxcens.models.catalogue import MODELS
from jaxcens.models.model import Model
from jaxcens.requests.names import by_parameter
from jaxcens.requests.references import find_function
from jaxcens.words import parse_word, plain

PriorSets = Mapping[str, Mapping[str, Any]]
AROUND_TRUTH = "around-truth"


def _place(label: str) -> str:
    return f" in the prior set '{label}'" if label else ""


def _domains(models: Sequence[Model], known: Container[str]) -> dict[str, Domain]:
    """A study's priors serve all its plans, so they may name a parameter that this one lacks."""
    others = {name: domain for kind in MODELS for name, domain in kind.domains.items()}
    free = {name: model.domains[name] for model in models for name in model.free(known)}
    return free | {name: domain for name, domain in others.items() if name not in free}


def by_name(sets: PriorSets, models: Sequence[Model], known: Container[str]) -> PriorSets:
    """The sets as they were given, under the parameters' own names."""
    find = partial(find_function, what="joint prior", example="def {}(life): ...")
    names, free = _domains(models, known), models[0].free(known)

    def named(label: str, given: Mapping[str, Any]) -> dict[str, Any]:
        priors = with_joint(given, models[0].kind, free, find)
        joint = {JOINT: priors.pop(JOINT)} if JOINT in priors else {}
        return by_parameter(priors, names, f"free parameter{_place(label) or ' in the priors'}") | joint

    return {label: named(label, given) for label, given in sets.items()}


def names_a_prior_of(name: str, models: Sequence[Model], known: Container[str]) -> bool:
    return name == JOINT_WORD or bool(covered_by(name, _domains(models, known)))


def follows_the_truth(prior: Any) -> bool:
    return isinstance(prior, str) and plain(prior).startswith(AROUND_TRUTH)


def _around_truth(text: str, name: str, domain: Domain, truth: Mapping[str, float] | None) -> str:
    """The gamma prior whose mean is the truth, with the given coefficient of variation."""
    (cv,) = parse_word(text, "prior", {AROUND_TRUTH: ("cv",)}).arguments
    POSITIVE.check(f"In the prior '{text}', cv", cv)
    if truth is None:
        raise InputError(f"The prior '{text}' needs a truth, which only a study has. Use gamma(shape, rate).")
    if domain.high is not None:
        raise InputError(f"The prior '{text}' is a gamma, and {name} is bounded above. Use beta(a, b).")
    if not truth.get(name, 0) > 0:
        raise InputError(
            f"The prior '{text}' needs the truth of {name} to be a number above 0. Give {name} another prior."
        )
    return f"gamma({cv**-2!r}, {cv**-2 / truth[name]!r})"


def checked_priors(
    sets: PriorSets, models: Sequence[Model], known: Container[str], truth: Mapping[str, float] | None
) -> tuple[dict[str, Any], ...]:
    """Each set as distributions. `truth` holds a study's fixed true values."""
    if not any(sets.values()):
        return tuple({} for _ in sets)
    from jaxcens.inference.bayes.priors import Empirical, as_prior, support

    def checked(name: str, given: Any, place: str) -> Any:
        if name == JOINT:
            return given
        domain = _domains(models, known)[name]
        prior = as_prior(_around_truth(given, name, domain, truth) if follows_the_truth(given) else given)
        low, high = support(prior, domain).ends
        if not low < high:
            raise InputError(f"The prior of {name}{place} gives no weight to its range. Move its bounds.")
        if isinstance(prior, Empirical) and domain.ends != POSITIVE.ends:
            raise InputError(f"An empirical gamma prior needs a positive parameter, and {name} is not one.")
        return prior

    return tuple(
        {name: checked(name, given, _place(label)) for name, given in priors.items()}
        for label, priors in sets.items()
    )
