"""The mean of the resampled estimates."""

from jaxcens.inference.results import Estimate
from jaxcens.inference.targets import Target
from jaxcens.stages.analysed import AnalysedTest
from jaxcens.stages.intermediates import RESAMPLES
from jaxcens.stages.method import Estimator


class BootstrapMean(Estimator):
    word = "bootstrap"
    needs = frozenset({RESAMPLES})

    def estimate(self, test: AnalysedTest, target: Target) -> Estimate:
        return test.read(RESAMPLES).mean(target)
