"""A user's estimator or interval, as a method like any of ours."""

import dataclasses
import json
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcens.backend.arrays import Number
from jaxcens.backend.interpreter.user_functions import expect
from jaxcens.backend.programs import digest_of, widest_array
from jaxcens.censoring.plan import settings
from jaxcens.censoring.plans import plan_from
from jaxcens.censoring.samples import Sizes, sizes_of
from jaxcens.errors import InapplicableError, InputError, MistakeError
from jaxcens.inference.results import Estimate, Interval, checked_estimate, checked_interval
from jaxcens.inference.targets import Target
from jaxcens.inference.user_code import blamed, one_number
from jaxcens.methods.handed import PIECES, StandIn, Test, parts_of
from jaxcens.stages.analysed import AnalysedTest
from jaxcens.stages.analysis import Analysis
from jaxcens.stages.method import Case, Estimator, IntervalMethod, Method
from jaxcens.stages.pieces import Cost, Piece, Stage


@dataclasses.dataclass(frozen=True)
class Own(Method):
    """`prepared_for` fills in the rest, from a trace of the function.

    `target`, `level`, `plan` (as JSON) and `sizes` are plain values, so that the function may branch on them.
    `program` is the trace's digest, so that compiled code is not used again once the function has changed.
    """

    function: Callable[..., Any]
    label: str
    parts: frozenset[str] = frozenset()
    target: Target | None = None
    plan: str | None = None
    sizes: Sizes = ()
    level: float | None = None
    program: str | None = None
    width: int = 0
    predicts = True

    @property
    def name(self) -> str:
        return self.label

    @property
    def needs(self) -> frozenset[Piece]:  # type: ignore[override]
        return frozenset(PIECES[part] for part in self.parts & PIECES.keys())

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
        wrong = "NaN, or a lower end above the upper" if self.is_interval else "NaN or an infinity"
        return f"the function returned {wrong}. Check its formula."

    def _called(self, test: Test) -> Any:
        """The function's answer, as a result. It may be one of ours already, with a status to pass on."""
        assert self.target is not None
        target = self.target.given(test.sample) if self.target.is_prediction else self.target
        with blamed("interval" if self.is_interval else "estimator", self.function, self.label):
            answer = self.function(test, target, *[self.level] * self.is_interval)
            inherited = [answer.status] if hasattr(answer, "status") else []
            if not self.is_interval:
                value = one_number(getattr(answer, "value", answer) if inherited else answer)
                return checked_estimate(value, getattr(answer, "std_error", jnp.nan), *inherited)
            return checked_interval(*map(one_number, _two_ends(answer)), *inherited)

    def prepared_for(self, case: Case) -> Method:
        stand_in = StandIn(case)
        level = case.analysis.two_sided_level if self.is_interval else None
        aimed = dataclasses.replace(self, target=case.target, level=level)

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
        plan = json.dumps(settings(case.plan)) if case.plan and "plan" in stand_in.read else None
        return dataclasses.replace(
            aimed,
            parts=frozenset(stand_in.read),
            plan=plan,
            sizes=sizes_of(stand_in.sample) if "sample" in stand_in.read else (),
            program=digest,
            width=widest_array(program),
        )

    def _on(self, test: AnalysedTest) -> Any:
        # Every part is made first, since one made inside the function's own loop would be trapped there.
        parts = parts_of(test, self.parts, self.plan and plan_from(json.loads(self.plan)), self.sizes)
        result = self._called(Test(parts.__getitem__))
        causes = [*(parts[name].status for name in PIECES if name in parts), result.status]
        return (checked_interval if self.is_interval else checked_estimate)(*result[:2], *causes)


def _two_ends(answer: Any) -> tuple[Any, Any]:
    if isinstance(answer, Interval):
        return answer.lower, answer.upper
    is_pair = len(answer) == 2 if isinstance(answer, tuple | list) else getattr(answer, "shape", ()) == (2,)
    if not is_pair:
        raise InputError("it must return two numbers, as in: return lower, upper")
    return answer[0], answer[1]


class OwnEstimator(Own, Estimator):
    def estimate(self, test: AnalysedTest, target: Target) -> Estimate:
        return self._on(test)


class OwnInterval(Own, IntervalMethod):
    def interval(self, test: AnalysedTest, target: Target, level: Number) -> Interval:
        return self._on(test)
