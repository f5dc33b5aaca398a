"""The unbiased estimator of least variance."""

import jax.numpy as jnp
from jax.scipy.special import gammaln

from jaxcens.backend.arrays import floating
from jaxcens.censoring.samples import AnySample, as_arrays, unusual_terms
from jaxcens.errors import InapplicableError
from jaxcens.inference.mle import as_mle
from jaxcens.inference.results import Estimate, Fit, checked_estimate
from jaxcens.inference.target_words import TargetLike, as_target
from jaxcens.inference.targets import Target
from jaxcens.methods.exact_theory import ExactTheory
from jaxcens.numerics.logs import power
from jaxcens.numerics.status import Status
from jaxcens.stages.analysed import AnalysedTest
from jaxcens.stages.intermediates import MLE
from jaxcens.stages.method import Estimator


def umvu(fit: Fit, sample: AnySample, target: TargetLike) -> Estimate:
    """The unbiased estimate of least variance, a scalar, from the MLE θ̂ of a sample with d failures.

    θʳ is estimated by (θ̂/d)ʳ·Γ(d)/Γ(d − r), and R(t) by max(0, 1 − Ĥ(t)/d)^(d − 1). The plan must fix d.

    >>> import jaxcens as jc
    >>> sample = jc.Sample(time=[1.0, 3.0], failed=[1, 1], censored=[1, 1])
    >>> print(f"{jc.umvu(jc.mle(jc.Exponential, sample), sample, 'rate').value:.3f}")
    0.125
    """
    sample = as_arrays(sample)
    fit = as_mle(fit, sample)
    target, failures = as_target(target, type(fit.model)), floating(sample.failures)
    Umvu().check_target(target, fit.free)
    Umvu().check_terms(unusual_terms(sample))
    if target.kind == "reliability":
        base = 1 - fit.model.hazard_reached_by(target.at) / failures
        value = jnp.where(base > 0, power(jnp.where(base > 0, base, 1), failures - 1), 0)
        return checked_estimate(value, jnp.nan, fit.status)
    order = 1 / fit.model.multiplier_power() if target.kind == "parameter" else 1
    factor = jnp.exp(gammaln(failures) - gammaln(failures - order) - order * jnp.log(failures))
    return checked_estimate(
        target(fit.model) * factor, jnp.nan, fit.status, (failures <= order, Status.UNDEFINED)
    )


class Umvu(ExactTheory, Estimator):
    word = "umvu"
    instead = "mle"

    def check_target(self, target: Target, free: tuple[str, ...]) -> None:
        super().check_target(target, free)
        if not (target.is_parameter(*free) or target.kind in ("reliability", "hazard")):
            raise InapplicableError(
                f"umvu covers {free[0]}, reliability(t) and hazard(t), not {target.name}. Use mle."
            )

    def estimate(self, test: AnalysedTest, target: Target) -> Estimate:
        return umvu(test.read(MLE), test.sample, target)
