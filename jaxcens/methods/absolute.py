"""Absolute error, whose estimate is the posterior median."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxcens.inference.results import Expectation
from jaxcens.inference.targets import Target
from jaxcens.methods.bayes import BayesLoss


class Absolute(BayesLoss):
    word = "absolute"
    by_expectations = False

    def exists_under(self, priors: Any, target: Target) -> bool:
        return True

    def rule(self, expect: Any) -> Expectation:
        return expect.median()

    def risk(self, expect: Any, estimate: Array) -> Expectation:
        return expect.of_loss(lambda truth: jnp.abs(truth - estimate))
