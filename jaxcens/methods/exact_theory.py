"""What the methods of exact theory need: H = θ·g(t) with θ alone free and d failures fixed.

Then 2θ·Σ leaving·g is χ²(2d).
"""

from typing import Any, ClassVar

from jaxcens.censoring.plan import ends_at_a_failure_count
from jaxcens.errors import InapplicableError, InputError
from jaxcens.inference.targets import Target
from jaxcens.lifetimes.model import is_model
from jaxcens.models.one_component import OneComponent
from jaxcens.stages.intermediates import MLE
from jaxcens.stages.method import Case, Method


class ExactTheory(Method):
    """`instead` is the method to propose where the theory does not hold. `takes` has the unusual terms
    under which it still does."""

    instead: ClassVar[str]
    takes: ClassVar[frozenset[str]] = frozenset()
    needs = frozenset({MLE})
    takes_base = False

    def check_target(self, target: Target, free: tuple[str, ...]) -> None:
        model = target.model
        if is_model(model.kind):
            raise InapplicableError(
                f"{self.word} is defined for one family in one sample. Use {self.instead}."
            )
        if model.multiplier is None:
            subject = model.kind.__name__ if isinstance(model, OneComponent) else target.name
            raise InapplicableError(
                f"{self.word} is not defined for {subject}: it needs a cumulative hazard that is "
                f"proportional to a parameter. Use {self.instead}."
            )
        if free != (model.multiplier,):
            raise InapplicableError(
                f"{self.word} needs {model.multiplier} to be the only free parameter of "
                f"{model.kind.__name__}, but free are: {', '.join(free)}. "
                f"Hold the others known with --known, or use {self.instead}."
            )

    def check(self, case: Case) -> None:
        self.check_target(case.target, case.target.model.free(case.analysis.known))
        self.check_terms(case.analysis.terms)

    def check_terms(self, terms: frozenset[str]) -> None:
        for words in sorted(terms - self.takes):
            raise InputError(
                f"{self.word} rests on exact theory, which does not hold with {words}. Use {self.instead}."
            )

    def check_test(self, plan: Any, sample: Any) -> None:
        if plan is None or (sample is not None and not all(sample.failed > 0)):
            raise InputError(
                f"{self.word} needs a number of failures fixed in advance, with units leaving only at "
                "failures. Here some leave at other times, as under a time limit. "
                "Use mle with the profile interval."
            )
        if not (plan.runs and all(ends_at_a_failure_count(run.plan) for run in plan.runs)):
            raise InputError(
                f"{self.word} needs a number of failures fixed in advance, but this test has a time limit, "
                f"random censoring or a generator ({plan.describe()}). "
                "Use mle with the profile or percentile interval."
            )
