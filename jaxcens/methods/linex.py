"""The loss exp(a·Δ) − a·Δ − 1, whose estimate is −log(E exp(−a·g))/a."""

import dataclasses
from typing import Any

from jax import Array

from jaxcens.backend.arrays import Number
from jaxcens.inference.results import Expectation
from jaxcens.methods.bayes import BayesLoss, check_not_zero


@dataclasses.dataclass(frozen=True)
class Linex(BayesLoss):
    a: Number
    word = "linex"

    def __post_init__(self) -> None:
        check_not_zero(self.word, self.a, "squared")

    def rule(self, expect: Any) -> Expectation:
        log_mgf, status = expect.log_mgf(-self.a)
        return Expectation(-log_mgf / self.a, status)

    def risk(self, expect: Any, estimate: Array) -> Expectation:
        mean, status = expect.mean()
        return Expectation(self.a * (mean - estimate), status)
