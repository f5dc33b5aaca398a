"""Pairing the methods with the targets, for each family that is fitted."""

import contextlib
import itertools
from collections.abc import Container, Iterator, Sequence
from functools import partial
from typing import Any

import jax

from jaxcens.errors import InapplicableError, InputError, MistakeError, at_place
from jaxcens.inference.headings import Heading
from jaxcens.inference.targets import Target
from jaxcens.models.catalogue import models_in
from jaxcens.requests.methods import find_method, find_methods
from jaxcens.requests.names import listed
from jaxcens.requests.priors import PriorSets, by_name
from jaxcens.requests.questions import find_statistic, find_test
from jaxcens.requests.request import Measure, Request, Subject, checked_measure, settings_of
from jaxcens.requests.targets import find_target, find_targets, for_the_fit
from jaxcens.stages.analysis import Entry
from jaxcens.stages.intermediates import Stage
from jaxcens.stages.method import Case, Method
from jaxcens.summaries.intervals import Intervals
from jaxcens.summaries.p_values import PValues


def _check_names(what: str, names: list[str]) -> None:
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"Two {what} have the same name, {name}. Give each function its own name.")


class _Builder:
    """One subject's request. What does not apply to it is skipped. `refusals` has why, for each thing that
    was asked for and is of no use here, and `used` has the others."""

    def __init__(self, subject: Subject, priors: PriorSets, measure: Measure) -> None:
        self._subject, self._true_family = subject, subject.true_family or subject.family
        self._priors = by_name(priors, models_in(subject.family, subject.plan), set(subject.known))
        self._analysis = settings_of(subject, self._priors or {"": {}}, measure)
        self._levels = measure.levels if isinstance(measure.level, list) else []
        self._entries: list[Entry] = []
        self._notes: list[str] = []
        self._kept: dict[str, list[str]] = {}
        self.refusals: dict[Any, InputError] = {}
        self.used: set[Any] = set()

    @contextlib.contextmanager
    def _trying(self, asked: Any, note: str | None) -> Iterator[None]:
        """A user's function that fails on one fitted family may have been written for another."""
        try:
            yield
            self.used.add(asked)
        except (InapplicableError, MistakeError) as refusal:
            if isinstance(refusal, MistakeError) and self._subject.family is self._true_family:
                raise
            self.refusals.setdefault(asked, refusal)
            if note is not None:
                where = f" when {self._subject.name} is fitted" if self._subject.name else ""
                self._notes.append(f"{note}{where}: {refusal}")

    def _add_target(self, target: Target) -> int:
        if target not in self._analysis.targets:
            self._analysis = self._analysis.replace(targets=(*self._analysis.targets, target))
        return self._analysis.targets.index(target)

    def _add_entries(self, method: Method, target: Target) -> None:
        # One data set's p-value is the same at every level. A study's rejection rate is not.
        is_a_study = self._subject.sample is None
        has_a_level = method.result_type is Intervals or (method.result_type is PValues and is_a_study)
        for level in self._levels if self._levels and has_a_level else [None]:
            self._add_at_level(method, target, level)

    def _add_at_level(self, method: Method, target: Target, level: float | None) -> None:
        """One entry for a classical method, and one for each prior set for a Bayes method."""
        subject, analysis, prepared = self._subject, self._analysis.at_level(level), {}
        for label in self._analysis.prior_labels:
            case = Case(analysis, target, label, subject.plan, subject.sample, self._true_family)
            prepared[label] = method.prepared_for(case)
            if (rebased := prepared[label].with_its_base()) is not prepared[label]:
                prepared[label] = rebased.prepared_for(case)
            prepared[label].check_base()
            if not prepared[label].reads(Stage.POSTERIOR):
                prepared = {"": prepared[label]}
                break
        self._entries += [
            Entry(self._add_target(target), each, label, level) for label, each in prepared.items()
        ]

    def add_estimates(self, named: Sequence[Target], measure: Measure) -> None:
        for target in named:
            note = None if measure.targets is None else f"{target.name} is skipped"
            with self._trying(None if measure.targets is None else target, note):
                self._add_target(
                    for_the_fit(target, self._analysis.models[0], self._true_family, self._analysis.known)
                )
        methods = find_methods(measure.estimators, measure.intervals, self._analysis)
        _check_names("methods", [method.name for method in methods])
        self._kept = {
            method.name: self._names_among(named, own) for method, own in methods.items() if own is not None
        }
        for target, method in itertools.product(self._analysis.targets, methods):
            if target.name in self._kept.get(method.name, [target.name]):
                # Where estimates and predictions are asked for together, each plainly takes its own methods.
                serving = [x for x in methods if x.serves(target) and x.result_type is method.result_type]
                is_left_to_others = serving and method not in serving
                with self._trying(
                    method.name, None if is_left_to_others else f"{method.name} is skipped for {target.name}"
                ):
                    self._add_entries(method, target)

    def _names_among(self, named: Sequence[Target], items: list[Any]) -> list[str]:
        plan, choices = self._subject.plan, [target.name for target in named]
        models = models_in(self._true_family, plan)
        names = [x if x in choices else find_target(x, models, plan).name for x in items]
        for name in names or ["nothing"]:
            if name not in choices:
                raise InputError(f"A method is kept to {name}, which is not among the targets. Add it there.")
        return names

    def add_questions(self, named: Sequence[Target], measure: Measure) -> None:
        heading = partial(Heading.named, self._analysis.models[0])
        for number, item in enumerate(listed(measure.tests or ())):
            with self._trying(("test", number), "A test is skipped"):
                self._add_entries(find_test(item, self._analysis, named), heading("test"))
        for item in listed(measure.select or ()):
            self._add_entries(find_method(item, "criterion"), heading("selected"))
        for item in listed(measure.statistics or ()):
            name, method = find_statistic(item, self._analysis, self._subject.plan)
            with self._trying(("statistic", name), f"{name} is skipped"):
                self._add_entries(method, heading(name))

    def request(self) -> Request:
        analysis = self._analysis.replace(entries=tuple(dict.fromkeys(self._entries)))
        _check_names("targets", [target.name for target in analysis.targets])
        at_one_level = [x for x in analysis.queries if x.level in (None, analysis.level)]
        _check_names(
            "results",
            [" ".join((x.method.name, "of", x.target.name, x.prior)).strip() for x in at_one_level],
        )
        if not analysis.entries and self._subject.family is not self._true_family:
            raise InputError(
                f"Nothing is asked of the fit {self._subject.name}, whose parameters are not the truth's. "
                'Add a target such as "mean" or "quantile(0.1)", or a test.'
            )
        if not analysis.entries:
            raise InputError("No estimator or interval is asked for. Name one, such as mle.")
        return Request(analysis, self._priors, tuple(self._notes), self._subject.name, self._kept)


def build_requests(
    subjects: Sequence[tuple[Subject, PriorSets]], measure: Measure, known: Container[str]
) -> list[Request]:
    """One for each fit of the same data. What is of use to none of them is refused.

    The default targets are the truth's parameters, but for those that are `known`.
    """
    with jax.enable_x64(True):
        measure, first, builders = checked_measure(measure), subjects[0][0], []
        named = find_targets(
            measure.targets, models_in(first.true_family or first.family, first.plan), known, first.plan
        )
        for subject, priors in subjects:
            with at_place(subject.name and f"fit {subject.name}"):
                builders.append(_Builder(subject, priors, measure))
                builders[-1].add_estimates(named, measure)
                builders[-1].add_questions(named, measure)
        # None stands for the default targets, which nobody asked for.
        used = {None}.union(*(builder.used for builder in builders))
        for builder in builders:
            for asked, refusal in builder.refusals.items():
                if asked not in used:
                    raise refusal
        return [builder.request() for builder in builders]


def build_request(subject: Subject, priors: PriorSets, measure: Measure) -> Request:
    return build_requests([(subject, priors)], measure, set(subject.known))[0]
