"""Bayes estimates: the value that minimises a loss's posterior expectation."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.errors import InputError
from jaxcens.inference.bayes.credible import quantile_function
from jaxcens.inference.bayes.expectations import Expectation, Expectations
from jaxcens.inference.bayes.posterior import Posterior
from jaxcens.inference.methods import LOSSES
from jaxcens.inference.results import check_single
from jaxcens.inference.status import Status, first_cause, only_if_ok
from jaxcens.inference.targets import Target, TargetLike, as_target
from jaxcens.inference.user_code import loss_digest
from jaxcens.numerics.arrays import Number, floating, is_concrete, static
from jaxcens.numerics.roots import increasing_root
from jaxcens.words import parse_word

LossFunction = Callable[[Array, Array], Array]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Loss:
    """A named loss, or a user's function, with the constant that it takes."""

    rule: str | LossFunction = static()
    constant: Number | None = None

    def __post_init__(self) -> None:
        if is_concrete(self.constant) and self.constant == 0:
            limit = "squared" if self.rule == "linex" else "logarithmic"
            raise InputError(f"{self.rule}(0) is not a loss. Its limit there is '{limit}': use that.")


class BayesEstimate(NamedTuple):
    """`risk` is the posterior expected loss. It can be inf where the estimate itself exists."""

    value: Array
    risk: Array
    status: Array


def linex(a: Number) -> Loss:
    """The loss exp(a·Δ) − a·Δ − 1, with Δ = estimate − truth. The scalar a may be traced.

    >>> import jaxcens as jc
    >>> jc.linex(-1.0)
    Loss(rule='linex', constant=-1.0)
    """
    return Loss("linex", a)


def entropy(b: Number) -> Loss:
    """The general entropy loss rᵇ − b·log r − 1, with r = estimate/truth. The scalar b may be traced.

    >>> import jaxcens as jc
    >>> jc.entropy(2.0)
    Loss(rule='entropy', constant=2.0)
    """
    return Loss("entropy", b)


def as_loss(loss: str | Loss | LossFunction, target: Target) -> Loss:
    if isinstance(loss, str):
        word = parse_word(loss, "loss", LOSSES)
        loss = Loss(word.name, *word.arguments)
    loss = loss if isinstance(loss, Loss) else Loss(loss)
    if callable(loss.rule):
        loss_digest(loss.rule)
    if (
        loss.rule in ("logarithmic", "entropy", "precautionary")
        and target.domain.low is None
        and target.kind != "function"
    ):
        raise InputError(
            f"The {loss.rule} loss needs a positive target, and {target.name} can be negative. "
            "Use squared, absolute or linex."
        )
    return loss


def bayes_estimate(
    posterior: Posterior, target: TargetLike, loss: str | Loss | LossFunction = "squared"
) -> BayesEstimate:
    """The δ that minimises E[loss(δ, g) | data] for a target g, with that minimum. All are scalars.

    squared: E g. absolute: the median. logarithmic: exp E log g. linex(a): −log(E exp(−a·g))/a.
    entropy(b): (E g⁻ᵇ)^(−1/b). precautionary: √(E g²). A function `loss(estimate, truth)` with one
    minimum is minimised numerically. If the expectation is infinite, the status is `undefined`.

    >>> import jaxcens as jc
    >>> sample = jc.Sample(time=[1.0, 3.0], failed=[1, 1], censored=[1, 1])
    >>> post = jc.posterior(None, jc.Exponential, sample, {"rate": "gamma(1, 2)"})
    >>> print(f"{jc.bayes_estimate(post, 'rate', 'entropy(1)').value:.2f}")
    0.20
    """
    check_single(posterior.status)
    target = as_target(target, type(posterior.model))
    loss = as_loss(loss, target)
    # A plain constant stays static, which lets the closed forms choose their shortest route.
    fixed = is_concrete(loss.constant)
    return _estimate(
        posterior, None if fixed else loss.constant, target, loss.rule, loss.constant if fixed else None
    )


@partial(jax.jit, static_argnums=(2, 3, 4))
def _estimate(
    posterior: Posterior, traced: Number, target: Target, rule: str | LossFunction, fixed: Number
) -> BayesEstimate:
    expect, constant = Expectations(posterior, target), traced if fixed is None else fixed
    match rule:
        case "squared":
            (value, status), risk = expect.mean(), expect.variance()
        case "absolute":
            value, status = quantile_function(posterior, target)(floating(0.5)), first_cause()
            risk = _without_grid_check(expect.of(lambda model: jnp.abs(target(model) - value)))
        case "logarithmic":
            (log_value, status), risk = expect.mean_log(), expect.variance_log()
            value = jnp.exp(log_value)
        case "linex":
            (log_mgf, status), mean = expect.log_mgf(-constant), expect.mean()
            value = -log_mgf / constant
            risk = mean._replace(value=constant * (mean.value - value))
        case "entropy":
            (log_moment, status), mean_log = expect.log_moment(-constant), expect.mean_log()
            value = jnp.exp(-log_moment / constant)
            risk = mean_log._replace(value=constant * mean_log.value + log_moment)
        case "precautionary":
            (log_moment, status), mean = expect.log_moment(2), expect.mean()
            value = jnp.exp(log_moment / 2)
            risk = mean._replace(value=2 * (value - mean.value))
        case _:
            assert callable(rule)
            value = _minimiser(posterior, target, rule)
            risk = _without_grid_check(expect.of(lambda model: rule(value, target(model))))
            status = risk.status
    status = first_cause(posterior.status, status, (~jnp.isfinite(value), Status.UNDEFINED))
    shown = jnp.where(risk.status == Status.UNDEFINED, jnp.inf, only_if_ok(risk.status, risk.value))
    return BayesEstimate(only_if_ok(status, value), only_if_ok(status, shown), status)


def _without_grid_check(risk: Expectation) -> Expectation:
    """A loss with a kink fails the grid's test of smoothness, though it is integrated to second order."""
    return risk._replace(status=first_cause((risk.status == Status.UNDEFINED, Status.UNDEFINED)))


def _minimiser(posterior: Posterior, target: Target, loss: LossFunction) -> Array:
    weights = jnp.exp(posterior.log_weight)
    smooth = lax.stop_gradient(jnp.where(weights > 0, target.unconstrained(posterior.model), 0))
    centre = jnp.sum(lax.stop_gradient(weights) * smooth)
    spread = jnp.sqrt(jnp.sum(lax.stop_gradient(weights) * (smooth - centre) ** 2))
    truth = jnp.where(weights > 0, target(posterior.model), target.domain.constrain(centre))

    def risk(x: Array) -> Array:
        return jnp.sum(weights * loss(target.domain.constrain(centre + spread * x), truth))

    def relative_slope(x: Array) -> Array:
        return jax.grad(risk)(x) / scale

    scale = lax.stop_gradient(jnp.abs(jax.grad(risk)(floating(1))) + jnp.abs(jax.grad(risk)(floating(-1))))
    return target.domain.constrain(centre + spread * increasing_root(relative_slope, floating(0), 100.0))
