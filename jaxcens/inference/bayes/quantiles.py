"""Posterior quantiles of a target."""

import functools
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import Number
from jaxcens.backend.cpu_hints import lane_by_lane
from jaxcens.errors import InputError
from jaxcens.inference.bayes.grid_cdf import grid_quantile
from jaxcens.inference.bayes.posterior import Posterior
from jaxcens.inference.bayes.predictive import predictive_quantiles, predictive_shortest
from jaxcens.inference.bayes.weighted_quantiles import Ordered
from jaxcens.inference.prediction.targets import Prediction
from jaxcens.inference.shortest import implicit_shortest_ends, shortest_ends
from jaxcens.inference.targets import Target
from jaxcens.numerics.own_derivatives import moving_as, with_no_derivative_in
from jaxcens.numerics.sorting import sample_quantile, sort
from jaxcens.numerics.status import Status, first_cause

Quantile = Callable[[Array], Array]

_MOST_MASS_WITHOUT_A_VALUE = 1e-4


def sorted_draws(posterior: Posterior, target: Target) -> Array:
    return sort(jnp.broadcast_to(target(posterior.model), posterior.log_weight.shape).ravel())


def _ordered(posterior: Posterior, target: Target) -> Ordered:
    values = jnp.broadcast_to(target(posterior.model), posterior.log_weight.shape)
    return Ordered.of(values.ravel(), posterior.about(target).log_weight.ravel())


def status_for(posterior: Posterior, target: Target) -> Array:
    """A user's function has no quantiles if it has no value on a part of the posterior that counts."""
    posterior = posterior.about(target)
    if target.kind != "function":
        return posterior.status
    lost = jnp.sum(jnp.where(jnp.isnan(target(posterior.model)), jnp.exp(posterior.log_weight), 0))
    return first_cause(posterior.status, (lost > _MOST_MASS_WITHOUT_A_VALUE, Status.UNDEFINED))


def _conjugate_parameter(posterior: Posterior, target: Target) -> str | None:
    """The one free parameter that a named target reads, if its posterior has a closed form."""
    if not posterior.laws or target.kind not in ("parameter", "hazard", "reliability", "quantile", "mean"):
        return None
    read = list(posterior.laws if len(posterior.laws) == 1 else posterior.laws.keys() & target.reads())
    return read[0] if len(read) == 1 else None


def quantile_function(posterior: Posterior, target: Target) -> Quantile:
    if (name := _conjugate_parameter(posterior, target)) is None:
        if posterior.is_a_grid:
            return grid_quantile(posterior, target)
        if posterior.factors is not None:
            return _ordered(posterior, target).quantile
        return partial(sample_quantile, sorted_draws(posterior, target))

    # Such a target is monotone in the parameter. Reliability and times fall as it rises.
    def quantile(q: Array) -> Array:
        value = posterior.laws[name].quantile(q if target.kind in ("parameter", "hazard") else 1 - q)
        return target(posterior.model.replace(**{name: value})) + jnp.zeros_like(q)

    return quantile


def checked_derivative(ends: Any, posterior: Posterior, target: Target) -> Any:
    """Quantiles of weighted points move by small jumps, unless the target has a closed form."""
    if posterior.is_a_grid or _conjugate_parameter(posterior, target) is not None:
        return ends
    message = "This interval has no derivative, since it comes from points. Use quadrature, or a closed form."
    return with_no_derivative_in(posterior, ends, message)


def moving_shortest(ends: Array, posterior: Posterior, target: Target, level: Number) -> Array:
    """The ends of a shortest interval, with their derivatives."""
    if isinstance(target, Prediction):
        message = "A prediction's HPD interval has no derivative. Use credible_interval."
        return with_no_derivative_in((posterior, target, level), ends, message)
    if not (posterior.is_a_grid or _conjugate_parameter(posterior, target)):
        message = "This HPD interval has no derivative, since it comes from points. Use quadrature."
        return with_no_derivative_in((posterior, target, level), ends, message)
    return moving_as(ends, _implicit_ends, posterior, target, level)


@jax.jit
def _implicit_ends(posterior: Posterior, target: Target, level: Number) -> Array:
    fixed = quantile_function(*lax.stop_gradient((posterior, target)))
    return implicit_shortest_ends(quantile_function(posterior, target), fixed, level)


def over_the_grid(function: Callable[..., Any], posterior: Posterior, *arguments: Any) -> Any:
    """`function(posterior, *arguments)` on the full number of nodes. It sweeps them again and again."""

    def on_every_node(posterior: Posterior, *arguments: Any) -> Any:
        return function(posterior.refined(), *arguments)

    fills_the_cache = not posterior.is_a_grid or len(posterior.free) > 1
    return (lane_by_lane(on_every_node) if fills_the_cache else on_every_node)(posterior, *arguments)


@functools.singledispatch
def quantiles(target: Target, posterior: Posterior, q: Array) -> tuple[Array, Array]:
    """The target's quantiles, and their status."""

    def found(fine: Posterior, target: Target, q: Array) -> tuple[Array, Array]:
        return quantile_function(fine, target)(q), status_for(fine, target)

    return over_the_grid(found, posterior, target, q)


def _shortest_span(ordered: Array, level: Number) -> tuple[Array, Array]:
    span = jnp.clip(jnp.round(level * ordered.size), 1, ordered.size - 1).astype(int)
    ahead = jnp.arange(ordered.size) + span
    first = jnp.nanargmin(ordered.at[ahead].get(mode="fill", fill_value=jnp.nan) - ordered)
    return ordered[first], ordered[first + span]


@functools.singledispatch
def shortest(target: Target, posterior: Posterior, level: Number) -> tuple[Any, Array]:
    """The two ends of the target's shortest interval, and their status."""

    def found(fine: Posterior, target: Target, level: Number) -> tuple[Any, Array]:
        if fine.is_a_grid or _conjugate_parameter(fine, target) is not None:
            return shortest_ends(quantile_function(fine, target), level), status_for(fine, target)
        if fine.factors is not None:
            return _ordered(fine, target).shortest(level), status_for(fine, target)
        return _shortest_span(sorted_draws(fine, target), level), status_for(fine, target)

    return over_the_grid(found, posterior, target, level)


quantiles.register(Prediction, predictive_quantiles)
shortest.register(Prediction, predictive_shortest)


def check_whole(posterior: object, wanted: str) -> None:
    if not isinstance(posterior, Posterior):
        raise InputError(
            f"{wanted} needs the whole posterior, and this engine approximates only its expectations. "
            "Use quadrature, importance, nuts or gibbs."
        )
