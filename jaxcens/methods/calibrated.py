"""The plug-in prediction interval, corrected by the bootstrap."""

from typing import Any

from jaxcens.backend.arrays import Number
from jaxcens.inference.prediction.calibration import calibrated_count, calibrated_time
from jaxcens.inference.prediction.targets import FailuresBy, Prediction
from jaxcens.inference.results import Interval, checked_interval
from jaxcens.numerics.status import Status
from jaxcens.stages.analysed import AnalysedTest
from jaxcens.stages.intermediates import RESAMPLES
from jaxcens.stages.method import IntervalMethod


class Calibrated(IntervalMethod):
    word = "calibrated"
    needs = frozenset({RESAMPLES})
    covers = (Prediction,)

    def interval(self, test: AnalysedTest, target: Any, level: Number) -> Interval:
        resamples = test.read(RESAMPLES)
        if isinstance(target, FailuresBy):
            (lower, upper), used = calibrated_count(resamples, target, level)
        else:
            in_each = RESAMPLES.of_each(test, target.given)
            (lower, upper), used = calibrated_time(resamples, target, in_each, level)
        return checked_interval(
            lower, upper, resamples.fit.about(target).status, (used < 2, Status.UNDEFINED)
        )
