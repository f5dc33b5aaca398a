"""The Kolmogorov-Smirnov and Anderson-Darling tests of fit, with p-values from the parametric bootstrap."""

import dataclasses

import jax.numpy as jnp

from jaxcens.inference.goodness import distances, goodness_of_fit
from jaxcens.inference.results import PValue, checked_p_value
from jaxcens.inference.targets import Target
from jaxcens.models.model import Model
from jaxcens.numerics.status import Status
from jaxcens.stages.analysed import AnalysedTest
from jaxcens.stages.analysis import Analysis
from jaxcens.stages.intermediates import RESAMPLES, Cost, Intermediate, Stage
from jaxcens.stages.method import HypothesisTest


@dataclasses.dataclass(frozen=True)
class FitDistances(Intermediate):
    """Both tests, from the same resamples."""

    stage = Stage.RESAMPLES

    def compute(self, test: AnalysedTest) -> list[PValue]:
        assert test.plan is not None
        key, fits = RESAMPLES.source(test)
        asked, observed = test.analysis, distances(fits[0].model, test.sample)
        p_values, _ = goodness_of_fit(key, fits, test.sample, test.plan, asked.resamples, asked.for_fits)
        pairs = zip(observed, p_values, strict=True)
        return [checked_p_value(x, p, fits[0].status, (jnp.isnan(x), Status.UNDEFINED)) for x, p in pairs]

    def stands_on(self, analysis: Analysis, model: Model) -> list[tuple[Model, Intermediate]]:
        return RESAMPLES.stands_on(analysis, model)

    def cost(self, before: Cost, analysis: Analysis, model: Model) -> Cost:
        return RESAMPLES.cost(before, analysis, model)


class KolmogorovSmirnov(HypothesisTest):
    word = "ks"
    needs = frozenset({FitDistances()})

    def result(self, test: AnalysedTest, target: Target) -> PValue:
        return test.read(FitDistances())[0]


class AndersonDarling(KolmogorovSmirnov):
    word = "ad"

    def result(self, test: AnalysedTest, target: Target) -> PValue:
        return test.read(FitDistances())[1]
