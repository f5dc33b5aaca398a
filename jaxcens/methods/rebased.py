"""METHOD@BASE: a method on another fit or engine than its usual one."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from jaxcens.errors import InputError
from jaxcens.inference.criterion import LIKELIHOOD
from jaxcens.inference.targets import Target
from jaxcens.stages.analysed import AnalysedTest
from jaxcens.stages.analysis import Analysis
from jaxcens.stages.method import Case, Method
from jaxcens.stages.pieces import MLE, RESAMPLES, Base, Cost, Piece


@dataclasses.dataclass(frozen=True)
class Rebased(Method):
    method: Method
    base: Base

    @property
    def _base_name(self) -> str:
        return self.base if isinstance(self.base, str) else self.base.name

    @property
    def name(self) -> str:
        return f"{self.method.name}@{self._base_name}"

    @property
    def needs(self) -> frozenset[Piece]:  # type: ignore[override]
        return frozenset(piece.on(self.base) for piece in self.method.needs)

    @property
    def is_interval(self) -> bool:
        return self.method.is_interval

    def result(self, test: AnalysedTest, target: Target) -> Any:
        return self.method.result(test.on(self.base), target)

    def results(self, test: AnalysedTest, targets: Sequence[Target]) -> list[Any]:
        return self.method.results(test.on(self.base), targets)

    def prepared_for(self, case: Case) -> Method:
        if not self.method.takes_base:
            raise InputError(
                f"{self.method.name} stands on its own fit, so {self.name} means nothing. Drop the @."
            )
        prepared = Rebased(self.method.prepared_for(case._replace(base=self.base)), self.base)
        as_usual = self.base == LIKELIHOOD and prepared.needs & {MLE, RESAMPLES}
        if prepared.needs == prepared.method.needs and not as_usual:
            unread = "a posterior" if isinstance(self.base, str) else "the MLE"
            raise InputError(
                f"{self.method.name} does not read {unread}, so {self.name} would be the same. Drop the @."
            )
        return prepared

    def serves(self, target: Target) -> bool:
        return self.method.serves(target)

    def check_test(self, plan: Any, sample: Any) -> None:
        self.method.check_test(plan, sample)

    @property
    def is_tied_to_the_plan(self) -> bool:
        return self.method.is_tied_to_the_plan

    def exists_under(self, priors: Any, target: Target) -> Any:
        return self.method.exists_under(priors, target)

    def cost(self, before: Cost, analysis: Analysis) -> Cost:
        return self.method.cost(before, analysis)

    @property
    def own_code(self) -> Any:
        return self.method.own_code

    def digest(self) -> str | None:
        return self.method.digest()

    def why_undefined(self, target: Target) -> str:
        return self.method.why_undefined(target)
