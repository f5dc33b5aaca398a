"""One sample under an analysis, as a method sees it."""

import dataclasses
from typing import Any, Self

from jax import Array

from jaxcens.censoring.plans import AnyPlan
from jaxcens.censoring.samples import AnySample
from jaxcens.families.family import Known
from jaxcens.inference.prediction.targets import Prediction
from jaxcens.inference.targets import Target
from jaxcens.models.model import Model
from jaxcens.numerics.status import first_cause, only_if_ok
from jaxcens.stages.analysis import Analysis, Place
from jaxcens.stages.method import Method
from jaxcens.stages.pieces import Base, Piece


@dataclasses.dataclass(frozen=True)
class AnalysedTest:
    """A view of the test for one model, prior set and base. All views share the pieces in `computed`.

    `truth` is there only in a study, and only for searches to start at and to decide between equal peaks.
    """

    analysis: Analysis
    key: Array
    sample: Any
    plan: AnyPlan | None
    held: Known
    model: Model
    prior: str = ""
    base: Base | None = None
    truth: Known = dataclasses.field(default_factory=dict)
    computed: dict[Place, Any] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(
        cls, analysis: Analysis, key: Array, sample: AnySample, plan: AnyPlan | None, known: Known
    ) -> Self:
        return cls(analysis, key, sample, plan, known, analysis.models[0])

    def about(self, model: Model, prior: str = "") -> Self:
        return dataclasses.replace(self, model=model, prior=prior, base=None)

    def on(self, base: Base | None) -> Self:
        return dataclasses.replace(self, base=base)

    @property
    def known(self) -> Known:
        return {name: value for name, value in self.held.items() if name in self.model.domains}

    def knowing(self, truth: Known) -> Self:
        return dataclasses.replace(self, truth=truth)

    @property
    def near(self) -> Known:
        """Values of the free parameters that should be near their estimates, where any are known."""
        return {name: self.truth[name] for name in self.model.free(self.held) if name in self.truth}

    @property
    def priors(self) -> dict[str, Any]:
        priors = self.analysis.prior_set(self.prior)
        return {name: priors[name] for name in self.model.free(self.held)}

    def _place(self, piece: Piece) -> Place:
        return Place.of(self.model, piece, self.prior)

    def keep(self, piece: Piece, value: Any) -> None:
        self.computed[self._place(piece)] = value

    def read(self, piece: Piece) -> Any:
        piece = piece.on(self.base)
        if self._place(piece) not in self.computed:
            self.keep(piece, piece.compute(self.on(None)))
        return self.computed[self._place(piece)]

    def read_at(self, place: Place) -> Any:
        return self.about(place.model, place.prior).read(place.piece)

    def results(self) -> list[Any]:
        """The last stage: a result for each figure."""
        figures, results = self.analysis.figures, {}
        batches: dict[tuple[Method, Model, str, bool], list[int]] = {}
        for place, (target, method, prior) in enumerate(figures):
            batches.setdefault((method, target.model, prior, target.is_prediction), []).append(place)
        for (method, model, prior, _), places in batches.items():
            targets = [figures[place].target.given(self.sample) for place in places]
            found = map(_if_it_exists, method.results(self.about(model, prior), targets), targets)
            results.update(dict(zip(places, found, strict=True)))
        return [results[place] for place in range(len(figures))]


def _if_it_exists(result: Any, target: Target) -> Any:
    """No method can predict the failure of a unit that the test never censored."""
    if not isinstance(target, Prediction):
        return result
    *numbers, status = result
    return type(result)(*(only_if_ok(target.flaw, x) for x in numbers), first_cause(target.flaw, status))
