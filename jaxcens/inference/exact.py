"""Exact theory for H = θ·g(t) with θ alone free and d failures fixed: 2θ·Σ leaving·g is χ²(2d)."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from jaxcens.censoring.sample import Sample
from jaxcens.errors import InputError
from jaxcens.families.family import Family
from jaxcens.families.gamma import Gamma
from jaxcens.inference.mle import as_mle
from jaxcens.inference.results import Estimate, Fit, Interval, checked_estimate, checked_interval
from jaxcens.inference.status import Status
from jaxcens.inference.targets import Target, TargetLike, as_target
from jaxcens.numerics.arrays import Number, floating
from jaxcens.numerics.logs import power


def check_exact(method: str, family: type, free: tuple[str, ...], target: Target) -> None:
    """Refuse a family or target for which `method`, "umvu" or "exact", is not defined."""
    multiplier = family.multiplier if issubclass(family, Family) else None
    cure = "Use mle." if method == "umvu" else "Use the profile interval."
    if multiplier is None:
        subject = family.__name__ if issubclass(family, Family) else "p"
        raise InputError(
            f"{method} is not defined for {subject}: it needs a cumulative hazard that is "
            f"proportional to a parameter. {cure}"
        )
    if free != (multiplier,):
        raise InputError(
            f"{method} needs {multiplier} to be the only free parameter of {family.__name__}, "
            f"but free are: {', '.join(free)}. Hold the others known. Or: {cure}"
        )
    if method == "umvu" and not (target.is_parameter(multiplier) or target.kind in ("reliability", "hazard")):
        raise InputError(f"umvu covers {multiplier}, reliability(t) and hazard(t), not {target.name}. {cure}")


def umvu(fit: Fit, sample: Sample, target: TargetLike) -> Estimate:
    """The unbiased estimate of least variance, a scalar, from the MLE θ̂ of a sample with d failures.

    θʳ is estimated by (θ̂/d)ʳ·Γ(d)/Γ(d − r), and R(t) by max(0, 1 − Ĥ(t)/d)^(d − 1). The plan must fix d.

    >>> import jaxcens as jc
    >>> sample = jc.Sample(time=[1.0, 3.0], failed=[1, 1], censored=[1, 1])
    >>> print(f"{jc.umvu(jc.mle(jc.Exponential, sample), sample, 'rate').value:.3f}")
    0.125
    """
    fit = as_mle(fit, sample)
    target, failures = as_target(target, type(fit.model)), floating(sample.failures)
    check_exact("umvu", type(fit.model), fit.free, target)
    if target.kind == "reliability":
        base = 1 - fit.model.cumulative_hazard(target.at) / failures
        value = jnp.where(base > 0, power(jnp.where(base > 0, base, 1), failures - 1), 0)
        return checked_estimate(value, jnp.nan, fit.status)
    order = 1 / fit.model.multiplier_power() if target.kind == "parameter" else 1
    factor = jnp.exp(gammaln(failures) - gammaln(failures - order) - order * jnp.log(failures))
    return checked_estimate(
        target(fit.model) * factor, jnp.nan, fit.status, (failures <= order, Status.UNDEFINED)
    )


def exact_interval(fit: Fit, sample: Sample, target: TargetLike, level: Number = 0.95) -> Interval:
    """A monotone target at θ = θ̂·χ²(2d)/(2d), for both tail quantiles, as scalars. The plan must fix d.

    >>> import jaxcens as jc
    >>> sample = jc.Sample(time=[1.0, 3.0], failed=[1, 1], censored=[1, 1])
    >>> print("{:.3f} to {:.3f}".format(*jc.exact_interval(jc.mle(jc.Exponential, sample), sample, "rate")))
    0.030 to 0.696
    """
    fit = as_mle(fit, sample)
    target, failures = as_target(target, type(fit.model)), jnp.maximum(floating(sample.failures), 1)
    check_exact("exact", type(fit.model), fit.free, target)
    ratios: Array = Gamma(failures, failures).quantile([(1 - level) / 2, (1 + level) / 2])
    name = fit.free[0]
    moved = getattr(fit.model, name) * power(ratios, 1 / fit.model.multiplier_power())
    ends = jnp.broadcast_to(target(fit.model.replace(**{name: moved})), (2,))
    return checked_interval(ends.min(), ends.max(), fit.status)
