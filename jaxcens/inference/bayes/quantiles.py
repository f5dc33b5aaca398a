"""Posterior quantiles of a target."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxcens.backend.cpu_hints import lane_by_lane
from jaxcens.errors import InputError
from jaxcens.inference.bayes.grid_cdf import grid_quantile
from jaxcens.inference.bayes.posterior import Posterior
from jaxcens.inference.bayes.predictive import predictive_quantiles
from jaxcens.inference.prediction.targets import Prediction
from jaxcens.inference.targets import Target
from jaxcens.numerics.sorting import sample_quantile, sort
from jaxcens.numerics.status import Status, first_cause

Quantile = Callable[[Array], Array]

_MOST_MASS_WITHOUT_A_VALUE = 1e-4


def sorted_draws(posterior: Posterior, target: Target) -> Array:
    return sort(jnp.broadcast_to(target(posterior.model), posterior.log_weight.shape).ravel())


def status_for(posterior: Posterior, target: Target) -> Array:
    """A user's function has no quantiles if it has no value on a part of the posterior that counts."""
    if target.kind != "function":
        return posterior.status
    lost = jnp.sum(jnp.where(jnp.isnan(target(posterior.model)), jnp.exp(posterior.log_weight), 0))
    return first_cause(posterior.status, (lost > _MOST_MASS_WITHOUT_A_VALUE, Status.UNDEFINED))


def quantile_function(posterior: Posterior, target: Target) -> Quantile:
    if posterior.diagnostics is not None:
        return partial(sample_quantile, sorted_draws(posterior, target))
    law = posterior.law
    if law is None or target.kind == "function":
        return grid_quantile(posterior, target)

    # Every named target is monotone in a conjugate parameter. Reliability and times fall as it rises.
    def quantile(q: Array) -> Array:
        value = law.quantile(q if target.kind in ("parameter", "hazard") else 1 - q)
        return target(posterior.model.replace(**{posterior.free[0]: value})) + jnp.zeros_like(q)

    return quantile


def over_the_grid(function: Callable[..., Any], posterior: Posterior, *arguments: Any) -> Any:
    """`function(posterior, *arguments)` on the full number of nodes. It sweeps them again and again."""

    def on_every_node(posterior: Posterior, *arguments: Any) -> Any:
        return function(posterior.refined(), *arguments)

    fills_the_cache = posterior.diagnostics is not None or len(posterior.free) > 1
    return (lane_by_lane(on_every_node) if fills_the_cache else on_every_node)(posterior, *arguments)


def quantiles(posterior: Posterior, target: Target, q: Array) -> tuple[Array, Array]:
    """The target's quantiles, and their status."""
    if isinstance(target, Prediction):
        return predictive_quantiles(posterior, target, q)

    def found(fine: Posterior, target: Target, q: Array) -> tuple[Array, Array]:
        return quantile_function(fine, target)(q), status_for(fine, target)

    return over_the_grid(found, posterior, target, q)


def check_whole(posterior: object, wanted: str) -> None:
    if not isinstance(posterior, Posterior):
        raise InputError(
            f"{wanted} needs the whole posterior, and this engine approximates only its expectations. "
            "Use quadrature, nuts or gibbs."
        )
