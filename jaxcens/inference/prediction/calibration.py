"""Prediction intervals that allow for the error of a fit, from its bootstrap.

A time's is exact for a log-location-scale family under a fixed scheme. The rest are approximate.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcens.backend.arrays import Number, floating, largest_log
from jaxcens.backend.cpu_hints import lane_by_lane
from jaxcens.censoring.steps import Steps
from jaxcens.inference.bootstrap import Resamples, tail_quantiles
from jaxcens.inference.prediction.targets import FailuresBy, Future, Removed
from jaxcens.inference.results import Fit, equal_tail_shares
from jaxcens.lifetimes.unit import Unit
from jaxcens.numerics.status import Status


def calibrated_time(
    resamples: Resamples, target: Removed | Future, in_each: Any, level: Number
) -> tuple[Array, Array]:
    """The two ends, and how many resamples they stand on. `in_each` is the target in each resample.

    A resample gets an outcome Y* under the fit, and U* = F(Y*) under its own refit. The ends are the fit's
    quantiles at the tail quantiles of U*.
    """

    def score_in(refit: Fit, target: Removed | Future, draw: Array) -> Array:
        outcome = target.outcome(resamples.fit.model, draw)
        is_usable = (refit.about(target).status == Status.OK) & jnp.isfinite(outcome)
        return jnp.where(is_usable, target.law(refit.model).score(outcome), jnp.nan)

    # The resamples are independent, so these draws can be evenly spaced, which leaves less noise.
    count = len(resamples.refits.status)
    scores = jax.vmap(score_in)(resamples.refits, in_each, floating((np.arange(count) + 0.5) / count))
    return target.law(resamples.fit.model).at_score(tail_quantiles(scores, level)), jnp.sum(
        ~jnp.isnan(scores)
    )


class _Corrected(NamedTuple):
    """The life that errs from the fit as the fit errs from a refit: H = Ĥ ∘ H*⁻¹ ∘ Ĥ."""

    fit: Unit
    refit: Unit

    def hazard_reached_by(self, t: Number) -> Array:
        later = self.refit.inverse_cumulative_hazard(self.fit.hazard_reached_by(t))
        # A refit may never get there. Those who are cured under the fit still do not fail.
        return self.fit.hazard_reached_by(jnp.minimum(later, jnp.exp(floating(largest_log() / 2))))


@lane_by_lane
def calibrated_count(resamples: Resamples, target: FailuresBy, level: Number) -> tuple[Array, Array]:
    """The two ends, and how many resamples they stand on.

    U* says nothing where the fit leaves a count no doubt, as when it has every unit fail. So each refit
    corrects the lifetime, and the ends are quantiles of the mixture. Tian, Meng, Nordman and Meeker
    (2021) also find such mixtures better than calibration for counts.
    """

    def corrected(label: str, steps: Steps) -> _Corrected:
        return _Corrected(*(target.unit(fit.model, label, steps) for fit in resamples))

    is_usable = resamples.refits.about(target).status == Status.OK
    law = dataclasses.replace(target.law(resamples.refits.model), unit=corrected)
    tails = equal_tail_shares(level)
    return law.mixed_quantile(floating(is_usable) / is_usable.sum(), tails), is_usable.sum()
