from typing import Any

import jax
import jax.numpy as jnp

import jaxcens as jc


@jc.estimator
def amle(test: Any, target: Any) -> jax.Array:
    """For a fixed progressive Type-II scheme. With z = (log t − μ)/σ, the likelihood equations hold exp(z).

    That is replaced by its tangent α + βz at each failure's expected place, which leaves a quadratic in σ.
    """
    y, leaving = jnp.log(test.sample.time), 1 + test.sample.censored
    m, at_risk = len(y), jnp.cumsum(leaving[::-1])[::-1]
    beta = jnp.cumsum(jnp.log1p(1 / at_risk))
    alpha = beta * (1 - jnp.log(beta))
    centre = jnp.average(y, weights=leaving * beta)
    linear = jnp.sum((y - centre) * (1 - leaving * alpha))
    squares = jnp.sum(leaving * beta * (y - centre) ** 2)
    sigma = (jnp.sqrt(linear**2 + 4 * m * squares) - linear) / (2 * m)
    mu = centre + sigma * (jnp.sum(leaving * alpha) - m) / jnp.sum(leaving * beta)
    return target(jc.Weibull(shape=1 / sigma, scale=jnp.exp(mu)))
