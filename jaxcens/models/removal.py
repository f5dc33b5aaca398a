"""The model of binomial removals, whose likelihood shares nothing with the lifetime's."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcens.censoring.plan import with_removals
from jaxcens.censoring.removals import Binomial
from jaxcens.censoring.samples import Samples
from jaxcens.errors import InputError
from jaxcens.families.family import Known
from jaxcens.models.model import Experiment, Model, Solution
from jaxcens.numerics.status import Status, first_cause


class Draws(NamedTuple):
    """Groups removed and groups spared, over the draws that really took place, and the failures seen."""

    removed: Array
    spared: Array
    failures: Array


def recorded_draws(sample: Samples) -> tuple[Array, Array]:
    if sample.removed is None or sample.removable is None:
        raise InputError(
            "This sample does not record its random removals. Give it `removed` and `removable`."
        )
    return sample.removed, sample.removable


class RemovalChance(Model):
    def observe(self, sample: Samples) -> Draws:
        removed, removable = recorded_draws(sample)
        return Draws(removed.sum(0), (removable - removed).sum(0), sample.failed.sum(0))

    def log_likelihood(self, at: Binomial, data: Draws) -> Array:
        return at.log_kernel(data.removed, data.spared)

    def guess(self, known: Known, data: Draws) -> dict[str, Array]:
        return {"p": (data.removed + 1) / (self.events(data) + 2)}

    def events(self, data: Draws) -> Array:
        return data.removed + data.spared

    def part_of(self, experiment: Experiment) -> Any:
        return experiment.plan.removals

    def placed_in(self, experiment: Experiment, at: Binomial) -> Experiment:
        # Where no draw took place there is no estimate, and nobody was removed.
        plans: Any = experiment.plan
        law = jax.tree.map(jnp.nan_to_num, at)
        return experiment._replace(plan=plans.with_each(lambda plan: with_removals(plan, law)))

    @property
    def is_elementary(self) -> bool:
        return True

    def solve(self, data: Draws) -> Solution:
        trials = self.events(data)
        p = data.removed / trials
        variance = jnp.where(data.removed * data.spared > 0, p * (1 - p) / trials, jnp.nan)
        status = first_cause((data.failures == 0, Status.NO_FAILURES), (trials == 0, Status.UNDEFINED))
        return Solution({"p": p}, variance[None, None], status)

    def tosses(self, data: Draws) -> tuple[Array, Array]:
        return data.removed, data.spared
