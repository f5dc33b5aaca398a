"""What the Bayes methods share.

The engines load NumPyro, which takes a while, so they are imported only once a posterior is at hand.
"""

import abc
import dataclasses
from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxcens.backend.arrays import Number, floating, is_concrete
from jaxcens.errors import InapplicableError, InputError
from jaxcens.inference.engines import APPROXIMATIONS
from jaxcens.inference.prediction.targets import FailuresBy, Prediction
from jaxcens.inference.results import BayesEstimate, Expectation
from jaxcens.inference.targets import Estimand, OneOf, Target
from jaxcens.numerics.status import Status, first_cause, only_if_ok
from jaxcens.stages.analysed import AnalysedTest
from jaxcens.stages.intermediates import POSTERIOR
from jaxcens.stages.method import Case, Estimator, Method


class Bayes(Method):
    """`by_expectations` says that it reads nothing else of the posterior, so approximations will do."""

    needs = frozenset({POSTERIOR})
    covers: ClassVar[tuple[type[Target], ...]] = (Estimand, Prediction)
    by_expectations: ClassVar[bool] = False

    @property
    def reads_only_quantiles(self) -> bool:
        return not (self.by_expectations or self.own_code)

    def check(self, case: Case) -> None:
        engine = self.base if isinstance(self.base, str) else case.analysis.engine
        if engine in APPROXIMATIONS and not self.by_expectations:
            raise InputError(
                f"{self._spelled()} needs the whole posterior, and {engine} approximates only its "
                f"expectations. Use {self._spelled()}@quadrature or {self._spelled()}@gibbs."
            )

    def exists_under(self, priors: Any, target: Target) -> Any:
        """A quantile always exists."""
        return True

    def why_undefined(self, target: Target) -> str:
        return (
            "the posterior expectation that it needs is infinite, or its approximation breaks down. "
            "The absolute loss needs none."
        )


class BayesLoss(Bayes, Estimator):
    """The estimate that minimises a loss's posterior expectation. `expect` is an `Expectations`."""

    usual_intervals = ("credible",)
    by_expectations = True
    positive_only: ClassVar[bool] = False
    shuns_zero: ClassVar[bool] = False

    @abc.abstractmethod
    def rule(self, expect: Any) -> Expectation:
        """The estimate."""

    @abc.abstractmethod
    def risk(self, expect: Any, estimate: Array) -> Expectation:
        """The expected loss there."""

    def check_target(self, target: Target) -> None:
        if self.positive_only and target.domain.low is None and target.kind != "function":
            raise InapplicableError(
                f"The {self.word} loss needs a positive target, and {target.name} can be negative. "
                "Use squared, absolute or linex."
            )
        if self.shuns_zero and isinstance(target, FailuresBy):
            raise InapplicableError(
                f"The {self.name} loss is infinite at zero, which {target.name} can be. "
                "Use squared, absolute or linex."
            )

    def check(self, case: Case) -> None:
        super().check(case)
        self.check_target(case.target)

    def exists_under(self, priors: Any, target: Target) -> Any:
        from jaxcens.inference.bayes.expectations import Expectations

        return (
            isinstance(target, Estimand)
            and self.rule(Expectations(priors, target)).status != Status.UNDEFINED
        )

    def minimum(self, posterior: Any, target: Any, with_risk: bool = True) -> BayesEstimate:
        from jaxcens.inference.bayes.approximation import ApproximateExpectations, Approximation
        from jaxcens.inference.bayes.expectations import Expectations

        if isinstance(posterior, Approximation):
            (value, status), risk = self.rule(ApproximateExpectations(posterior, target)), floating(jnp.nan)
        else:
            expect = Expectations(posterior := posterior.about(target), target)
            value, status = self.rule(expect)
            risk, exists = self.risk(expect, value) if with_risk else (floating(jnp.nan), status)
            risk = jnp.where(exists == Status.UNDEFINED, jnp.inf, only_if_ok(exists, risk))
        status = first_cause(posterior.status, status, (~jnp.isfinite(value), Status.UNDEFINED))
        return BayesEstimate(only_if_ok(status, value), only_if_ok(status, risk), status)

    def estimate(self, test: AnalysedTest, target: Target) -> BayesEstimate:
        loss = dataclasses.replace(self, base=None)
        return compiled_minimum(loss, without_priors(test.read(POSTERIOR)), target, test.wants_risk)

    def results(self, test: AnalysedTest, targets: Sequence[Target]) -> list[Any]:
        posterior = test.read(POSTERIOR)
        are_alike = len({(x.domain.low, x.kind == "function", x.is_an_integral) for x in targets}) == 1
        stacks = are_alike and self.by_expectations and isinstance(targets[0], Estimand)
        if not (stacks and getattr(posterior, "is_a_quick_grid", False)):
            return super().results(test, targets)
        stacked = jax.vmap(lambda index: self.minimum(posterior, OneOf(targets, index), False))(
            jnp.arange(len(targets))
        )
        return list(map(BayesEstimate._make, zip(*stacked, strict=True)))


def without_priors(posterior: Any) -> Any:
    """A result does not read them, so posteriors under priors of different kinds can share its trace."""
    return dataclasses.replace(posterior, priors={})


@partial(jax.jit, static_argnums=(0, 3))
def compiled_minimum(loss: BayesLoss, posterior: Any, target: Target, with_risk: bool) -> BayesEstimate:
    """A loss's constant stays static, which lets the closed forms choose their shortest route."""
    return loss.minimum(posterior, target, with_risk)


def check_not_zero(word: str, constant: Number, limit: str) -> None:
    if is_concrete(constant) and constant == 0:
        raise InputError(f"{word}(0) is not a loss. Its limit there is '{limit}': use that.")
