"""Turning what a user asks for into an `Analysis`, refusing whatever is not defined."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcens import defaults
from jaxcens.censoring.protocol import CensoringPlan
from jaxcens.censoring.samples import INTERVALS, MASKS, OWN_LEVELS, WEIGHTS, Samples, terms_in
from jaxcens.errors import InputError, check_limit, unknown
from jaxcens.families.family import Family
from jaxcens.inference.engines import ENGINES
from jaxcens.inference.joint_prior import JOINT
from jaxcens.inference.target_words import TargetLike
from jaxcens.lifetimes.model import is_model, structure_of
from jaxcens.models.catalogue import models_in
from jaxcens.requests.identifiable import (
    check_identifiable,
    check_ramps,
    histories_in,
    levels_in_data,
    levels_in_plan,
)
from jaxcens.requests.priors import PriorSets, checked_priors, follows_the_truth
from jaxcens.stages.analysis import Analysis
from jaxcens.stages.method import SIDES
from jaxcens.words import plain

# Each count's least value, and the limit that caps it.
_COUNTS = {"resamples": (2, "resamples"), "draws": (32, "draws"), "warmup": (1, "draws")}


class Measure(NamedTuple):
    """What to estimate and how, as a user wrote it."""

    targets: Sequence[TargetLike] | None = None
    estimators: Sequence[Any] | None = None
    intervals: Sequence[Any] | None = None
    level: float | Sequence[float] = defaults.LEVEL
    side: str = defaults.SIDE
    resamples: int = defaults.RESAMPLES
    engine: str = defaults.ENGINE
    draws: int | None = None
    warmup: int | None = None
    tests: Sequence[Any] | None = None
    select: Sequence[str] | None = None
    statistics: Sequence[Any] | None = None

    @property
    def levels(self) -> list[float]:
        return list(self.level) if isinstance(self.level, Sequence) else [self.level]


class Subject(NamedTuple):
    """What is analysed. One data set has a `sample`, and a study's cell the fixed part of its `truth`.

    A study that lists its fits gives each a `name`, and may hold known parameters at values of its own.
    """

    family: type[Family]
    known: Iterable[str]
    plan: CensoringPlan | None
    sample: Samples | None = None
    truth: Mapping[str, float] | None = None
    true_family: type[Family] | None = None
    name: str = ""
    held: Mapping[str, float] = {}


@dataclasses.dataclass(frozen=True, eq=False)
class Request:
    """A checked request. `priors` are as they were given, and `notes` say what was left out.

    `fitted` is the name of its subject. `kept` has the targets of each method that is kept to some.
    """

    analysis: Analysis
    priors: PriorSets
    notes: tuple[str, ...]
    fitted: str = ""
    kept: Mapping[str, list[str]] = dataclasses.field(default_factory=dict)

    def changed(self, **changes: Any) -> "Request":
        return dataclasses.replace(self, analysis=self.analysis.replace(**changes))

    @property
    def is_tied_to_the_plan(self) -> bool:
        return any(method.is_tied_to_the_plan for method in self.analysis.methods)

    def check_test(self, plan: CensoringPlan | None, sample: Samples | None = None) -> None:
        for method in self.analysis.methods:
            method.check_test(plan, sample)
        for target in self.analysis.targets:
            target.check_test(self.analysis.terms, plan)

    def under(self, truth: Mapping[str, float]) -> "Request":
        """The request for another truth, which only a prior can depend on."""
        if not any(follows_the_truth(prior) for priors in self.priors.values() for prior in priors.values()):
            return self
        priors = checked_priors(self.priors, self.analysis.models, self.analysis.known, truth)
        return self.changed(priors=priors)


def checked_seed(seed: int) -> int:
    if not (isinstance(seed, int | np.integer) and 0 <= seed < 2**63):
        raise InputError(f"The seed must be a whole number from 0 to 2^63 - 1, not {seed!r}.")
    return int(seed)


def _checked_levels(given: Any, side: str) -> float | list[float]:
    given = given.tolist() if isinstance(given, np.ndarray) else given
    is_a_list = isinstance(given, list | tuple) and len(given) > 0
    for level in given if is_a_list else [given]:
        if not (isinstance(level, float | int) and 0 < level < 1):
            raise InputError(f"level must be between 0 and 1, such as 0.95, not {level!r}.")
        if side != "both" and level <= 0.5:
            raise InputError(f"A one-sided bound needs a level above 0.5, such as 0.9, not {level:g}.")
    return list(dict.fromkeys(map(float, given))) if is_a_list else given


def checked_measure(measure: Measure) -> Measure:
    side, engine = plain(str(measure.side)), plain(str(measure.engine))
    for name, (least, limit) in _COUNTS.items():
        if (count := getattr(measure, name)) is not None:
            if not isinstance(count, int) or count < least:
                raise InputError(f"{name} must be a whole number, {least} or more, not {count!r}.")
            check_limit(limit, count)
    if engine not in ENGINES:
        raise unknown("engine", measure.engine, ENGINES)
    if side not in SIDES:
        raise unknown("side", measure.side, SIDES)
    return measure._replace(level=_checked_levels(measure.level, side), side=side, engine=engine)


def _engine_for_one_data_set(analysis: Analysis) -> str:
    """There `auto` is the closed form if there is one, and otherwise NUTS. A model always has draws."""
    priors = {name: analysis.priors[0].get(name) for name in analysis.free}
    if analysis.engine != "auto" or None in priors.values():
        return analysis.engine
    from jaxcens.inference.bayes.priors import is_conjugate

    if JOINT in analysis.priors[0] or not is_conjugate(analysis.models[0], priors):
        return "nuts"
    if not is_model(analysis.family):
        return "auto"
    return "nuts" if analysis.terms & {INTERVALS, MASKS} else "conjugate"


def terms_of(subject: Subject) -> frozenset[str]:
    if (sample := subject.sample) is None:
        return subject.plan.terms if subject.plan else frozenset()
    is_weighted = np.any(sample.failed % 1) or np.any(sample.censored % 1)
    own_levels = subject.plan.terms & {OWN_LEVELS} if subject.plan else ()
    return terms_in(sample).union(own_levels, [WEIGHTS] if is_weighted else [])


def settings_of(subject: Subject, priors: PriorSets, measure: Measure) -> Analysis:
    """The analysis, without its targets and results."""
    models, known = models_in(subject.family, subject.plan), set(subject.known)
    analysis = Analysis(
        targets=(),
        priors=checked_priors(priors, models, known, subject.truth),
        models=models,
        known=tuple(name for name in subject.family.domains if name in known),
        entries=(),
        terms=terms_of(subject),
        prior_labels=tuple(priors),
        nodes=defaults.NODES_IN_A_STUDY,
        held=dict(subject.held),
        level=measure.levels[0],
        **{name: getattr(measure, name) for name in ("side", "engine", *_COUNTS)},
    )
    if subject.sample is None:
        return analysis
    is_large = len(subject.sample.time) >= 1000
    nodes = defaults.NODES_FOR_ONE_DATA_SET // (4 if is_large else 1)
    return analysis.replace(engine=_engine_for_one_data_set(analysis), nodes=nodes)


def check_design(subject: Subject) -> None:
    """That a model's plan or data can tell its parameters apart."""
    structure, known = structure_of(subject.family), set(subject.known)
    if structure.stresses and subject.sample is not None:
        check_identifiable(structure, known, levels_in_data(structure, subject.sample))
        check_ramps(structure, known, histories_in(subject.sample))
    elif structure.stresses and subject.plan is not None and subject.plan.runs:
        check_identifiable(structure, known, levels_in_plan(structure, subject.plan))
        check_ramps(structure, known, [(batch.label, batch.steps) for batch in subject.plan.batches])
