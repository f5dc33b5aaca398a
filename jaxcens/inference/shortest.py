"""The search for the shortest interval that holds a given share of a distribution.

It moves x, the logit of the share of 1 − level that lies below the interval.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import Number, epsilon, floating
from jaxcens.numerics.own_derivatives import at_the_root

_STEPS = 7


def edge() -> float:
    return -0.35 * math.log(epsilon())


def end_shares(x: Array, level: Number) -> Array:
    """The shares below the two ends, on a new first axis."""
    return (1 - level) * jax.nn.sigmoid(x) + floating([0, level]).reshape(2, *[1] * x.ndim)


class Secant(NamedTuple):
    """The log of the ratio of the densities at the two ends, the gap, is nearly linear in x. So a few secant
    steps find its zero."""

    x: Array
    last_x: Array
    last_gap: Array

    @classmethod
    def at(cls, x: Array) -> "Secant":
        return cls(x, jnp.full_like(x, jnp.nan), jnp.full_like(x, jnp.nan))

    def after(self, slopes: Array) -> "Secant":
        """The next step, given the quantile function's slopes at the ends."""
        gap = jnp.nan_to_num(jnp.log(slopes[0] / slopes[1]))
        secant = jnp.nan_to_num((self.last_gap - gap) / (self.x - self.last_x), nan=0.8)
        return Secant(jnp.clip(self.x + gap / jnp.clip(secant, 0.1, 3), -edge(), edge()), self.x, gap)


def shortest_ends(quantile: Callable[[Array], Array], level: Number) -> Array:
    return _search(quantile, level)[0]


def implicit_shortest_ends(
    quantile: Callable[[Array], Array], fixed: Callable[[Array], Array], level: Number
) -> Array:
    """The same, with the derivatives that keep the densities at the two ends equal, or one end at its edge.

    `fixed` is the quantile function with no derivative in what it closes over.
    """
    x = _search(fixed, lax.stop_gradient(level))[1]

    def gap(moved: Array) -> Array:
        shares = end_shares(moved, level)
        slopes = jax.jvp(quantile, (shares,), (jnp.ones_like(shares),))[1]
        return jnp.where(jnp.abs(x) < edge(), jnp.log(slopes[0] / slopes[1]), moved - x)

    return quantile(end_shares(at_the_root(gap, x), level))


def _search(quantile: Callable[[Array], Array], level: Number) -> tuple[Array, Array]:
    """The shortest interval tried, and its x. The density may be highest at an edge, so both are tried.

    A grid's density is rough where the target hardly changes along its rows. So the steps are kept between
    the last points seen on either side of the zero.
    """

    # Under `vmap` a loop is traced several times, and a jitted call within it only once.
    @jax.jit
    def with_slopes(tails: Array) -> tuple[Array, Array]:
        return jax.jvp(quantile, (tails,), (jnp.ones_like(tails),))

    def step(state: tuple[Secant, Array], forced: Array) -> tuple[tuple[Secant, Array], Any]:
        secant, bracket = state
        x = jnp.where(jnp.isnan(forced), secant.x, forced)
        ends, slopes = with_slopes(end_shares(x, level))
        secant = secant.after(slopes)
        low, high = bracket = bracket.at[jnp.where(secant.last_gap > 0, 0, 1)].set(secant.last_x)
        strays = (secant.x < low) | (secant.x > high)
        return (secant._replace(x=jnp.where(strays, (low + high) / 2, secant.x)), bracket), (ends, x)

    edges = [-edge(), edge()]
    schedule = floating([math.nan] * _STEPS + edges)
    ends, places = lax.scan(step, (Secant.at(floating(0)), floating(edges)), schedule)[1]
    best = jnp.nanargmin(ends[:, 1] - ends[:, 0])
    return ends[best], places[best]
