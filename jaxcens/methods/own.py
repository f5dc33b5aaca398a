"""A user's estimator, interval, test or statistic, as a method like any of ours."""

import abc
import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcens.backend.blame import blamed, one_number
from jaxcens.backend.interpreter.user_functions import expect
from jaxcens.backend.programs import digest_of, widest_array
from jaxcens.censoring.protocol import CensoringPlan
from jaxcens.censoring.samples import Sizes, as_samples
from jaxcens.errors import InapplicableError, InputError, MistakeError
from jaxcens.inference.headings import Heading
from jaxcens.inference.prediction.targets import Prediction
from jaxcens.inference.results import (
    BayesEstimate,
    Estimate,
    Interval,
    PValue,
    checked_estimate,
    checked_interval,
    checked_p_value,
    spoilt_by,
)
from jaxcens.inference.targets import Estimand, Target
from jaxcens.methods.user_context import INTERMEDIATES, TRUTH, StandIn, Test, parts_of
from jaxcens.stages.analysed import AnalysedTest
from jaxcens.stages.analysis import Analysis
from jaxcens.stages.intermediates import Cost, Intermediate, Stage
from jaxcens.stages.method import Case, Method, one_sided
from jaxcens.summaries.estimates import Estimates
from jaxcens.summaries.intervals import Intervals
from jaxcens.summaries.observations import OBSERVED
from jaxcens.summaries.p_values import PValues
from jaxcens.summaries.statistics import Statistics


@dataclasses.dataclass(frozen=True)
class FixedPlan:
    """A plan as a constant of compiled code."""

    words: str
    plan: CensoringPlan = dataclasses.field(compare=False)

    @classmethod
    def of(cls, plan: CensoringPlan) -> Self:
        return cls(f"{jax.tree.structure(plan)} {plan.settings()}", plan)


@dataclasses.dataclass(frozen=True)
class Own(Method):
    """`prepared_for` fills in the rest, from a trace of the function.

    `target`, `level`, `plan` and `sizes` are plain values, so that the function may branch on them.
    `program` is the trace's digest, so that compiled code is not used again once the function has changed.
    """

    function: Callable[..., Any]
    label: str
    parts: frozenset[str] = frozenset()
    target: Target | None = None
    plan: FixedPlan | None = None
    sizes: Sizes = ()
    level: float | None = None
    program: str | None = None
    width: int = 0
    bad_answer: ClassVar[str] = "NaN or an infinity"

    def _spelled(self) -> str:
        return self.label

    @property
    def needs(self) -> frozenset[Intermediate]:  # type: ignore[override]
        return frozenset(INTERMEDIATES[part] for part in self.parts & INTERMEDIATES.keys())

    @property
    def is_tied_to_the_plan(self) -> bool:
        return bool(self.parts & {"sample", "plan"})

    @property
    def own_code(self) -> Any:
        return self.function

    def digest(self) -> str | None:
        return self.program

    def cost(self, before: Cost, analysis: Analysis) -> Cost:
        """A function that resamples, say, shows that in its largest array."""
        is_heavy = self.width > before.width and not self.reads(Stage.POSTERIOR)
        return before.plus(self.width, self.width) if is_heavy else before

    def why_undefined(self, target: Target) -> str:
        return f"the function returned {self.bad_answer}. Check its formula."

    @abc.abstractmethod
    def _answer(self, test: Test) -> Any:
        """The function's answer, as a result. It may be one of ours already, with a status to pass on."""

    def _aimed_at(self, case: Case) -> Self:
        return dataclasses.replace(self, target=case.target)

    def _target_in(self, test: Test) -> Any:
        assert self.target is not None
        return self.target.given(as_samples(test.sample)) if self.target.law_size(1) else self.target

    def _called(self, test: Test) -> Any:
        with blamed(self.result_type.role, self.function, self.label):
            return self._answer(test)

    def prepared_for(self, case: Case) -> Method:
        stand_in = StandIn(case, self.base)
        aimed = self._aimed_at(case)

        def traced(anything: Array) -> Any:
            return aimed._called(Test(partial(stand_in.supply, anything)))

        try:
            program = jax.make_jaxpr(traced)(np.zeros(()))
        except MistakeError as mistake:
            if stand_in.refusal is not None:
                raise type(stand_in.refusal)(
                    f"{self.label} reads a part of the test that it cannot have. {stand_in.refusal}"
                ) from None
            # A method that is written for a lifetime may make no sense for the test's other models.
            if case.target.model != case.analysis.models[0]:
                raise InapplicableError(str(mistake)) from None
            raise
        digest = digest_of(program)
        expect(self.label, digest, program, [np.array(0.37, jnp.result_type(float))])
        plan = FixedPlan.of(case.plan) if case.plan and "plan" in stand_in.read else None
        return dataclasses.replace(
            aimed,
            parts=frozenset(stand_in.read),
            plan=plan,
            sizes=stand_in.sample.arrangement.sizes if "sample" in stand_in.read else (),
            program=digest,
            width=widest_array(program),
        )

    def result(self, test: AnalysedTest, target: Target) -> Any:
        # Every part is made first, since one made inside the function's own loop would be trapped there.
        parts = parts_of(test, self.parts, self.plan and self.plan.plan, self.sizes)
        statuses = (parts[name].status for name in INTERMEDIATES if name in parts)
        return spoilt_by(self._called(Test(parts.__getitem__)), *statuses)


def status_of(answer: Any) -> list[Array]:
    return [answer.status] if hasattr(answer, "status") else []


class OwnEstimator(Own):
    covers, result_type = (Estimand, Prediction), Estimates

    def _answer(self, test: Test) -> Estimate | BayesEstimate:
        answer = self.function(test, self._target_in(test))
        value = one_number(getattr(answer, "value", answer) if status_of(answer) else answer)
        if isinstance(answer, BayesEstimate):
            return BayesEstimate(*checked_estimate(value, answer.risk, answer.status))
        return checked_estimate(value, getattr(answer, "std_error", jnp.nan), *status_of(answer))


class OwnInterval(Own):
    covers, result_type = (Estimand, Prediction), Intervals
    bad_answer = "NaN, or a lower end above the upper"

    def _aimed_at(self, case: Case) -> Self:
        return dataclasses.replace(self, target=case.target, level=case.analysis.two_sided_level)

    def _answer(self, test: Test) -> Interval:
        answer = self.function(test, self._target_in(test), self.level)
        ends = answer[:2] if isinstance(answer, Interval) else answer
        if not (len(ends) == 2 if isinstance(ends, tuple | list) else getattr(ends, "shape", ()) == (2,)):
            raise InputError("it must return two numbers, as in: return lower, upper")
        return checked_interval(one_number(ends[0]), one_number(ends[1]), *status_of(answer))

    def result(self, test: AnalysedTest, target: Target) -> Interval:
        interval, side = super().result(test, target), test.analysis.side
        return interval if side == "both" else one_sided(interval, side, target)


class OwnTest(Own):
    covers, result_type = (Heading,), PValues
    bad_answer = "NaN, or a number outside 0 to 1"

    def _answer(self, test: Test) -> PValue:
        return checked_p_value(jnp.nan, one_number(self.function(test)))


class OwnStatistic(Own):
    """Its label names its row, in the place of a target."""

    covers, result_type, takes_base = (Heading,), Statistics, False

    def _spelled(self) -> str:
        return OBSERVED

    def _answer(self, test: Test) -> Estimate:
        return checked_estimate(one_number(self.function(test, test._supply(TRUTH))), jnp.nan)


OWN_METHODS = {kind.result_type.role: kind for kind in (OwnEstimator, OwnInterval, OwnTest, OwnStatistic)}
