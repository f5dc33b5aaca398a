"""How far a fitted distribution lies from the data's own estimate of it."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.censoring.protocol import CensoringPlan
from jaxcens.censoring.sample import Sample, rising_order
from jaxcens.censoring.samples import Columns, Samples, as_arrays, unusual_terms
from jaxcens.errors import InputError
from jaxcens.families.ends import at_inner_times
from jaxcens.families.family import Family
from jaxcens.families.parameters import ends_of
from jaxcens.inference.bootstrap import as_fitted, replay
from jaxcens.inference.mle import maximum
from jaxcens.inference.nonparametric import turnbull
from jaxcens.inference.results import Fit
from jaxcens.inference.space import known_in
from jaxcens.inference.strategy import Effort, Strategy
from jaxcens.models.catalogue import model_of
from jaxcens.models.residuals import residuals
from jaxcens.numerics.logs import log1mexp

_WITH_RESTARTS = Strategy(Effort.RESTARTS)


def kaplan_meier(sample: Sample) -> Array:
    """Ŝ(tᵢ) = Πⱼ≤ᵢ (1 − failedⱼ/at riskⱼ), just after each slot, in any order. Shape (slots,).

    For `Samples` with late entry only those who have entered are at risk. With intervals it is Turnbull's.

    >>> import jaxcens as jc
    >>> print(jc.kaplan_meier(jc.Sample(time=[1.0, 2.0, 3.0], failed=[1, 1, 0], censored=[1, 0, 1])))
    [0.75  0.375 0.375]
    """
    samples = as_arrays(sample)
    if len(samples.labels) > 1 or samples.stress:
        raise InputError("kaplan_meier takes one sample without stress. Give it one, such as samples['x'].")
    if unusual_terms(samples):
        return turnbull(samples.columns)
    order = rising_order(samples.columns.sample)
    survival = _product_limit(samples.failed[order], samples.censored[order])
    return jnp.zeros_like(survival).at[order].set(survival)


def _product_limit(failed: Array, censored: Array) -> Array:
    """For slots of rising time."""
    at_risk = lax.cumsum(failed + censored, reverse=True)
    return jnp.cumprod(1 - failed / jnp.maximum(at_risk, 1))


def _at_the_ends(part: Columns) -> Array:
    """The same two for residuals with intervals or entries, where F̂ is known: at the slots' times."""
    hazard, failed = part.sample.time, part.sample.failed
    is_used = failed + part.sample.censored > 0
    start = 0 if part.entry is None else jnp.min(jnp.where(is_used, part.entry, jnp.inf))
    after, fitted = 1 - turnbull(part), -jnp.expm1(start - hazard)
    gaps = jnp.abs(after - fitted)
    # With intervals F̂ is not known just before a time, since their mass piles up on the exact failures.
    if part.lower is None:
        before = jnp.append(0, after)[jnp.searchsorted(hazard, hazard, side="left")]
        gaps = jnp.maximum(gaps, jnp.where(failed > 0, jnp.abs(before - fitted), 0))
    variance = fitted * (1 - fitted)
    squares = jnp.where(variance > 0, (after - fitted) ** 2 / variance, 0) * jnp.diff(fitted, prepend=0)
    return jnp.stack([gaps.max(), failed.sum() * squares.sum()])


@jax.jit
@at_inner_times()
def distances(lifetime: Family, samples: Samples) -> Array:
    """sup |F̂ − F| and d·∫ (F̂ − F)²/(F(1 − F)) dF up to the end of the test, where F̂ is Kaplan-Meier's.

    For a complete sample these are the Kolmogorov-Smirnov and Anderson-Darling statistics. Those of a
    model with samples, causes or stresses are taken of its residuals.
    """
    part = residuals(lifetime, samples)
    if unusual_terms(samples):
        return _at_the_ends(part)
    sample, hazard = part.sample, part.sample.time
    if ends_of(type(lifetime)):
        # A failure that an end was put at says nothing more, and would make the integral infinite.
        sample = sample._replace(failed=jnp.where((hazard > 0) & (hazard < jnp.inf), sample.failed, 0))
        hazard = jnp.where(hazard == jnp.inf, jnp.max(jnp.where(hazard == jnp.inf, 0, hazard)), hazard)
    after = 1 - _product_limit(sample.failed, sample.censored)
    fitted, log_fitted = -jnp.expm1(-hazard), log1mexp(hazard)

    def earlier(values: Array) -> Array:
        return jnp.concatenate([jnp.zeros_like(values[:1]), values[:-1]])

    before = earlier(after)
    largest_gap = jnp.max(jnp.maximum(jnp.abs(after - fitted), jnp.abs(before - fitted)))
    # F̂ is constant between slots, where the integral has a closed form.
    lower_part = jnp.where(before > 0, before**2 * (log_fitted - earlier(log_fitted)), 0)
    steps = lower_part + (1 - before) ** 2 * (hazard - earlier(hazard)) - (fitted - earlier(fitted))
    beyond = jnp.where(after[-1] == 1, -log_fitted[-1] - (1 - fitted[-1]), 0)
    return jnp.stack([largest_gap, sample.failures * (steps.sum() + beyond)])


@jax.jit
@at_inner_times()
def cramer_von_mises(lifetime: Family, samples: Samples) -> Array:
    """W² = n·∫ (F̂ − F)² dF, for a complete sample."""
    hazard, failed = residuals(lifetime, samples).sample[:2]
    fitted, after = -jnp.expm1(-hazard), jnp.cumsum(failed) / failed.sum()
    before = after - failed / failed.sum()
    return failed.sum() * jnp.sum((fitted - before) ** 3 - (fitted - after) ** 3) / 3


def goodness_of_fit(
    key: Array,
    fits: Sequence[Fit],
    sample: Samples,
    plan: CensoringPlan,
    resamples: int,
    strategy: Strategy = _WITH_RESTARTS,
) -> tuple[Array, Array]:
    """The bootstrap p-values of both `distances`, and the number of resamples that had an MLE.

    `fits` has each model of the test, with the lifetime first.
    """
    fit, model = fits[0], model_of(type(fits[0].model))

    def refitted(again: Samples) -> Array:
        return distances(maximum(model, again, known_in(fit), strategy).model, again)

    observed = distances(fit.model, sample)
    replayed = replay(key, as_fitted(fits, plan), resamples, refitted)
    used = jnp.sum(~jnp.isnan(replayed).any(axis=1))
    p_values = (1 + jnp.sum(replayed >= observed, axis=0)) / (1 + used)
    return jnp.where(used > 0, p_values, jnp.nan), used
