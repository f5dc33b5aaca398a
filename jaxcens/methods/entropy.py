"""The general entropy loss, whose estimate is (E g⁻ᵇ)^(−1/b)."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxcens.backend.arrays import Number
from jaxcens.inference.results import Expectation
from jaxcens.methods.bayes import BayesLoss, check_not_zero


@dataclasses.dataclass(frozen=True)
class Entropy(BayesLoss):
    b: Number
    word = "entropy"
    positive_only = True
    shuns_zero = True

    def __post_init__(self) -> None:
        check_not_zero(self.word, self.b, "logarithmic")

    def rule(self, expect: Any) -> Expectation:
        log_moment, status = expect.log_moment(-self.b)
        return Expectation(jnp.exp(-log_moment / self.b), status)

    def risk(self, expect: Any, estimate: Array) -> Expectation:
        mean_log, status = expect.mean_log()
        return Expectation(self.b * (mean_log - jnp.log(estimate)), status)
