"""The parametric bootstrap: the whole plan is run again under the fitted model."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.censoring.plan import Plan, with_removals
from jaxcens.censoring.sample import Sample
from jaxcens.censoring.simulate import samples_at_once, simulate
from jaxcens.inference.mle import maximum, removal_mle
from jaxcens.inference.results import (
    Estimate,
    Fit,
    Interval,
    check_single,
    checked_estimate,
    checked_interval,
)
from jaxcens.inference.search import Effort
from jaxcens.inference.space import known_in
from jaxcens.inference.status import Status, first_cause
from jaxcens.inference.targets import TargetLike
from jaxcens.inference.wald import estimate
from jaxcens.numerics.arrays import Number, PyTree, floating
from jaxcens.numerics.random import fold_in
from jaxcens.numerics.sorting import sample_quantile, sort


class Resamples(NamedTuple):
    """A fit, and the fits of its resamples along a first axis. Resamples without an MLE are left out
    of every summary, and counted in `missing`."""

    fit: Fit
    refits: Fit

    @property
    def missing(self) -> Array:
        return jnp.sum(self.refits.status != Status.OK)

    def _estimates(self, target: TargetLike) -> tuple[Estimate, Array]:
        # A target that is infinite in a resample still has a rank, so it is kept as inf.
        again = jax.vmap(lambda fit: estimate(fit, target))(self.refits)
        usable = self.refits.status == Status.OK
        values = jnp.where(usable & (again.status != Status.OK), jnp.inf, again.value)
        status = first_cause(self.fit.status, (usable.sum() < 2, Status.NO_FINITE_MLE))
        return again._replace(value=values), status

    def mean(self, target: TargetLike) -> Estimate:
        """The mean and the standard deviation of the resampled estimates."""
        again, status = self._estimates(target)
        return checked_estimate(jnp.nanmean(again.value), jnp.nanstd(again.value, ddof=1), status)

    def percentile_interval(self, target: TargetLike, level: Number = 0.95) -> Interval:
        """The tail quantiles of the resampled estimates."""
        again, status = self._estimates(target)
        lower, upper = _tails(again.value, level)
        return checked_interval(lower, upper, status)

    def t_interval(self, target: TargetLike, level: Number = 0.95) -> Interval:
        """ĝ − t·se(ĝ), for the tail quantiles t of (g* − ĝ)/se(g*)."""
        (again, status), original = self._estimates(target), estimate(self.fit, target)
        upper, lower = original.value - original.std_error * _tails(
            (again.value - original.value) / again.std_error, level
        )
        return checked_interval(lower, upper, status)


def _tails(values: Array, level: Number) -> Array:
    return sample_quantile(sort(values), floating([(1 - level) / 2, (1 + level) / 2]))


def replay(key: Array, fit: Fit, plan: Plan, resamples: int, summarise: Callable[[Sample], PyTree]) -> PyTree:
    """`summarise` of each resample, stacked, and computed in batches so that memory stays bounded."""
    batches = -(-resamples // samples_at_once(plan))
    indices = jnp.arange(batches * -(-resamples // batches)).reshape(batches, -1)
    batch = jax.vmap(lambda index: summarise(simulate(fold_in(key, index), fit.model, plan)))
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:resamples], lax.map(batch, indices))


def with_fitted_removals(plan: Plan, removal_fit: Fit | None) -> Plan:
    if removal_fit is None:
        return plan
    # Where no draw took place there is no p̂, and nobody was removed.
    return with_removals(plan, jax.tree.map(jnp.nan_to_num, removal_fit.model))


@partial(jax.jit, static_argnums=(4, 5, 6))
def resample(
    key: Array, fit: Fit, removal_fit: Fit | None, plan: Plan, resamples: int, effort: Effort, one_peak: bool
) -> tuple[Resamples, Resamples | None]:
    """The bootstrap of the lifetime and, if p was estimated, of p, from the same resamples."""

    def refit(sample: Sample) -> tuple[Fit, Fit | None]:
        again = maximum(type(fit.model), sample, known_in(fit), effort, one_peak=one_peak)
        return again, None if removal_fit is None else removal_mle(sample)

    refits, removal_refits = replay(key, fit, with_fitted_removals(plan, removal_fit), resamples, refit)
    if removal_fit is None:
        return Resamples(fit, refits), None
    status = first_cause(removal_fit.status, fit.status)
    return Resamples(fit, refits), Resamples(dataclasses.replace(removal_fit, status=status), removal_refits)


def bootstrap(key: Array, fit: Fit, plan: Plan, resamples: int = 1000) -> Resamples:
    """Run `plan` again `resamples` times under the fitted lifetime, and find each MLE.

    The result has `.mean(target)`, `.percentile_interval(target)`, `.t_interval(target)`, `.missing`,
    and `.refits`, a `Fit` whose arrays have a first axis of length `resamples`.

    >>> import jax, jaxcens as jc
    >>> plan = jc.Plan(removals=[1, 1])
    >>> fit = jc.mle(jc.Exponential, jc.Sample(time=[1.0, 3.0], failed=[1, 1], censored=[1, 1]))
    >>> jc.bootstrap(jax.random.key(0), fit, plan, 200).refits.lifetime.rate.shape
    (200,)
    """
    check_single(fit.status)
    return resample(key, fit, None, plan, resamples, Effort.LBFGS, False)[0]
