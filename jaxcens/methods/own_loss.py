"""A user's loss, minimised numerically."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import floating
from jaxcens.backend.blame import blamed, function_name, one_number
from jaxcens.errors import MistakeError
from jaxcens.inference.results import Expectation
from jaxcens.inference.targets import Target
from jaxcens.inference.user_code import loss_digest
from jaxcens.methods.bayes import BayesLoss
from jaxcens.numerics.roots import increasing_root
from jaxcens.stages.method import Case

LossFunction = Callable[[Array, Array], Array]


@dataclasses.dataclass(frozen=True)
class OwnLoss(BayesLoss):
    function: LossFunction
    label: str | None = None
    word = "own"
    by_expectations = False

    def __post_init__(self) -> None:
        self.digest()

    def _spelled(self) -> str:
        return self.label or function_name(self.function, "loss")

    @property
    def own_code(self) -> LossFunction:
        return self.function

    def digest(self) -> str | None:
        return loss_digest(self.function)

    def _loss(self, estimate: Array, truth: Array) -> Array:
        with blamed("loss", self.function, self.label):
            return jnp.vectorize(lambda *pair: one_number(self.function(*pair)))(estimate, truth)

    def check(self, case: Case) -> None:
        try:
            jax.eval_shape(self._loss, 1.0, 1.0)
        except MistakeError as error:
            raise MistakeError(
                f"{error} A bare function among the estimators is a loss(estimate, truth). "
                "If it is an estimator, put @jc.estimator above it."
            ) from None
        super().check(case)

    def exists_under(self, priors: Any, target: Target) -> bool:
        return False

    def rule(self, expect: Any) -> Expectation:
        estimate = _minimiser(expect.posterior, expect.target, self._loss)
        return Expectation(estimate, self.risk(expect, estimate).status)

    def risk(self, expect: Any, estimate: Array) -> Expectation:
        return expect.of_loss(partial(self._loss, estimate))


def _minimiser(posterior: Any, target: Target, loss: LossFunction) -> Array:
    values, smooth, log_weights = target.points(posterior.model)
    weights = jnp.exp(log_weights + posterior.log_weight)
    smooth = lax.stop_gradient(jnp.where(weights > 0, smooth, 0))
    centre = jnp.sum(lax.stop_gradient(weights) * smooth)
    spread = jnp.sqrt(jnp.sum(lax.stop_gradient(weights) * (smooth - centre) ** 2))
    truth = jnp.where(weights > 0, values, target.domain.constrain(centre))

    def risk(x: Array) -> Array:
        return jnp.sum(weights * loss(target.domain.constrain(centre + spread * x), truth))

    def relative_slope(x: Array) -> Array:
        return jax.grad(risk)(x) / scale

    scale = lax.stop_gradient(jnp.abs(jax.grad(risk)(floating(1))) + jnp.abs(jax.grad(risk)(floating(-1))))
    return target.domain.constrain(centre + spread * increasing_root(relative_slope, floating(0), 100.0))
