"""Wald's interval on the log or logit scale."""

from jaxcens.backend.arrays import Number
from jaxcens.defaults import LEVEL
from jaxcens.inference.delta import delta_method, normal_multiple
from jaxcens.inference.results import Fit, Interval, checked_interval
from jaxcens.inference.target_words import TargetLike, as_target
from jaxcens.inference.targets import Target
from jaxcens.stages.analysed import AnalysedTest
from jaxcens.stages.intermediates import MLE
from jaxcens.stages.method import IntervalMethod


def wald_log_interval(fit: Fit, target: TargetLike, level: Number = LEVEL) -> Interval:
    """u(ĝ) ± z·se(u(ĝ)) mapped back, as scalars: u is log for a positive target, logit for a probability.

    >>> import jaxcens as jc
    >>> fit = jc.mle(jc.Exponential, jc.Sample(time=[1.0, 3.0], failed=[1, 1], censored=[1, 1]))
    >>> print("{:.3f} to {:.3f}".format(*jc.wald_log_interval(fit, "rate")))
    0.063 to 1.000
    """
    target = as_target(target, type(fit.model))
    fit = fit.about(target)
    centre, std_error = delta_method(fit, target.unconstrained)
    half = normal_multiple(level) * std_error
    return checked_interval(*map(target.domain.constrain, (centre - half, centre + half)), fit.status)


class WaldLog(IntervalMethod):
    word = "wald-log"
    needs = frozenset({MLE})

    def interval(self, test: AnalysedTest, target: Target, level: Number) -> Interval:
        return wald_log_interval(test.read(MLE), target, level)
