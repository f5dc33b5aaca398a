"""One sample under an analysis, as a method sees it."""

import dataclasses
from typing import Any, Self

from jax import Array

from jaxcens.censoring.protocol import CensoringPlan
from jaxcens.censoring.samples import Samples
from jaxcens.families.family import Family, Known
from jaxcens.inference.joint_prior import JOINT
from jaxcens.models.model import Model
from jaxcens.stages.analysis import Address, Analysis
from jaxcens.stages.intermediates import Base, Intermediate
from jaxcens.stages.method import Method


@dataclasses.dataclass(frozen=True)
class AnalysedTest:
    """A view of the test for one model, prior set and base. All views share the intermediates in `computed`.

    `truth` is there only in a study, and only for searches to start at and to decide between equal peaks.
    A study seldom reads a risk, and tracing one would only add to its wait.
    """

    analysis: Analysis
    key: Array
    sample: Samples
    plan: CensoringPlan | None
    held: Known
    truth: Family | None = None
    wants_risk: bool = True
    chosen: Model | None = None
    prior: str = ""
    base: Base | None = None
    computed: dict[Address, Any] = dataclasses.field(default_factory=dict)

    @property
    def model(self) -> Model:
        return self.chosen or self.analysis.models[0]

    def about(self, model: Model, prior: str = "") -> Self:
        return dataclasses.replace(self, chosen=model, prior=prior, base=None)

    def on(self, base: Base | None) -> Self:
        return dataclasses.replace(self, base=base)

    @property
    def known(self) -> Known:
        return {name: value for name, value in self.held.items() if name in self.model.domains}

    @property
    def near(self) -> Known:
        """Values of the free parameters that should be near their estimates, where any are known."""
        if type(self.truth) is not self.model.kind:
            return {}
        return {name: getattr(self.truth, name) for name in self.model.free(self.held)}

    @property
    def priors(self) -> dict[str, Any]:
        priors = self.analysis.prior_set(self.prior)
        joint = [JOINT] if JOINT in priors and self.model == self.analysis.models[0] else []
        return {name: priors[name] for name in (*self.model.free(self.held), *joint)}

    def _address(self, intermediate: Intermediate) -> Address:
        return Address.of(self.model, intermediate, self.prior)

    def keep(self, intermediate: Intermediate, value: Any) -> None:
        self.computed[self._address(intermediate)] = value

    def read(self, intermediate: Intermediate) -> Any:
        intermediate = intermediate.on(self.base)
        if self._address(intermediate) not in self.computed:
            self.keep(intermediate, intermediate.compute(self.on(None)))
        return self.computed[self._address(intermediate)]

    def read_at(self, address: Address) -> Any:
        return self.about(address.model, address.prior).read(address.intermediate)

    def results(self) -> list[Any]:
        """The last stage: a result for each entry."""
        queries, results = self.analysis.queries, {}
        batches: dict[tuple[Method, Model, str, float | None, type], list[int]] = {}
        for index, (target, method, prior, level) in enumerate(queries):
            batches.setdefault((method, target.model, prior, level, type(target)), []).append(index)
        for (method, model, prior, level, _), indices in batches.items():
            targets = [queries[index].target.given(self.sample) for index in indices]
            if self.analysis.strategy.quick_moments:
                targets = [target.hastened() for target in targets]
            at_its_level = dataclasses.replace(self, analysis=self.analysis.at_level(level))
            found = method.results(at_its_level.about(model, prior).on(method.base), targets)
            for index, target, result in zip(indices, targets, found, strict=True):
                results[index] = target.where_it_exists(result)
        return [results[index] for index in range(len(queries))]
