"""Standard errors and intervals by the delta method."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri

from jaxcens.inference.results import (
    Estimate,
    Fit,
    Interval,
    check_single,
    checked_estimate,
    checked_interval,
)
from jaxcens.inference.targets import TargetLike, as_target
from jaxcens.numerics.arrays import Number, floating
from jaxcens.numerics.small_algebra import along


def normal_multiple(level: Number) -> Array:
    return ndtri(floating((1 + level) / 2))


def delta_method(fit: Fit, function: Callable[[Any], Array]) -> tuple[Array, Array]:
    """The function at the fitted model, and its standard error √(∇gᵀ·covariance·∇g)."""

    def of_free(values: Any) -> Array:
        return function(fit.model.replace(**dict(zip(fit.free, values, strict=True))))

    check_single(fit.status)
    point = [getattr(fit.model, name) for name in fit.free]
    axes = range(len(point))
    slopes = [along(of_free, i)(point)[1] for i in axes]
    variance = sum(slopes[i] * fit.covariance[i, j] * slopes[j] for i in axes for j in axes)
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
    return checked_estimate(*delta_method(fit, as_target(target, type(fit.model))), fit.status)


def wald_interval(fit: Fit, target: TargetLike, level: Number = 0.95) -> Interval:
    """ĝ ± z·se(ĝ), as scalars. The ends may leave the target's range.

    >>> import jaxcens as jc
    >>> fit = jc.mle(jc.Exponential, jc.Sample(time=[1.0, 3.0], failed=[1, 1], censored=[1, 1]))
    >>> print("{:.3f} to {:.3f}".format(*jc.wald_interval(fit, "rate")))
    -0.096 to 0.596
    """
    value, std_error, status = estimate(fit, target)
    half = normal_multiple(level) * std_error
    return checked_interval(value - half, value + half, status)


def wald_log_interval(fit: Fit, target: TargetLike, level: Number = 0.95) -> Interval:
    """u(ĝ) ± z·se(u(ĝ)) mapped back, as scalars: u is log for a positive target, logit for a probability.

    >>> import jaxcens as jc
    >>> fit = jc.mle(jc.Exponential, jc.Sample(time=[1.0, 3.0], failed=[1, 1], censored=[1, 1]))
    >>> print("{:.3f} to {:.3f}".format(*jc.wald_log_interval(fit, "rate")))
    0.063 to 1.000
    """
    target = as_target(target, type(fit.model))
    centre, std_error = delta_method(fit, target.unconstrained)
    half = normal_multiple(level) * std_error
    return checked_interval(*map(target.domain.constrain, (centre - half, centre + half)), fit.status)
