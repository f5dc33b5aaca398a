"""The credible interval with equal tails."""

from typing import Any

import jax

from jaxcens.backend.arrays import Number
from jaxcens.defaults import LEVEL
from jaxcens.inference.results import Interval, check_single, checked_interval, equal_tail_shares
from jaxcens.inference.target_words import TargetLike, as_target
from jaxcens.inference.targets import Target
from jaxcens.methods.bayes import Bayes, without_priors
from jaxcens.stages.analysed import AnalysedTest
from jaxcens.stages.intermediates import POSTERIOR
from jaxcens.stages.method import IntervalMethod


def credible_interval(posterior: Any, target: TargetLike, level: Number = LEVEL) -> Interval:
    """The posterior quantiles (1 − level)/2 and (1 + level)/2 of a target, as scalars.

    >>> import jaxcens as jc
    >>> sample = jc.Sample(time=[1.0, 3.0], failed=[1, 1], censored=[1, 1])
    >>> post = jc.posterior(None, jc.Exponential, sample, {"rate": "gamma(1, 2)"})
    >>> print("{:.3f} to {:.3f}".format(*jc.credible_interval(post, "rate")))
    0.062 to 0.722
    """
    from jaxcens.inference.bayes.quantiles import checked_derivative

    check_single(posterior.status)
    target = as_target(target, type(posterior.model), predicts=True)
    lower, upper, status = equal_tails(posterior := without_priors(posterior), target, level)
    lower, upper = checked_derivative((lower, upper), posterior, target)
    return Interval(lower, upper, status)


@jax.jit
def equal_tails(posterior: Any, target: Target, level: Number) -> Interval:
    from jaxcens.inference.bayes.quantiles import check_whole, quantiles

    check_whole(posterior, "A credible interval")
    (lower, upper), status = quantiles(target, posterior, equal_tail_shares(level))
    return checked_interval(lower, upper, status)


class Credible(Bayes, IntervalMethod):
    word = "credible"

    def interval(self, test: AnalysedTest, target: Target, level: Number) -> Interval:
        return equal_tails(without_priors(test.read(POSTERIOR)), target, level)
