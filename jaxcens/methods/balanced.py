"""The estimate under a balanced squared loss: w·MLE + (1 − w)·posterior mean."""

import dataclasses
from typing import Any

import jax.numpy as jnp

from jaxcens.backend.arrays import floating
from jaxcens.errors import InputError
from jaxcens.inference.delta import estimate
from jaxcens.inference.results import Estimate, checked_estimate
from jaxcens.inference.targets import Target
from jaxcens.methods.bayes import Bayes
from jaxcens.methods.squared import Squared
from jaxcens.stages.analysed import AnalysedTest
from jaxcens.stages.intermediates import MLE, POSTERIOR
from jaxcens.stages.method import Estimator


@dataclasses.dataclass(frozen=True)
class Balanced(Bayes, Estimator):
    w: float
    word = "balanced"
    needs = frozenset({MLE, POSTERIOR})
    by_expectations = True

    def __post_init__(self) -> None:
        if not 0 <= self.w <= 1:
            raise InputError(f"In balanced(w), w is the MLE's weight. Give one from 0 to 1, not {self.w:g}.")

    def exists_under(self, priors: Any, target: Target) -> Any:
        return Squared().exists_under(priors, target)

    def estimate(self, test: AnalysedTest, target: Target) -> Estimate:
        mle, mean = estimate(test.read(MLE), target), Squared().estimate(test, target)
        # An estimate with no weight need not exist.
        parts = [(w, part) for w, part in ((self.w, mle), (1 - self.w, mean)) if w > 0]
        value = sum(w * part.value for w, part in parts)
        return checked_estimate(floating(value), jnp.nan, *(part.status for _, part in parts))
