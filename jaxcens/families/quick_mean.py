"""The mean as ∫ t·f(t) dt, which inverts H once and not at every node. It is NaN wherever it is not sure."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcens.backend.arrays import epsilon, floating
from jaxcens.backend.cpu_hints import fence
from jaxcens.backend.reductions import sum_down
from jaxcens.families.ends import at_inner_times
from jaxcens.families.family import Family

# Nodes in log time, in units of 1/(d log H/d log t) about the time at which H = 1.
_WIDTH, _STEP = 2.5, 0.1
_PLACES = np.arange(-30, 34) * _STEP
_OFFSETS, _LOG_CELLS = _WIDTH * np.sinh(_PLACES), np.log(_WIDTH * _STEP * np.cosh(_PLACES))
_ALTERNATING = (-1.0) ** np.arange(len(_PLACES))
# Past this H the density is nothing, though its formula may overflow there.
_NEGLIGIBLE_HAZARD = 200.0


@at_inner_times()
def quick_log_mean(life: Any) -> Array:
    if type(life).log_mean is not Family.log_mean:
        return life.log_mean()
    centre = life.inverse_cumulative_hazard(1.0)
    unit = fence(1 / (centre * life.hazard(centre)))

    def down(values: np.ndarray) -> Array:
        return floating(values).reshape(-1, *[1] * centre.ndim)

    growth = fence(unit * down(_OFFSETS))
    hazard, log_hazard = life._hazard_terms(fence(centre * jnp.exp(growth)))
    log_mass = log_hazard - hazard + jnp.log(centre * unit) + growth + down(_LOG_CELLS)
    log_mass = fence(jnp.where(hazard > _NEGLIGIBLE_HAZARD, -jnp.inf, log_mass))
    terms = fence(jnp.exp(log_mass + growth))
    mean, tolerance = sum_down(terms), epsilon() ** 0.5
    # The rule must find all of the mass, agree with its two halves, and end where the terms have died away.
    is_sure = (
        (jnp.abs(sum_down(jnp.exp(log_mass)) - 1) < tolerance)
        & (jnp.abs(sum_down(terms * down(_ALTERNATING))) < tolerance**0.5 * mean)
        & (terms[-1] < tolerance / 10 * mean)
    )
    return jax.lax.select(is_sure, jnp.log(centre * mean), jnp.full_like(mean, jnp.nan))
