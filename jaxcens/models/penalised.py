"""A model with a user's penalty."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxcens.backend.arrays import Number, PyTree
from jaxcens.backend.hoisting import Hoisted
from jaxcens.families.family import Known
from jaxcens.models.model import Experiment, Model


class _Data(NamedTuple):
    """`values` are the numbers that the penalty reads."""

    observed: PyTree
    values: list[Array]


@dataclasses.dataclass(frozen=True)
class Penalised(Model):
    """It observes a sample together with the penalty's values. It has none of the likelihood's shortcuts, and
    data with no failure are no obstacle, since a penalty can make a peak."""

    inner: Model
    penalty: Hoisted

    def observe(self, given: Any) -> _Data:
        return _Data(self.inner.observe(given[0]), given[1])

    def log_likelihood(self, at: Any, data: _Data) -> Array:
        return self.inner.log_likelihood(at, data.observed)

    def penalty_of(self, at: Any, values: list[Array]) -> Array:
        """Lanewise. The user's function sees one lifetime at a time."""
        parameters, structure = jax.tree.flatten(at)
        ranks = [len(x.shape) for x in self.penalty.program.in_avals[: len(values)]]
        axes = (",".join(f"v{index}a{axis}" for axis in range(rank)) for index, rank in enumerate(ranks))
        signature = ",".join([*(f"({own})" for own in axes), *["()"] * len(parameters)]) + "->()"

        def of_one(*numbers: Array) -> Array:
            return self.penalty(
                list(numbers[: len(values)]), jax.tree.unflatten(structure, numbers[len(values) :])
            )

        lanes_first = (
            jnp.moveaxis(x, -1, 0) if x.ndim > rank else x for x, rank in zip(values, ranks, strict=True)
        )
        return jnp.vectorize(of_one, signature=signature)(*lanes_first, *parameters)

    def penalised_likelihood(self, at: Any, data: _Data) -> Array:
        return self.log_likelihood(at, data) - self.penalty_of(at, data.values)

    def guess(self, known: Known, data: _Data) -> dict[str, Array]:
        guess = self.inner.guess(known, data.observed)
        is_inside = {name: jnp.isfinite(self.domains[name].unconstrain(x)) for name, x in guess.items()}
        return {name: jnp.where(is_inside[name], x, self.domains[name].middling) for name, x in guess.items()}

    def events(self, data: _Data) -> Array:
        return jnp.maximum(self.inner.events(data.observed), 1)

    def part_of(self, experiment: Experiment) -> Any:
        return self.inner.part_of(experiment)

    def placed_in(self, experiment: Experiment, at: Any) -> Experiment:
        return self.inner.placed_in(experiment, at)

    def time_unit(self, data: _Data) -> Number:
        return self.inner.time_unit(data.observed)

    def spread(self, data: _Data) -> Array:
        return self.inner.spread(data.observed)

    def flaw(self, data: _Data) -> Array:
        return self.inner.flaw(data.observed)

    def may_spike(self, data: _Data) -> Array:
        return self.inner.may_spike(data.observed)
