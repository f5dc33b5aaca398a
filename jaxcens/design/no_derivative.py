"""Refusing the derivatives that a simulated expectation would get wrong.

A simulation is differentiated along each of its paths. That misses whatever moves by jumps, such as the
number of failures before a time limit, and can even give the wrong sign.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxcens.backend.arrays import floating, is_traced
from jaxcens.censoring.plans import AnyPlan, as_plans
from jaxcens.censoring.removals import AtTimes, Scheme
from jaxcens.errors import InputError
from jaxcens.families.family import Family
from jaxcens.lifetimes.model import structure_of

# The settings of a plan at which each quantity jumps, and their values where they are not in use.
_UNUSED = {
    "expected_information": {"adapt_at": np.inf, "stop_at": np.inf, "run_until": 0.0},
    "expected_duration": {"adapt_at": np.inf},
}


def _is_moved(tangents: Any) -> bool:
    leaves = jax.tree.leaves(tangents, is_leaf=lambda x: isinstance(x, SymbolicZero))
    return not all(isinstance(leaf, SymbolicZero) for leaf in leaves)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _guarded(name: str, is_refused: bool, value: Array, inputs: Any, steps: Any, jumps: Array) -> Array:
    return value


@functools.partial(_guarded.defjvp, symbolic_zeros=True)
def _guarded_jvp(name: str, is_refused: bool, primals: Any, tangents: Any) -> tuple[Array, Any]:
    (value, _, _, jumps), (shift, _, steps_shift, _) = primals, tangents
    if is_refused or _is_moved(steps_shift):
        raise InputError(
            f"{name} has no derivative here: it is simulated, and this test's outcome moves by jumps. "
            "Take a finite difference, with the same key and many tests."
        )
    # Under jit a plan's settings are not known until it runs.
    return value, shift if isinstance(shift, SymbolicZero) else shift * jnp.where(jumps, jnp.nan, 1)


def with_true_derivatives(name: str, value: Array, lifetime: Family, plan: AnyPlan) -> Array:
    """The simulated `value` of the function `name`, whose derivative is an error unless it is unbiased."""
    plans, structure = as_plans(plan), structure_of(type(lifetime))
    runs = [run.plan for run in plans.runs]
    settings = [(getattr(run, key), unused) for run in runs for key, unused in _UNUSED[name].items()]
    traced = [(value, unused) for value, unused in settings if is_traced(value)]
    has_steps = any(len(batch.steps) > 1 for run in plans.runs for batch in run.batches)
    is_refused = (
        plans.pooled
        or not runs
        or any(isinstance(run.removals, AtTimes) or run.censor is not None for run in runs)
        or any(value != unused for value, unused in settings if not is_traced(value))
        or (name == "expected_information" and (len(structure.causes) > 1 or has_steps))
    )
    laws = [run.removals for run in runs if not isinstance(run.removals, Scheme)]
    jumps = jnp.any(jnp.array([value != unused for value, unused in traced], bool))
    inputs, steps = jax.tree.map(floating, ((lifetime, plan), ([value for value, _ in traced], laws)))
    return _guarded(name, bool(is_refused), value, inputs, steps, jumps)
