"""Stresses that change linearly. They turn time into R(t) = ∫₀ᵗ pace(u) du, on which steps then act."""

import dataclasses
from collections.abc import Sequence
from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import Number, floating, in_front, largest_log, static
from jaxcens.backend.reductions import sum_down
from jaxcens.lifetimes.stress import Step, Stress
from jaxcens.numerics.logs import expm1_over, log1p_over
from jaxcens.numerics.roots import increasing_root
from jaxcens.numerics.tanh_sinh import tanh_sinh


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Ramp:
    """A stress at level + rate·t, and the slope of life in it."""

    level: Number
    rate: Number
    slope: Number
    stress: Stress = static()

    def log_pace(self, t: Array) -> Array:
        return self.stress.log_pace(self.slope, self.stress.excess(self.level + self.rate * t))


def ramps_in(step: Step, stresses: Sequence[Stress], slopes: Sequence[Number]) -> tuple[Ramp, ...]:
    return tuple(
        Ramp(step.levels[stress.name], step.rates[stress.name], slope, stress)
        for stress, slope in zip(stresses, slopes, strict=True)
        if stress.name in step.rates
    )


def log_pace_of(ramps: Sequence[Ramp], t: Array) -> Array:
    return reduce(jnp.add, (ramp.log_pace(t) for ramp in ramps))


def _under_the_power_law(ramp: Ramp, t: Array) -> Array:
    """The mean pace over that at t. From a level of zero its integral may diverge, which nodes would miss."""
    power, is_from_zero = 1 - ramp.slope, ramp.level == 0
    growth = ramp.rate * t / jnp.where(is_from_zero, 1, ramp.level)
    from_above_zero = expm1_over(-power * jnp.log1p(growth)) * log1p_over(growth) * (1 + growth)
    from_zero = jnp.where(power > 0, 1 / jnp.where(power > 0, power, 1), jnp.inf)
    return jnp.where(is_from_zero, from_zero, from_above_zero)


def ramp_time(ramps: Sequence[Ramp], t: Number) -> Array:
    """R(t), which is t where there is no ramp."""
    if not ramps:
        return t
    is_inner = (t > 0) & (t < jnp.inf)
    inner = jnp.where(is_inner, t, 1)
    log_last = log_pace_of(ramps, inner)
    if len(ramps) == 1 and ramps[0].stress.law == "power":
        return jnp.where(is_inner, inner * jnp.exp(log_last) * _under_the_power_law(ramps[0], inner), t)
    nodes, weights = (in_front(floating(x), log_last.ndim) for x in tanh_sinh())
    mean_pace = sum_down(weights * jnp.exp(log_pace_of(ramps, inner * nodes))) / weights.sum()
    return jnp.where(is_inner, inner * mean_pace, t)


def time_of(ramps: Sequence[Ramp], reached: Array) -> Array:
    """The t with R(t) = `reached`, or inf if there is none."""
    if not ramps:
        return reached
    is_inner = (reached > 0) & (reached < jnp.inf)
    log_goal = jnp.log(jnp.where(is_inner, reached, 1))
    start = lax.stop_gradient(jnp.zeros_like(log_goal + log_pace_of(ramps, floating(1))))
    log_time = increasing_root(
        lambda u: jnp.log(ramp_time(ramps, jnp.exp(u))) - log_goal, start, largest_log()
    )
    return jnp.where(is_inner, jnp.exp(log_time), reached)
