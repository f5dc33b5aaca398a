"""Turning what a user asks for into an `Analysis`, refusing whatever is not defined."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax

from jaxcens.censoring.plan import Plan, describe, ends_at_a_failure_count
from jaxcens.censoring.removals import Binomial
from jaxcens.errors import InputError, check_limit, unknown
from jaxcens.families.family import Family
from jaxcens.inference.analysis import Analysis, Figure
from jaxcens.inference.exact import check_exact
from jaxcens.inference.methods import ENGINES, ESTIMATORS, INTERVALS, Method, is_bayes, loss_word
from jaxcens.inference.space import free_names
from jaxcens.inference.targets import Target, TargetLike, as_target, parse_target
from jaxcens.words import parse_word, plain

PriorSets = Mapping[str, Mapping[str, Any]]
_LIFETIME_ONLY = ("mps", "umvu", "exact")


def listed(items: Any) -> list[Any]:
    return [items] if isinstance(items, str) or not isinstance(items, Iterable) else list(items)


def by_parameter(values: Mapping[str, Any], names: Iterable[str], what: str) -> dict[str, Any]:
    """`values` under the parameters' own names, whatever their letter case."""
    spelled = {name.lower(): name for name in names} | {name: name for name in names}
    named = {}
    for given, value in values.items():
        name = spelled.get(given.strip(), spelled.get(given.strip().lower()))
        if name is None:
            raise unknown(what, given, dict.fromkeys(spelled.values()))
        if name in named:
            raise InputError(f"The {what} {name} is given twice. Keep one.")
        named[name] = value
    return named


def _targets(
    asked: Sequence[TargetLike] | None, family: type[Family], free: tuple[str, ...], estimates_p: bool
) -> list[Target]:
    domains = (Binomial.domains if estimates_p else {}) | family.domains
    if estimates_p and "p" in family.domains:
        raise InputError(f"{family.__name__} has a parameter p, which binomial removals also use. Rename it.")
    targets = []
    for item in [*free, *["p"] * estimates_p] if asked is None else listed(asked):
        if isinstance(item, str) and plain(item) == "p" and "p" not in map(plain, domains):
            raise InputError("The target p is the probability of binomial removals, and this plan has none.")
        target = parse_target(item, domains) if isinstance(item, str) else as_target(item, family)
        if target.is_parameter(*family.domains) and target.name not in free:
            raise InputError(
                f"The target {target.name} is held known, so there is nothing to estimate. "
                "Drop one of the two."
            )
        targets.append(target)
    if not targets:
        raise InputError("The list of targets is empty. Name one, or leave the list out.")
    return list(dict.fromkeys(targets))


def _estimator(item: Any) -> Method:
    if callable(item):
        return item
    return str(parse_word(loss_word(item) or item, "estimator", ESTIMATORS))


def _methods(estimators: Sequence[Method] | None, intervals: Sequence[str] | None) -> list[Method]:
    chosen = [_estimator(item) for item in listed(estimators or ())]
    chosen = ["mle"] if estimators is None else chosen
    if intervals is None:
        intervals = ["wald-log"] * ("mle" in chosen) + ["credible"] * any(map(is_bayes, chosen))
    chosen += [parse_word(i, "interval", dict.fromkeys(INTERVALS, ())).name for i in listed(intervals)]
    if not chosen:
        raise InputError("No estimator or interval is asked for. Name one, such as mle.")
    return list(dict.fromkeys(chosen))


def _checked_priors(
    sets: PriorSets, family: type[Family], free: tuple[str, ...], figures: list[Figure], engine: str
) -> PriorSets:
    from jaxcens.inference.bayes.losses import as_loss
    from jaxcens.inference.bayes.posterior import check_engine
    from jaxcens.inference.bayes.priors import Empirical, as_prior, support

    domains = Binomial.domains | family.domains
    bayes = [figure for figure in figures if is_bayes(figure.method)]
    needed = {
        name
        for f in bayes
        for name in (["p"] if f.target.is_parameter("p") and "p" not in family.domains else free)
    }
    checked = {}
    for label, given in sets.items():
        place = f" in the prior set '{label}'" if label else ""
        checked[label] = by_parameter(given, [*free, "p"], f"free parameter{place or ' in the priors'}")
        for name in sorted(needed - checked[label].keys()):
            example = "beta(1, 1)" if domains[name].high is not None else "gamma(1, 2)"
            raise InputError(
                f"A Bayes method needs a prior for {name}{place}. Give one, such as {name}={example}."
            )
        priors = {name: as_prior(prior) for name, prior in checked[label].items()}
        for name, prior in priors.items():
            low, high = support(prior, domains[name]).ends
            if not low < high:
                raise InputError(f"The prior of {name}{place} gives no weight to its range. Move its bounds.")
            if isinstance(prior, Empirical) and domains[name].ends != (0, float("inf")):
                raise InputError(
                    f"An empirical gamma prior needs a positive parameter, and {name} is not one."
                )
        check_engine(engine, free, priors)
    for figure in bayes:
        if figure.method not in ("credible", "hpd"):
            as_loss(figure.method, figure.target)
    return checked


def _check_settings(level: float, counts: dict[str, tuple[Any, int, str]]) -> None:
    if not (isinstance(level, float | int) and 0 < level < 1):
        raise InputError(f"level must be between 0 and 1, such as 0.95, not {level!r}.")
    for name, (count, least, limit) in counts.items():
        if count is not None:
            if not isinstance(count, int) or count < least:
                raise InputError(f"{name} must be a whole number, {least} or more, not {count!r}.")
            check_limit(limit, count)


def check_fixed_failures(analysis: Analysis, plan: Plan) -> None:
    for figure in analysis.figures:
        if figure.method in ("umvu", "exact") and not ends_at_a_failure_count(plan):
            raise InputError(
                f"{figure.method} needs a number of failures fixed in advance, but this test has a "
                "time limit "
                f"({describe(plan)}). Use mle with the profile or percentile interval."
            )


def build_analysis(
    family: type[Family],
    known: Iterable[str],
    estimates_p: bool,
    priors: PriorSets,
    nodes: int,
    *,
    targets: Sequence[TargetLike] | None = None,
    estimators: Sequence[Method] | None = None,
    intervals: Sequence[str] | None = None,
    level: float = 0.95,
    resamples: int = 1000,
    engine: str = "auto",
    draws: int | None = None,
    warmup: int | None = None,
) -> Analysis:
    _check_settings(
        level,
        {
            "resamples": (resamples, 2, "resamples"),
            "draws": (draws, 32, "draws"),
            "warmup": (warmup, 1, "draws"),
        },
    )
    if plain(engine) not in ENGINES:
        raise unknown("engine", engine, ENGINES)
    free, sets, figures = free_names(family, set(known)), priors or {"": {}}, []
    for target in _targets(targets, family, free, estimates_p):
        removal = estimates_p and target.is_parameter("p")
        for method in _methods(estimators, intervals):
            if removal and method in _LIFETIME_ONLY:
                if targets is None:
                    continue
                raise InputError(
                    f"{method} is not defined for p. Drop one of the two, or leave the targets to "
                    "their default."
                )
            if method in ("umvu", "exact"):
                check_exact(str(method), family, free, target)
            figures += [Figure(target, method, label) for label in (sets if is_bayes(method) else [""])]
    named = {figure.target.name for figure in figures}
    if len({f.names for f in figures}) < len(figures) or len(named) < len({f.target for f in figures}):
        raise InputError("Two targets or two losses have the same name. Give each function its own name.")
    checked: PriorSets = {}
    if priors or any(is_bayes(figure.method) for figure in figures):
        with jax.enable_x64(True):
            checked = _checked_priors(sets, family, free, figures, plain(engine))
    frozen = tuple((label, tuple(given.items())) for label, given in checked.items())
    return Analysis(
        family,
        free,
        tuple(figures),
        frozen,
        estimates_p,
        level,
        resamples,
        plain(engine),
        draws,
        warmup,
        nodes,
    )
