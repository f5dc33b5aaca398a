"""The exact chi-square interval."""

import jax.numpy as jnp
from jax import Array

from jaxcens.backend.arrays import Number, floating
from jaxcens.censoring.samples import AnySample, as_arrays, unusual_terms
from jaxcens.defaults import LEVEL
from jaxcens.families.gamma import Gamma
from jaxcens.inference.mle import as_mle
from jaxcens.inference.results import Fit, Interval, checked_interval, equal_tail_shares
from jaxcens.inference.target_words import TargetLike, as_target
from jaxcens.inference.targets import Target
from jaxcens.methods.exact_theory import ExactTheory
from jaxcens.numerics.logs import power
from jaxcens.stages.analysed import AnalysedTest
from jaxcens.stages.intermediates import MLE
from jaxcens.stages.method import IntervalMethod


def exact_interval(fit: Fit, sample: AnySample, target: TargetLike, level: Number = LEVEL) -> Interval:
    """A monotone target at θ = θ̂·χ²(2d)/(2d), for both tail quantiles, as scalars. The plan must fix d.

    >>> import jaxcens as jc
    >>> sample = jc.Sample(time=[1.0, 3.0], failed=[1, 1], censored=[1, 1])
    >>> print("{:.3f} to {:.3f}".format(*jc.exact_interval(jc.mle(jc.Exponential, sample), sample, "rate")))
    0.030 to 0.696
    """
    sample = as_arrays(sample)
    fit = as_mle(fit, sample)
    target, failures = as_target(target, type(fit.model)), jnp.maximum(floating(sample.failures), 1)
    Exact().check_target(target, fit.free)
    Exact().check_terms(unusual_terms(sample))
    ratios: Array = Gamma(failures, failures).quantile(equal_tail_shares(level))
    name = fit.free[0]
    moved = getattr(fit.model, name) * power(ratios, 1 / fit.model.multiplier_power())
    ends = jnp.broadcast_to(target(fit.model.replace(**{name: moved})), (2,))
    return checked_interval(ends.min(), ends.max(), fit.status)


class Exact(ExactTheory, IntervalMethod):
    word = "exact"
    instead = "the profile interval"

    def interval(self, test: AnalysedTest, target: Target, level: Number) -> Interval:
        return exact_interval(test.read(MLE), test.sample, target, level)
