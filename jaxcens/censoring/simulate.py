"""Simulating a life test."""

from typing import Any

import jax
from jax import Array

from jaxcens.censoring.plans import AnyPlan, as_plans
from jaxcens.censoring.protocol import CensoringPlan
from jaxcens.censoring.samples import Samples
from jaxcens.families.family import Family
from jaxcens.lifetimes.identity import refresh

_SLOTS_AT_ONCE = 20_480


def samples_at_once(plan: CensoringPlan) -> int:
    """How many tests to simulate together where memory must stay bounded."""
    return max(_SLOTS_AT_ONCE // plan.slots, 1)


@jax.jit
def generate(key: Array, lifetime: Family, plan: CensoringPlan) -> Samples:
    return plan.generate(key, lifetime)


def simulate(key: Array, lifetime: Family, plan: AnyPlan) -> Any:
    """Run one life test. It gives a `Sample`, or `Samples` for a `model`, `Plans` or inspections.

    With γᵢ groups of k at risk and Eᵢ standard exponential, Xᵢ = H⁻¹(Σⱼ≤ᵢ Eⱼ/(k·γⱼ)). A sample has
    m slots, or n under `run_until` and where it is pooled. Its times are differentiable in the lifetime's
    parameters. If the test waits for a failure that never comes, the survivors are censored at time inf.

    >>> import jax, jaxcens as jc
    >>> sample = jc.simulate(jax.random.key(0), jc.Weibull(1.5, 100.0), jc.Plan(removals=[2, 0, 3]))
    >>> print(sample.failed, sample.censored)
    [1. 1. 1.] [2. 0. 3.]
    """
    refresh(type(lifetime))
    return generate(key, lifetime, as_plans(plan).prepared_for(type(lifetime))).as_given()
