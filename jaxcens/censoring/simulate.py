"""Simulating a life test."""

from typing import Any, overload

import jax
import numpy as np
from jax import Array

from jaxcens.censoring.plan import Plan
from jaxcens.censoring.plans import AnyPlan, Plans, as_plans
from jaxcens.censoring.protocol import CensoringPlan
from jaxcens.censoring.sample import Sample
from jaxcens.censoring.sampler import has_own_parameters
from jaxcens.censoring.samples import Samples
from jaxcens.families.family import Family
from jaxcens.families.parameters import check_shapes
from jaxcens.lifetimes.identity import refresh
from jaxcens.lifetimes.model import LifetimeModel

_SLOTS_AT_ONCE = 20_480


def samples_at_once(plan: CensoringPlan) -> int:
    """How many tests to simulate together where memory must stay bounded."""
    return max(_SLOTS_AT_ONCE // plan.slots, 1)


@jax.jit
def generate(key: Array, lifetime: Family, plan: CensoringPlan) -> Samples:
    return plan.generate(key, lifetime)


@overload
def simulate(key: Array, lifetime: LifetimeModel, plan: AnyPlan) -> Samples: ...  # type: ignore[overload-overlap]
@overload
def simulate(key: Array, lifetime: Family, plan: Plan) -> Sample: ...
@overload
def simulate(key: Array, lifetime: Family, plan: CensoringPlan) -> Samples: ...
def simulate(key: Array, lifetime: Family, plan: AnyPlan) -> Any:
    """Run one life test. It gives a `Sample`, or `Samples` for a `model`, `Plans` or inspections.

    With γᵢ groups of k at risk and Eᵢ standard exponential, Xᵢ = H⁻¹(Σⱼ≤ᵢ Eⱼ/(k·γⱼ)). A sample has
    m slots, or n under `run_until` and where it is pooled. Its times are differentiable in the lifetime's
    parameters. If the test waits for a failure that never comes, the survivors are censored at time inf.

    A parameter may have the shape (n,), with a value for each group. Slot i is then group i's.

    >>> import jax, jaxcens as jc
    >>> sample = jc.simulate(jax.random.key(0), jc.Weibull(1.5, 100.0), jc.Plan(removals=[2, 0, 3]))
    >>> print(sample.failed, sample.censored)
    [1. 1. 1.] [2. 0. 3.]
    """
    refresh(type(lifetime))
    plans = as_plans(plan).prepared_for(type(lifetime))
    if has_own_parameters(lifetime) and isinstance(plans, Plans):
        plans = plans.one_by_one(max(map(np.size, lifetime.parameters.values())))
        check_shapes(lifetime, plans.slots, "groups on test")
    return generate(key, lifetime, plans).as_given()
