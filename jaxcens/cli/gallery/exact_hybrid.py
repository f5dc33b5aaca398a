"""The exponential mean, when a test ends at the later of failure m and the time run_until.

The MLE's distribution is that of Childs, Chandrasekar, Balakrishnan and Kundu (2003).
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaincc
from scipy.special import comb

import jaxcens as jc

# The terms alternate in sign and sum in size to at most 3ⁿ, so a larger n loses too many digits.
LARGEST_N = 20
HALVINGS, WIDEST_LOG_RATIO = 30, 10.0


def chance_above(estimate: jax.Array, mean: jax.Array, plan: Any) -> jax.Array:
    """P(MLE > estimate): a sum of shifted gamma laws, over the d failures by run_until and k = 0, …, d."""
    d, k = np.tril_indices(plan.n + 1)
    shift, failures = (plan.n - d + k) * plan.run_until, np.maximum(d, plan.m)
    weights = (-1.0) ** k * comb(plan.n, d) * comb(d, k) * jnp.exp(-shift / mean)
    return weights @ gammaincc(1.0 * failures, jnp.maximum(failures * estimate - shift, 0) / mean)


@jc.interval
def exact_hybrid(test: Any, target: Any, level: float) -> jax.Array:
    """Each end is the mean under which the estimate is just in a tail."""
    if test.plan.n > LARGEST_N:
        raise jc.InputError(f"this formula is for n up to {LARGEST_N}")
    estimate = test.mle.lifetime.mean()

    def end(tail: jax.Array) -> jax.Array:
        def halve(step: jax.Array, mean: jax.Array) -> jax.Array:
            way = jnp.sign(tail - chance_above(estimate, mean, test.plan))
            return mean * jnp.exp(way * WIDEST_LOG_RATIO / 2.0**step)

        return target(jc.Exponential(1 / jax.lax.fori_loop(1, HALVINGS, halve, estimate)))

    return jnp.sort(jax.vmap(end)(jnp.array([1 - level, 1 + level]) / 2))
