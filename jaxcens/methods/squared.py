"""Squared error, whose estimate is the posterior mean."""

from typing import Any

from jax import Array

from jaxcens.inference.results import Expectation
from jaxcens.methods.bayes import BayesLoss


class Squared(BayesLoss):
    word = "squared"

    def rule(self, expect: Any) -> Expectation:
        return expect.mean()

    def risk(self, expect: Any, estimate: Array) -> Expectation:
        return expect.variance()
