"""The parametric bootstrap: the whole plan is run again under the fitted model."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import Number, PyTree
from jaxcens.backend.random_keys import fold_in
from jaxcens.censoring.plans import AnyPlan, as_plans
from jaxcens.censoring.protocol import CensoringPlan
from jaxcens.censoring.samples import Samples
from jaxcens.censoring.simulate import samples_at_once
from jaxcens.defaults import LEVEL, RESAMPLES
from jaxcens.inference.criterion import LIKELIHOOD
from jaxcens.inference.delta import estimate
from jaxcens.inference.mle import maximum
from jaxcens.inference.results import (
    Estimate,
    Fit,
    Interval,
    check_single,
    checked_estimate,
    checked_interval,
    equal_tail_shares,
)
from jaxcens.inference.space import known_in
from jaxcens.inference.strategy import THOROUGH, Strategy
from jaxcens.inference.target_words import TargetLike, as_target
from jaxcens.models.catalogue import model_of
from jaxcens.models.model import Experiment
from jaxcens.numerics.sorting import sample_quantile, sort
from jaxcens.numerics.status import Status, first_cause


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
        target = as_target(target, type(self.fit.model))
        usable = self.refits.about(target).status == Status.OK
        values = jnp.where(usable & (again.status != Status.OK), jnp.inf, again.value)
        status = first_cause(self.fit.about(target).status, (usable.sum() < 2, Status.NO_FINITE_MLE))
        return again._replace(value=values), status

    def mean(self, target: TargetLike) -> Estimate:
        """The mean and the standard deviation of the resampled estimates."""
        again, status = self._estimates(target)
        return checked_estimate(jnp.nanmean(again.value), jnp.nanstd(again.value, ddof=1), status)

    def percentile_interval(self, target: TargetLike, level: Number = LEVEL) -> Interval:
        """The tail quantiles of the resampled estimates."""
        again, status = self._estimates(target)
        lower, upper = tail_quantiles(again.value, level)
        return checked_interval(lower, upper, status)

    def t_interval(self, target: TargetLike, level: Number = LEVEL) -> Interval:
        """ĝ − t·se(ĝ), for the tail quantiles t of (g* − ĝ)/se(g*)."""
        (again, status), original = self._estimates(target), estimate(self.fit, target)
        upper, lower = original.value - original.std_error * tail_quantiles(
            (again.value - original.value) / again.std_error, level
        )
        return checked_interval(lower, upper, status)


def tail_quantiles(values: Array, level: Number) -> Array:
    return sample_quantile(sort(values), equal_tail_shares(level))


def replay(
    key: Array, experiment: Experiment, resamples: int, summarise: Callable[[Samples], PyTree]
) -> PyTree:
    """`summarise` of each resample, stacked, and computed in batches so that memory stays bounded."""
    batches = -(-resamples // samples_at_once(experiment.plan))
    indices = jnp.arange(batches * -(-resamples // batches)).reshape(batches, -1)
    batch = jax.vmap(
        lambda index: summarise(experiment.plan.generate(fold_in(key, index), experiment.lifetime))
    )
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:resamples], lax.map(batch, indices))


def as_fitted(fits: Sequence[Fit], plan: CensoringPlan) -> Experiment:
    """The experiment with each model's parameters as they were fitted. The lifetime's fit comes first."""
    experiment = Experiment(fits[0].model, plan)
    for fit in fits:
        experiment = model_of(type(fit.model)).placed_in(experiment, fit.model)
    return experiment


def _as_drawn_from(fit: Fit, plan: CensoringPlan) -> Fit:
    """A missing parameter spoils the resamples of all that are drawn or fitted with it."""
    if fit.statuses is None:
        return fit
    statuses: dict[str, Array] = {}
    for names in model_of(type(fit.model)).drawn_together(known_in(fit), plan.pooled):
        statuses |= dict.fromkeys(names, first_cause(*(fit.statuses[name] for name in names)))
    return dataclasses.replace(fit, statuses=statuses)


@partial(jax.jit, static_argnums=(3, 4))
def resample(
    key: Array, fits: Sequence[Fit], plan: CensoringPlan, resamples: int, strategy: Strategy
) -> list[Resamples]:
    """The bootstrap of each fit, by its own criterion, from the same resamples."""

    def refit(fit: Fit, sample: Samples) -> Fit:
        # The fit is the resamples' truth, so a mixture's parts keep the names that it gave them.
        near = {name: getattr(fit.model, name) for name in fit.free}
        return maximum(model_of(type(fit.model)), sample, known_in(fit), strategy, fit.criterion, near)

    def refit_all(sample: Samples) -> list[Fit]:
        return [refit(fit, sample) for fit in fits]

    # No model can be resampled without a lifetime to draw from.
    usable = [_as_drawn_from(fits[0], plan), *(fit.spoilt_by(fits[0].status) for fit in fits[1:])]
    return list(map(Resamples, usable, replay(key, as_fitted(fits, plan), resamples, refit_all)))


def bootstrap(key: Array, fit: Fit, plan: AnyPlan, resamples: int = RESAMPLES) -> Resamples:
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
    by_likelihood = dataclasses.replace(fit, criterion=LIKELIHOOD)
    plan = as_plans(plan).prepared_for(type(fit.model))
    return resample(key, [by_likelihood], plan, resamples, THOROUGH)[0]._replace(
        fit=_as_drawn_from(fit, plan)
    )
