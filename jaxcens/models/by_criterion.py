"""A model with another function of the ordered failures in place of its likelihood, for a posterior."""

import dataclasses
from collections.abc import Callable, Container
from typing import Any

import jax
from jax import Array

from jaxcens.backend.arrays import Number, PyTree, axes_of, in_front
from jaxcens.censoring.samples import Samples
from jaxcens.families.family import Known
from jaxcens.models.grid_sums import in_slices
from jaxcens.models.model import Experiment, Model, ModelOfTimes


@dataclasses.dataclass(frozen=True)
class ByCriterion(Model):
    """`value(inner, at, data)` is lanewise. It has none of the likelihood's shortcuts."""

    inner: ModelOfTimes
    value: Callable[[Any, Any, PyTree], Array]

    def observe(self, samples: Samples) -> PyTree:
        return self.inner.observe(samples)

    def log_likelihood(self, at: Any, data: PyTree) -> Array:
        return self.value(self.inner, at, data)

    def log_likelihood_at_each(self, at: Any, data: PyTree) -> Array:
        def at_once(at: Any) -> Array:
            return self.log_likelihood(at, jax.tree.map(lambda x: in_front(x, axes_of(at)), data))

        return in_slices(at_once, at, max(map(len, jax.tree.leaves(data))))

    def guess(self, known: Known, data: PyTree) -> dict[str, Array]:
        return self.inner.guess(known, data)

    def events(self, data: PyTree) -> Array:
        return self.inner.events(data)

    def part_of(self, experiment: Experiment) -> Any:
        return self.inner.part_of(experiment)

    def placed_in(self, experiment: Experiment, at: Any) -> Experiment:
        return self.inner.placed_in(experiment, at)

    def time_unit(self, data: PyTree) -> Number:
        return self.inner.time_unit(data)

    def flaw(self, data: PyTree) -> Array:
        return self.inner.flaw(data)

    def may_spike(self, data: PyTree) -> Array:
        return self.inner.may_spike(data)

    @property
    def has_mixtures(self) -> bool:
        return self.inner.has_mixtures

    def in_order(self, values: Known, known: Container[str]) -> dict[str, Array]:
        return self.inner.in_order(values, known)
