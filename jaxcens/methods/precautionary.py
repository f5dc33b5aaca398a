"""The loss (estimate − g)²/estimate, whose estimate is √(E g²)."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxcens.inference.results import Expectation
from jaxcens.methods.bayes import BayesLoss


class Precautionary(BayesLoss):
    word = "precautionary"
    positive_only = True

    def rule(self, expect: Any) -> Expectation:
        log_moment, status = expect.log_moment(2)
        return Expectation(jnp.exp(log_moment / 2), status)

    def risk(self, expect: Any, estimate: Array) -> Expectation:
        mean, status = expect.mean()
        return Expectation(2 * (estimate - mean), status)
