"""What generates a cell's data. It knows nothing of how they are analysed."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxcens.backend.arrays import static
from jaxcens.backend.random_keys import fold_in, unrolled
from jaxcens.censoring.protocol import CensoringPlan
from jaxcens.censoring.samples import Samples
from jaxcens.censoring.simulate import generate
from jaxcens.families.family import Family
from jaxcens.models.catalogue import model_of
from jaxcens.numerics.random import TRUTH_KEY

# Each parameter whose truth is drawn anew for every replication, and its prior.
Drawn = tuple[tuple[str, Any], ...]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Scenario:
    """A pytree. `truth` holds the parameters that are not `drawn`."""

    truth: dict[str, float]
    plan: CensoringPlan
    family: type[Family] = static()
    drawn: Drawn = static()

    def generate(self, key: Array) -> tuple[Family, Samples]:
        """A replication's true lifetime, and its data."""
        values: dict[str, Any] = dict(self.truth)
        for name, prior in self.drawn:
            from jaxcens.inference.bayes.priors import as_prior

            position = list(self.family.domains).index(name)
            values[name] = as_prior(prior).sample(
                unrolled(fold_in(fold_in(key, jnp.uint32(TRUTH_KEY)), jnp.uint32(position)))
            )
        if self.drawn:
            drawn = {name: values[name] for name, _ in self.drawn}
            values.update(model_of(self.family).in_order(drawn, self.truth))
        lifetime = self.family(**values)
        return lifetime, generate(key, lifetime, self.plan)
