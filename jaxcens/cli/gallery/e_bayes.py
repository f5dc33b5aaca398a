"""E-Bayes: the Bayes estimate under the prior gamma(a, b), averaged over a hyperprior for a and b."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxcens as jc

MEAN_OF_A = 0.5  # a is uniform on (0, 1), and the estimate is linear in it
LARGEST_B = 2.0


def averaged(test: Any, target: Any, hyperprior: Callable[[np.ndarray], Any]) -> jax.Array:
    """`hyperprior(b)` is the density of b on (0, LARGEST_B), up to a constant."""
    if target.name != "rate":
        raise jc.InputError("these formulas are for the target rate")
    nodes, weights = np.polynomial.legendre.leggauss(32)
    b = LARGEST_B * (nodes + 1) / 2
    total_time = jnp.sum(test.sample.time * (test.sample.failed + test.sample.censored))
    posterior_means = (MEAN_OF_A + test.sample.failures) / (b + total_time)
    return jnp.average(posterior_means, weights=weights * hyperprior(b))


@jc.estimator
def flat(test: Any, target: Any) -> jax.Array:
    return averaged(test, target, lambda b: 1)


@jc.estimator
def falling(test: Any, target: Any) -> jax.Array:
    return averaged(test, target, lambda b: LARGEST_B - b)


@jc.estimator
def rising(test: Any, target: Any) -> jax.Array:
    return averaged(test, target, lambda b: b)
