"""The prediction interval with equal tails, as if the MLE were the truth."""

from typing import Any

from jaxcens.inference.results import Interval, checked_interval
from jaxcens.numerics.arrays import Number, floating
from jaxcens.stages.analysed import AnalysedTest
from jaxcens.stages.method import IntervalMethod
from jaxcens.stages.pieces import MLE


class PlugIn(IntervalMethod):
    word = "plug-in"
    needs = frozenset({MLE})
    estimates, predicts = False, True

    def interval(self, test: AnalysedTest, target: Any, level: Number) -> Interval:
        fit = test.read(MLE).about(target)
        lower, upper = target.quantile(fit.model, floating([(1 - level) / 2, (1 + level) / 2]))
        return checked_interval(lower, upper, fit.status)
