"""Squared error in the logarithm, whose estimate is exp E log g."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxcens.inference.results import Expectation
from jaxcens.methods.bayes import BayesLoss


class Logarithmic(BayesLoss):
    word = "logarithmic"
    positive_only = True
    shuns_zero = True

    def rule(self, expect: Any) -> Expectation:
        mean_log, status = expect.mean_log()
        return Expectation(jnp.exp(mean_log), status)

    def risk(self, expect: Any, estimate: Array) -> Expectation:
        return expect.variance_log()
