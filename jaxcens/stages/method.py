"""What every estimator and interval is: ours and a user's alike."""

from __future__ import annotations

import abc
import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import jax.numpy as jnp

from jaxcens.backend.arrays import Number
from jaxcens.censoring.protocol import CensoringPlan
from jaxcens.censoring.samples import Samples
from jaxcens.errors import InapplicableError, InputError
from jaxcens.families.family import Family
from jaxcens.families.parameters import ends_of
from jaxcens.inference.criterion import LIKELIHOOD, Criterion
from jaxcens.inference.headings import Heading
from jaxcens.inference.prediction.targets import Prediction
from jaxcens.inference.results import Interval, checked_interval
from jaxcens.inference.targets import Estimand, Target
from jaxcens.stages.intermediates import (
    MLE,
    POSTERIOR,
    RESAMPLES,
    Base,
    Cost,
    ForTheLikelihood,
    Intermediate,
    Stage,
)
from jaxcens.summaries.estimates import Estimates
from jaxcens.summaries.intervals import Intervals
from jaxcens.summaries.p_values import PValues
from jaxcens.summaries.series import Series
from jaxcens.words import Word

if TYPE_CHECKING:
    from jaxcens.stages.analysed import AnalysedTest
    from jaxcens.stages.analysis import Analysis


SIDES = ("both", "lower", "upper")


class Case(NamedTuple):
    """One use of a method, as it is checked before any work. `analysis` has no results yet.

    `prior` names a prior set. Only one data set has a `sample`, which is without padding.
    Only a study has a `true_family`.
    """

    analysis: Analysis
    target: Target
    prior: str
    plan: CensoringPlan | None
    sample: Samples | None
    true_family: type[Family] | None = None


@dataclasses.dataclass(frozen=True)
class Method(abc.ABC):
    """A name, the intermediates of the analysed test that it reads, and a function of them.

    Its own fields are the arguments of its word, as `a` is in `linex(a)`. `base` is what follows the @ in
    METHOD@BASE. It is hashable, because compiled code is kept under it.
    """

    word: ClassVar[str]
    needs: ClassVar[frozenset[Intermediate]]
    # False for a method that means nothing on another fit or engine, so that METHOD@BASE is refused.
    takes_base: ClassVar[bool] = True
    # The kinds of target that it serves, and the kind of result that it gives.
    covers: ClassVar[tuple[type[Target], ...]] = (Estimand,)
    result_type: ClassVar[type[Series]]

    base: Base | None = dataclasses.field(default=None, kw_only=True)

    def _spelled(self) -> str:
        return str(Word(self.word, tuple(getattr(self, x.name) for x in dataclasses.fields(self)[1:])))

    @property
    def name(self) -> str:
        return f"{self._spelled()}@{getattr(self.base, 'name', self.base)}" if self.base else self._spelled()

    @property
    def intermediates(self) -> frozenset[Intermediate]:
        """What it `needs`, on its base."""
        return frozenset(intermediate.on(self.base) for intermediate in self.needs)

    @abc.abstractmethod
    def result(self, test: AnalysedTest, target: Target) -> Any:
        """A named tuple of numbers, which has the fields that its `result_type` reads, and then a status."""

    def results(self, test: AnalysedTest, targets: Sequence[Target]) -> list[Any]:
        """One for each target. A method with much code can take them as one batch."""
        return [self.result(test, target) for target in targets]

    @property
    def reads_only_quantiles(self) -> bool:
        """Of a prediction, whose moments cost far more than its CDF."""
        return False

    def reads(self, stage: Stage) -> bool:
        return any(intermediate.stage == stage for intermediate in self.needs)

    def serves(self, target: Target) -> bool:
        return isinstance(target, self.covers)

    def check(self, case: Case) -> None:
        """Raise `InapplicableError` if the method is not defined for this target."""

    def check_test(self, plan: CensoringPlan | None, sample: Samples | None) -> None:
        """Raise `InputError` if the method is not defined under this plan, or for these real data."""

    def prepared_for(self, case: Case) -> Method:
        """The method as it runs in this case, once it and its intermediates have been checked."""
        if not self.serves(case.target):
            raise InapplicableError(case.target.not_served.format(method=self.name, target=case.target.name))
        self.check(case)
        for intermediate in self.intermediates:
            intermediate.check(case)
        return self

    def with_its_base(self) -> Method:
        """Where it reads only a posterior, another fit's criterion takes the likelihood's place in that."""
        if isinstance(self.base, Criterion) and self.base.serves_bayes and self.needs == {POSTERIOR}:
            return dataclasses.replace(self, base=ForTheLikelihood(self.base))
        return self

    def check_base(self) -> None:
        """That the base changes something, once the method has been prepared."""
        as_usual = self.base == LIKELIHOOD and self.needs & {MLE, RESAMPLES}
        if self.base and self.intermediates == self.needs and not as_usual:
            unread = "a posterior" if isinstance(self.base, str) else "the MLE"
            raise InputError(
                f"{self._spelled()} does not read {unread}, so {self.name} would be the same. Drop the @."
            )

    @property
    def is_tied_to_the_plan(self) -> bool:
        """Whether it must be prepared anew for each plan."""
        return False

    def exists_under(self, priors: Any, target: Target) -> Any:
        """Whether every expectation that it takes is known to be finite under `before_the_data`."""
        return False

    def cost(self, before: Cost, analysis: Analysis) -> Cost:
        """A replication's cost with this method's own work. Its intermediates add theirs."""
        return before

    @property
    def own_code(self) -> Any:
        """The user's function that it runs, if any."""
        return None

    def digest(self) -> str | None:
        """What `own_code` computes. None if a trace cannot show that."""
        return None

    def why_undefined(self, target: Target) -> str:
        """The likely cause of the status `undefined`, and its cure."""
        if target.model.is_elementary:
            return "no removal was drawn, or the estimate is 0 or 1. Use a Bayes method with a beta prior."
        if isinstance(self.base, Criterion) and not self.base.has_errors:
            return f"{self.base.name} has no standard error. Use percentile@{self.base.name}."
        if corner := target.model.corner(target.model.domains):
            return f"the likelihood has corners in {corner}. Use the percentile or credible interval."
        if places := {f"the {x.noun} is at the {x.nearest}" for x in ends_of(target.model.kind).values()}:
            return (
                f"{' or '.join(sorted(places))}, where the curvature says nothing. "
                "Use the percentile or credible interval."
            )
        instead = "a lower one" if target.kind == "quantile" else "a quantile"
        return f"the target is infinite at this fit, or there are too few failures. Try {instead}."


class Estimator(Method):
    """`usual_intervals` are the words of those that come with it, unless others are asked for."""

    usual_intervals: ClassVar[tuple[str, ...]] = ()
    covers: ClassVar[tuple[type[Target], ...]] = (Estimand, Prediction)
    result_type = Estimates

    @abc.abstractmethod
    def estimate(self, test: AnalysedTest, target: Target) -> Any: ...

    def result(self, test: AnalysedTest, target: Target) -> Any:
        return self.estimate(test, target)


class IntervalMethod(Method):
    result_type = Intervals

    @abc.abstractmethod
    def interval(self, test: AnalysedTest, target: Target, level: Number) -> Any:
        """The two-sided interval."""

    def equal_tails(self, test: AnalysedTest, target: Target, level: Number) -> Any:
        """An interval that misses as often on each side, so that either end is a one-sided bound."""
        return self.interval(test, target, level)

    def result(self, test: AnalysedTest, target: Target) -> Any:
        level, side = test.analysis.two_sided_level, test.analysis.side
        if side == "both":
            return self.interval(test, target, level)
        return one_sided(self.equal_tails(test, target, level), side, target)


class HypothesisTest(Method):
    """Its result is a `PValue`."""

    covers: ClassVar[tuple[type[Target], ...]] = (Heading,)
    result_type = PValues
    takes_base = False


def one_sided(interval: Interval, side: str, target: Target) -> Interval:
    """The bound on one side, with the edge of the target's range on the other."""
    low, high = target.domain.ends
    if side == "lower":
        return checked_interval(interval.lower, jnp.maximum(interval.lower, high), interval.status)
    return checked_interval(jnp.minimum(interval.upper, low), interval.upper, interval.status)
