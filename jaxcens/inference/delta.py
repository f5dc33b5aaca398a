"""Standard errors by the delta method."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from jaxcens.backend.arrays import Number, floating
from jaxcens.inference.results import Estimate, Fit, check_single, checked_estimate
from jaxcens.inference.space import in_free
from jaxcens.inference.target_words import TargetLike, as_target
from jaxcens.inference.targets import Estimand
from jaxcens.numerics.derivatives import WRITTEN_OUT, partials


def normal_multiple(level: Number) -> Array:
    return ndtri(floating((1 + level) / 2))


def delta_method(fit: Fit, function: Callable[[Any], Array]) -> tuple[Array, Array]:
    """The function at the fitted model, and its standard error √(∇gᵀ·covariance·∇g)."""
    check_single(fit.status)
    gradient = partials(*in_free(function, fit.model, fit.free))
    if len(gradient) > WRITTEN_OUT:
        variance: Number = jnp.einsum(
            "i...,ij,j...->...", jnp.stack(gradient), fit.covariance, jnp.stack(gradient)
        )
    else:
        axes = range(len(gradient))
        variance = sum(gradient[i] * fit.covariance[i, j] * gradient[j] for i in axes for j in axes)
    for index, derivative in enumerate(gradient):
        # The square of a tiny parameter underflows, which would pass for certainty.
        is_lost = (fit.covariance[index, index] < jnp.finfo(derivative.dtype).tiny) & (derivative != 0)
        variance = jnp.where(is_lost, jnp.nan, variance)
    return function(fit.model), jnp.sqrt(variance)


def estimate(fit: Fit, target: TargetLike) -> Estimate:
    """A target g at the fitted model, with its standard error √(∇gᵀ·covariance·∇g). All are scalars.

    A target is a parameter's name, "reliability(t)", "hazard(t)", "quantile(q)", "mean", or a function
    of the model. An infinite value has the status `undefined`.

    >>> import jaxcens as jc
    >>> fit = jc.mle(jc.Exponential, jc.Sample(time=[1.0, 3.0], failed=[1, 1], censored=[1, 1]))
    >>> mean = jc.estimate(fit, "mean")
    >>> print(f"{mean.value:.2f} ± {mean.std_error:.2f}")
    4.00 ± 2.83
    """
    target = as_target(target, type(fit.model), predicts=True)
    fit = fit.about(target)
    if not isinstance(target, Estimand):
        # The error of an outcome's mean would pass for that of the prediction, which is far larger.
        return checked_estimate(target(fit.model), jnp.nan, fit.status)
    return checked_estimate(*delta_method(fit, target), fit.status)
