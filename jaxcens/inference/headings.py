"""What stands in a target's place for a test, a selection or a statistic, which estimate nothing."""

import dataclasses
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxcens.backend.arrays import Number, floating
from jaxcens.censoring.samples import Samples
from jaxcens.families.parameters import REAL
from jaxcens.inference.targets import Target
from jaxcens.models.model import Experiment, Model


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Heading(Target):
    """Its value is 0, so that a result's error is the result itself."""

    @classmethod
    def named(cls, model: Model, word: str) -> Self:
        return cls(model, "heading", word, REAL)

    @property
    def name(self) -> str:
        return self.word

    def reads(self) -> set[str]:
        return set()

    def __call__(self, model: Any) -> Array:
        return floating(0)

    def log(self, model: Any) -> Array:
        return floating(-jnp.inf)

    def true_value(self, experiment: Experiment, samples: Samples, key: Array) -> Array:
        return self(experiment.lifetime)

    def points(self, model: Any) -> tuple[Array, Array, Number]:
        return self(model), self(model), 0.0
