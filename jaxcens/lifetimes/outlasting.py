"""The chance that one of some independent lifetimes ends before any of some others.

The integral ∫ h·ΠS dt is cut into panels at the same few quantiles of every lifetime, so that it is smooth in
each, however much narrower one lifetime is than another. The chance of any failure in a panel is exact, and
Gauss's rule only shares it out. Where the rule misses that chance, the panel is integrated adaptively.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcens.backend.arrays import floating, largest_log
from jaxcens.backend.cpu_hints import fence
from jaxcens.backend.reductions import max_down, sum_down
from jaxcens.families.axis import common_axis
from jaxcens.families.ends import highest_hazard
from jaxcens.families.family import Family
from jaxcens.numerics.adaptive import integrate_across_lanes

_HAZARDS = np.exp([-34.0, -22.0, -14.0, -8.0, -4.5, -2.0, -0.5, 0.7, 1.7, 2.6, 3.5])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_MOST_MISSED = 2e-5


def _down(values: np.ndarray, axes: int) -> Array:
    return floating(values).reshape(-1, *[1] * axes)


def _merged(first: Array, second: Array) -> Array:
    """Two rising sequences, down the first axis, as one. Unlike a sort, this vectorises along the others."""

    def shifted(by: int) -> Array:
        low, high = (jnp.full((rows, *second.shape[1:]), jnp.inf) for rows in (by, len(first) - by))
        return jnp.concatenate([-low, second, high])

    candidates = [jnp.maximum(row, shifted(index)) for index, row in enumerate(first, 1)]
    # A row of `first` cannot come before its own place.
    indices = _down(np.arange(len(first) + len(second)), first.ndim - 1)
    allowed = (jnp.where(indices >= index, each, jnp.inf) for index, each in enumerate(candidates))
    return reduce(jnp.minimum, allowed, shifted(0))


def _log_quantiles(life: Family, axes: int) -> tuple[Array, Array]:
    """Of the units that ever fail, and whether all of them do."""
    hazards, limit = _down(_HAZARDS, axes), highest_hazard(life)[0]
    always_ends = limit > _HAZARDS[-1]
    among_failing = -jnp.log1p(jnp.expm1(-limit) * -jnp.expm1(-hazards))
    logs = fence(
        common_axis(life).place(
            life.inverse_cumulative_hazard(jnp.where(always_ends, hazards, among_failing))
        )
    )
    last = max_down(jnp.where(logs < jnp.inf, logs, -jnp.inf))
    return fence(jnp.maximum(jnp.where(logs < jnp.inf, logs, last), -largest_log())), always_ends


def _edges(lives: Sequence[Family], axes: int) -> tuple[Array, list[Array]]:
    """The panels' ends on their common axis, which is usually log time,
    and for each lifetime the first of them, before which it never ends."""
    found = [_log_quantiles(life, axes) for life in lax.stop_gradient(lives)]
    # Once any lifetime has surely ended, the outcome is decided.
    end = reduce(jnp.minimum, (jnp.where(always_ends, logs[-1], jnp.inf) for logs, always_ends in found))
    edges = reduce(lambda merged, each: _merged(each, merged), jnp.broadcast_arrays(*(x for x, _ in found)))
    return fence(jnp.minimum(edges[:-1], end)), [logs[0] for logs, _ in found]


def _adaptively(lives: list[Family], ours: int, edges: Array, firsts: list[Array], wanted: Array) -> Array:
    """In each wanted panel, the chance that one of the first `ours` lives ends, and that another does."""

    def density(place: Array, given: tuple[list[Family], list[Array], Array]) -> Array:
        lives, firsts, is_ours = given
        axis = common_axis(lives[0])
        terms = [
            x._hazard_terms(axis.time(jnp.maximum(place, first)))
            for x, first in zip(lives, firsts, strict=True)
        ]
        log_scale = axis.log_slope(place) - reduce(jnp.add, (hazard for hazard, _ in terms))
        each = [jnp.exp(log_hazard + log_scale) for _, log_hazard in terms]
        each = [
            jnp.where((place > first) & (x < jnp.inf), x, 0) for x, first in zip(each, firsts, strict=True)
        ]
        return jnp.where(is_ours > 0, sum(each[:ours]), sum(each[ours:]))

    is_ours = _down(np.array([1, 0]), edges.ndim)
    return integrate_across_lanes(density, (lives, firsts, is_ours), edges[:-1], edges[1:], wanted)


def log_odds_of_ending_first(sides: Sequence[Any]) -> Array:
    """That the first to end is on the first of two sides, and comes by the time that may follow them.

    The parameters broadcast together.
    """
    ours, others, *limits = sides
    lives, axis = [*ours, *others], common_axis(ours[0])
    edges, firsts = _edges(lives, max(map(jnp.ndim, jax.tree.leaves(sides))))
    for limit in limits:
        edges = jnp.minimum(edges, axis.place(floating(limit)))

    def from_its_first(function: Callable[[Array], Any], first: Array, place: Array) -> Any:
        """Earlier than that, a formula may underflow, and its derivatives be NaN."""
        return function(axis.time(jnp.maximum(place, first)))

    each = zip(lives, firsts, strict=True)
    reached = reduce(jnp.add, (from_its_first(life.hazard_reached_by, first, edges) for life, first in each))
    reached = fence(jnp.minimum(reached, largest_log()))
    mass = jnp.exp(-reached[:-1]) * -jnp.expm1(reached[:-1] - reached[1:])

    place = edges[:-1] + (edges[1:] - edges[:-1]) * _down((1 + _NODES) / 2, edges.ndim)
    pairs = zip(lives, firsts, strict=True)
    hazards, log_hazards = zip(
        *(from_its_first(x._hazard_terms, first, place) for x, first in pairs), strict=True
    )
    log_scale = axis.log_slope(place) - (reduce(jnp.add, hazards) - reached[:-1])

    def integral(log_hazard: Array, first: Array) -> Array:
        terms = jnp.exp(log_hazard + log_scale)
        return sum_down(
            _down(_WEIGHTS, edges.ndim) * jnp.where((place > first) & (terms < jnp.inf), terms, 0)
        )

    integrals = list(map(integral, log_hazards, firsts))
    won, lost = (sum(part, jnp.zeros_like(mass)) for part in (integrals[: len(ours)], integrals[len(ours) :]))
    unit = jnp.exp(-reached[:-1]) * (edges[1:] - edges[:-1]) / 2
    is_rough = lax.stop_gradient(jnp.abs((won + lost) * unit - mass)) > _MOST_MISSED
    refined = _adaptively(lives, len(ours), edges, firsts, is_rough)
    won, lost = jnp.where(is_rough, refined[0], won), jnp.where(is_rough, refined[1], lost)
    scale = mass / jnp.where(won + lost > 0, won + lost, 1)
    scale = jnp.where(is_rough & ~(jnp.abs(won + lost - mass) < _MOST_MISSED), jnp.nan, scale)
    for life in (life for life in lives if life._twin):
        # Under a threshold below zero, some lives have no logarithm.
        scale = jnp.where(life.quantile(0.0) < 0, jnp.nan, scale)
    # Each chance is summed by itself, and so keeps its digits when it is small. At 0 it has no derivative.
    chances = sum_down(won * scale), sum_down(lost * scale) + jnp.exp(-reached[-1])
    return jnp.subtract(*(jnp.where(x == 0, -jnp.inf, jnp.log(jnp.where(x == 0, 1, x))) for x in chances))
