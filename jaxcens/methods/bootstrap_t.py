"""The studentised bootstrap interval."""

from jaxcens.backend.arrays import Number
from jaxcens.inference.results import Interval
from jaxcens.inference.targets import Target
from jaxcens.stages.analysed import AnalysedTest
from jaxcens.stages.intermediates import RESAMPLES
from jaxcens.stages.method import IntervalMethod


class BootstrapT(IntervalMethod):
    word = "bootstrap-t"
    needs = frozenset({RESAMPLES})

    def interval(self, test: AnalysedTest, target: Target, level: Number) -> Interval:
        return test.read(RESAMPLES).t_interval(target, level)
