"""Bayes estimates from a posterior at hand, under any of the losses."""

import dataclasses
from typing import Any

import jax

from jaxcens.backend.arrays import Number, is_concrete, static
from jaxcens.inference.results import BayesEstimate, check_single
from jaxcens.inference.target_words import TargetLike, as_target
from jaxcens.methods.bayes import BayesLoss, compiled_minimum
from jaxcens.methods.catalogue import METHODS, signatures
from jaxcens.methods.own_loss import LossFunction, OwnLoss
from jaxcens.words import parse_word

_LOSSES: dict[str, Any] = {word: kind for word, kind in METHODS.items() if issubclass(kind, BayesLoss)}


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Loss:
    """A named loss, or a user's function, with the constant that it takes."""

    rule: str | LossFunction = static()
    constant: Number | None = None

    def __post_init__(self) -> None:
        if is_concrete(self.constant):
            method_of(self)


def method_of(loss: str | Loss | LossFunction) -> BayesLoss:
    if isinstance(loss, str):
        word = parse_word(loss, "loss", signatures(_LOSSES))
        return _LOSSES[word.name](*word.arguments)
    rule, constant = (loss.rule, loss.constant) if isinstance(loss, Loss) else (loss, None)
    return OwnLoss(rule) if callable(rule) else _LOSSES[rule](constant)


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


def bayes_estimate(
    posterior: Any, target: TargetLike, loss: str | Loss | LossFunction = "squared"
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
    target, method = as_target(target, type(posterior.model), predicts=True), method_of(loss)
    method.check_target(target)
    if not method.by_expectations:
        from jaxcens.inference.bayes.quantiles import check_whole

        check_whole(posterior, f"The loss {method.name}")
    is_traced = isinstance(loss, Loss) and not (loss.constant is None or is_concrete(loss.constant))
    if is_traced:
        return method.minimum(posterior, target)
    return compiled_minimum(method, posterior, target, True)
