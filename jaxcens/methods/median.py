"""The median of a prediction under the MLE."""

from typing import Any

import jax.numpy as jnp

from jaxcens.inference.prediction.targets import Prediction
from jaxcens.inference.results import Estimate, checked_estimate
from jaxcens.stages.analysed import AnalysedTest
from jaxcens.stages.intermediates import MLE
from jaxcens.stages.method import Estimator


class Median(Estimator):
    word = "median"
    needs = frozenset({MLE})
    usual_intervals = ("plug-in",)
    covers = (Prediction,)

    def estimate(self, test: AnalysedTest, target: Any) -> Estimate:
        fit = test.read(MLE).about(target)
        return checked_estimate(target.quantile(fit.model, 0.5), jnp.nan, fit.status)
