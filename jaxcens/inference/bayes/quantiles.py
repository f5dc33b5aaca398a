"""Posterior quantiles of a target."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import Array

from jaxcens.errors import InputError
from jaxcens.inference.bayes.grid_cdf import grid_law
from jaxcens.inference.bayes.posterior import Posterior
from jaxcens.inference.targets import Target
from jaxcens.numerics.sorting import sample_quantile, sort

Quantile = Callable[[Array], Array]


def sorted_draws(posterior: Posterior, target: Target) -> Array:
    return sort(jnp.broadcast_to(target(posterior.model), posterior.log_weight.shape).ravel())


def quantile_function(posterior: Posterior, target: Target) -> Quantile:
    if posterior.diagnostics is not None:
        return partial(sample_quantile, sorted_draws(posterior, target))
    law = posterior.law
    if law is None or target.kind == "function":
        return grid_law(posterior, target).quantile

    # Every named target is monotone in a conjugate parameter. Reliability and times fall as it rises.
    def quantile(q: Array) -> Array:
        value = law.quantile(q if target.kind in ("parameter", "hazard") else 1 - q)
        return target(posterior.model.replace(**{posterior.free[0]: value})) + jnp.zeros_like(q)

    return quantile


def check_whole(posterior: object, wanted: str) -> None:
    if not isinstance(posterior, Posterior):
        raise InputError(
            f"{wanted} needs the whole posterior, and this engine approximates only its expectations. "
            "Use quadrature, nuts or gibbs."
        )
