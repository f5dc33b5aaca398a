"""Maximum likelihood, and what every estimator that maximises something shares."""

from typing import ClassVar

from jaxcens.inference.criterion import LIKELIHOOD, Criterion
from jaxcens.inference.delta import estimate
from jaxcens.inference.results import Estimate
from jaxcens.inference.targets import Target
from jaxcens.stages.analysed import AnalysedTest
from jaxcens.stages.intermediates import Maximum
from jaxcens.stages.method import Estimator


class Maximiser(Estimator):
    """The target at the fit that maximises `criterion`. Its word also serves as a base: `wald@mps`."""

    criterion: ClassVar[Criterion]
    takes_base = False

    def __init_subclass__(cls) -> None:
        cls.word, cls.needs = cls.criterion.name, frozenset({Maximum(cls.criterion)})

    def estimate(self, test: AnalysedTest, target: Target) -> Estimate:
        return estimate(test.read(Maximum(self.criterion)), target)


class MaximumLikelihood(Maximiser):
    criterion = LIKELIHOOD
    usual_intervals = ("wald-log", "plug-in")
