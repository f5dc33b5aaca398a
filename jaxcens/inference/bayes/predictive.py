"""The predictive distribution: a prediction's law at each of a posterior's points, mixed by their weights."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcens.backend.arrays import Number, floating, in_front
from jaxcens.backend.cpu_hints import fence, lane_by_lane
from jaxcens.inference.bayes.posterior import Posterior
from jaxcens.inference.prediction.law import Law
from jaxcens.inference.prediction.targets import Prediction
from jaxcens.numerics.status import Status, first_cause

# How far a grid's odd and even nodes may disagree, as a share of the nearer tail. The whole grid's error is
# far smaller. No tail counts as less than the second.
_DISAGREEMENT, _LEAST_TAIL = 0.05, 0.01
_LONGEST_JUMP, _NEGLIGIBLE = 0.4, 1e-6


def _weights(posterior: Posterior) -> Array:
    return fence(jnp.exp(posterior.log_weight))


def _status_at(ends: Array, law: Law, posterior: Posterior) -> Array:
    """A law can be narrower than the gaps between a grid's nodes, as it is with very many units at risk."""
    if not posterior.is_a_grid:
        return posterior.status
    weights = _weights(posterior)
    each = jnp.where(weights > 0, law.cdf(in_front(ends.ravel(), 2)), 0)
    below = jnp.sum(weights * each, axis=(1, 2))
    allowed = _DISAGREEMENT * jnp.maximum(jnp.minimum(below, 1 - below), _LEAST_TAIL)
    # The law may change fastest across the rows, along them, or along a diagonal.
    rows, nodes = np.indices(weights.shape)
    signs = floating((-1) ** np.stack([nodes, rows, rows + nodes]))[:, None]
    apart = jnp.sum(signs * weights * (each - in_front(below, 2)), axis=(2, 3))
    is_coarse = jnp.any(jnp.abs(apart) > allowed)
    if len(weights) == 1:
        # With no other rows to even it out, one jump can leave the two halves equal by chance.
        matters = weights[:, 1:] > _NEGLIGIBLE
        is_coarse |= jnp.any(matters & (jnp.abs(jnp.diff(each)) > _LONGEST_JUMP))
    return first_cause(posterior.status, (is_coarse, Status.NOT_CONVERGED))


@lane_by_lane
def predictive_quantiles(target: Prediction, posterior: Posterior, q: Array) -> tuple[Array, Array]:
    """The quantiles, and their status."""
    posterior = posterior.about(target)
    law = target.law(posterior.model)
    found = law.mixed_quantile(_weights(posterior), q)
    return found, _status_at(found, law, posterior)


@lane_by_lane
def predictive_shortest(target: Prediction, posterior: Posterior, level: Number) -> tuple[Array, Array]:
    """The two ends of the shortest interval, and their status."""
    posterior = posterior.about(target)
    law = target.law(posterior.model)
    ends = law.mixed_shortest(_weights(posterior), level)
    return ends, _status_at(ends, law, posterior)
