"""Moments as ∫ g(t)·f(t) dt, which inverts H once and not at every node. They are NaN where in doubt."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcens.backend.arrays import epsilon, floating, in_front
from jaxcens.backend.cpu_hints import fence
from jaxcens.backend.reductions import sum_down
from jaxcens.families.ends import at_inner_times
from jaxcens.numerics.roots import on_the_line

# Nodes in log time, in units of 1/(d log H/d log t) about the time at which H = 1.
_WIDTH, _STEP = 1.7, 0.115
_PLACES = np.arange(-31, 33) * _STEP
# They are densest where the density falls most steeply: above that time if log H is straight or convex, as
# the Weibull's is, and below it if log H is concave, as the Fréchet's is. Shifts are by log H one unit on.
_LOG_HAZARDS, _SHIFTS = np.array([0.7, 1.0]), np.array([-0.7, 1.8])
_OFFSETS, _LOG_CELLS = _WIDTH * np.sinh(_PLACES), np.log(_WIDTH * _STEP * np.cosh(_PLACES))
_ALTERNATING = (-1.0) ** np.arange(len(_PLACES))
# Past this H the density is nothing, though its formula may overflow there.
_NEGLIGIBLE_HAZARD = 200.0


def _log_density(life: Any, t: Array) -> Array:
    if life._by_density():
        return life.log_density(t)
    hazard, log_hazard = life._hazard_terms(t)
    return jnp.where(hazard > _NEGLIGIBLE_HAZARD, -jnp.inf, log_hazard - hazard)


class _Nodes:
    """Times as multiples of `centre`, down the first axis, and the probability that each stands for."""

    @at_inner_times()
    def __init__(self, life: Any) -> None:
        # Where the nodes stand does not change the integral, so derivatives pass through the masses alone.
        fixed = lax.stop_gradient(life)
        self.centre = fixed.inverse_cumulative_hazard(1.0)
        unit = fence(1 / (self.centre * fixed.hazard(self.centre)))
        ahead = jnp.log(fixed.cumulative_hazard(self.centre * jnp.exp(unit)))
        shift = on_the_line(jnp.nan_to_num(ahead, nan=1.0), floating(_LOG_HAZARDS), floating(_SHIFTS))
        growth = fence(unit * (fence(shift) + self._down(_OFFSETS)))
        self.multiples = fence(jnp.exp(growth))
        log_cells = jnp.log(self.centre * unit) + growth + self._down(_LOG_CELLS)
        self.masses = fence(jnp.exp(_log_density(life, fence(self.centre * self.multiples)) + log_cells))

    def _down(self, values: np.ndarray) -> Array:
        return in_front(floating(values), self.centre.ndim)

    def expected(self, values: Array) -> Array:
        """The rule must find all of the mass, agree with its two halves, and end where its terms are nil."""
        terms, tolerance = fence(self.masses * values), epsilon() ** 0.5
        total = sum_down(terms)
        is_sure = (
            (jnp.abs(sum_down(self.masses) - 1) < tolerance)
            & (jnp.abs(sum_down(terms * self._down(_ALTERNATING))) < tolerance**0.5 * total)
            & (terms[-1] < tolerance / 10 * total)
        )
        return jnp.where(is_sure, total, jnp.nan)


def quick_log_mean(life: Any) -> Array:
    nodes = _Nodes(life)
    return jnp.log(nodes.centre * nodes.expected(nodes.multiples))


def quick_deviation(life: Any) -> Array:
    nodes = _Nodes(life)
    return nodes.centre * jnp.sqrt(nodes.expected((nodes.multiples - nodes.expected(nodes.multiples)) ** 2))
