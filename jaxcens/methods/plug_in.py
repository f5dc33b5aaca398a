"""The prediction interval with equal tails, as if the MLE were the truth."""

from typing import Any

from jaxcens.backend.arrays import Number
from jaxcens.inference.prediction.targets import Prediction
from jaxcens.inference.results import Interval, checked_interval, equal_tail_shares
from jaxcens.stages.analysed import AnalysedTest
from jaxcens.stages.intermediates import MLE
from jaxcens.stages.method import IntervalMethod


class PlugIn(IntervalMethod):
    word = "plug-in"
    needs = frozenset({MLE})
    covers = (Prediction,)

    def interval(self, test: AnalysedTest, target: Any, level: Number) -> Interval:
        fit = test.read(MLE).about(target)
        lower, upper = target.quantile(fit.model, equal_tail_shares(level))
        return checked_interval(lower, upper, fit.status)
