"""The conservative chi-square interval for a test with a time limit. Engineers call its bound Weibayes."""

from typing import Any

import jax.numpy as jnp

from jaxcens.backend.arrays import Number
from jaxcens.censoring.samples import LATE_ENTRY, WEIGHTS
from jaxcens.families.gamma import Gamma
from jaxcens.inference.results import Interval, checked_interval, equal_tail_shares
from jaxcens.inference.targets import Target
from jaxcens.methods.exact_theory import ExactTheory
from jaxcens.numerics.logs import power
from jaxcens.stages.analysed import AnalysedTest
from jaxcens.stages.method import IntervalMethod


class ChiSquare(ExactTheory, IntervalMethod):
    """With r failures and H = θ·g(t), 2θ·Σ leaving·g lies between quantiles of χ²(2r) and χ²(2r + 2).

    It needs no MLE, and so gives its one bound when nothing has failed.
    """

    word = "chi-square"
    instead = "the profile interval"
    needs = frozenset()
    takes = frozenset({LATE_ENTRY, WEIGHTS})

    def check_test(self, plan: Any, sample: Any) -> None:
        """It takes any plan."""

    def interval(self, test: AnalysedTest, target: Target, level: Number) -> Interval:
        model, data = test.model, test.model.observe(test.sample)
        ((name, guess),) = model.guess(test.known, data).items()
        at = model.kind(**test.known, **{name: guess})
        failures, exposure = model.events(data), model.multiplier_sums(at, data)[1]
        shapes = jnp.stack([jnp.where(failures > 0, failures, 1), failures + 1])
        hazards = Gamma(shapes, 1.0).quantile(equal_tail_shares(level))
        hazards = hazards * jnp.stack([failures > 0, True])
        moved = guess * power(hazards / exposure, 1 / model.multiplier_power(at))
        ends = jnp.broadcast_to(target(at.replace(**{name: moved})), (2,))
        return checked_interval(ends.min(), ends.max(), model.flaw(data))
