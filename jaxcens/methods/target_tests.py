"""The likelihood-ratio, Wald and score tests of target = value. All are two-sided, against χ²(1)."""

import abc
import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.censoring.samples import Samples
from jaxcens.inference.delta import estimate
from jaxcens.inference.restricted import MOST_ROUNDS, restricted
from jaxcens.inference.results import Fit, PValue, checked_p_value
from jaxcens.inference.space import in_free
from jaxcens.inference.targets import Estimand, Target
from jaxcens.inference.user_code import target_digest
from jaxcens.numerics.derivatives import expand
from jaxcens.numerics.small_algebra import dot, factorise, negated
from jaxcens.numerics.status import Status, first_cause
from jaxcens.stages.analysed import AnalysedTest
from jaxcens.stages.analysis import Analysis
from jaxcens.stages.intermediates import MLE, Cost
from jaxcens.stages.method import HypothesisTest
from jaxcens.words import spell_number


@dataclasses.dataclass(frozen=True)
class TargetTest(HypothesisTest):
    target: Estimand
    value: float
    needs = frozenset({MLE})

    def _spelled(self) -> str:
        return f"{self.word}({self.target.name}={spell_number(self.value)})"

    @abc.abstractmethod
    def chi_square(self, fit: Fit, samples: Samples) -> tuple[Array, Array]:
        """The statistic, and its status."""

    def result(self, test: AnalysedTest, target: Target) -> PValue:
        own = test.about(self.target.model)
        statistic, status = self.chi_square(own.read(MLE), own.sample)
        return checked_p_value(statistic, lax.erfc(jnp.sqrt(statistic / 2)), status)

    @property
    def own_code(self) -> Any:
        return self.target.function

    def digest(self) -> str | None:
        program = target_digest(self.own_code, self.target.model.kind)
        return program and f"{self.word} {self.value!r} {program}"


class WaldTest(TargetTest):
    """((ĝ − value)/se(ĝ))²."""

    word = "wald"

    def chi_square(self, fit: Fit, samples: Samples) -> tuple[Array, Array]:
        found = estimate(fit, self.target)
        return ((found.value - self.value) / found.std_error) ** 2, found.status


class _OnTheRestrictedFit(TargetTest):
    def cost(self, before: Cost, analysis: Analysis) -> Cost:
        return before.plus(MOST_ROUNDS * before.slots)


class LikelihoodRatio(_OnTheRestrictedFit):
    """Twice the fall in the log-likelihood."""

    word = "lr"

    def chi_square(self, fit: Fit, samples: Samples) -> tuple[Array, Array]:
        null = restricted(fit, samples, self.target, self.value)
        return 2 * jnp.maximum(null.fit.log_likelihood - null.log_likelihood, 0), null.status


class Score(_OnTheRestrictedFit):
    """UᵀI⁻¹U, with the score U and the observed information I at the restricted fit."""

    word = "score"

    def chi_square(self, fit: Fit, samples: Samples) -> tuple[Array, Array]:
        null = restricted(fit, samples, self.target, self.value)
        log_likelihood = jax.jit(lambda at: null.model.log_likelihood(at, null.data))
        _, score, hessian = expand(*in_free(log_likelihood, null.at, null.fit.free))
        information = factorise(negated(hessian))
        status = first_cause(null.status, (~information.definite, Status.UNDEFINED))
        return dot(score, information.solve(score)), status

    def why_undefined(self, target: Target) -> str:
        return "the observed information is not positive at a hypothesis so far from the data. Use lr."
