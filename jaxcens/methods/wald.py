"""Wald's interval."""

from jaxcens.backend.arrays import Number
from jaxcens.defaults import LEVEL
from jaxcens.inference.delta import estimate, normal_multiple
from jaxcens.inference.results import Fit, Interval, checked_interval
from jaxcens.inference.target_words import TargetLike, as_target
from jaxcens.inference.targets import Target
from jaxcens.stages.analysed import AnalysedTest
from jaxcens.stages.intermediates import MLE
from jaxcens.stages.method import IntervalMethod


def wald_interval(fit: Fit, target: TargetLike, level: Number = LEVEL) -> Interval:
    """ĝ ± z·se(ĝ), as scalars. The ends may leave the target's range.

    >>> import jaxcens as jc
    >>> fit = jc.mle(jc.Exponential, jc.Sample(time=[1.0, 3.0], failed=[1, 1], censored=[1, 1]))
    >>> print("{:.3f} to {:.3f}".format(*jc.wald_interval(fit, "rate")))
    -0.096 to 0.596
    """
    value, std_error, status = estimate(fit, as_target(target, type(fit.model)))
    half = normal_multiple(level) * std_error
    return checked_interval(value - half, value + half, status)


class Wald(IntervalMethod):
    word = "wald"
    needs = frozenset({MLE})

    def interval(self, test: AnalysedTest, target: Target, level: Number) -> Interval:
        return wald_interval(test.read(MLE), target, level)
