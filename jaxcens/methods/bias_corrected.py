"""The MLE less the bootstrap's estimate of its bias: 2·ĝ − mean(g*)."""

import jax.numpy as jnp

from jaxcens.inference.results import Estimate, checked_estimate
from jaxcens.inference.targets import Target
from jaxcens.stages.analysed import AnalysedTest
from jaxcens.stages.intermediates import RESAMPLES
from jaxcens.stages.method import Estimator


class BiasCorrected(Estimator):
    word = "bias-corrected"
    needs = frozenset({RESAMPLES})

    def estimate(self, test: AnalysedTest, target: Target) -> Estimate:
        resamples = test.read(RESAMPLES)
        mean = resamples.mean(target)
        return checked_estimate(2 * target(resamples.fit.model) - mean.value, jnp.nan, mean.status)
