"""A user's file: a scheme, a prior, a test, a statistic and a target."""

import jax
import jax.numpy as jnp

import jaxcens as jc


def best_of(key, life, n, among):
    """The first failure of each of n groups, in no order."""
    times = life.quantile(jax.random.uniform(key, (n, among))).min(axis=1)
    return jc.Sample(times, jnp.ones(n), jnp.full(n, among - 1.0))


def log_prior(life):
    return -sum(jnp.log(value) ** 2 / 2 + jnp.log(value) for value in life.parameters.values())


@jc.p_value
def early(test):
    units = jnp.sum(test.sample.failed + test.sample.censored)
    return -jnp.expm1(-units * test.sample.time[0])


@jc.statistic
def gap(test, truth):
    return test.mle.lifetime.quantile(0.5) - truth.quantile(0.5)


def median(life):
    return life.quantile(0.5)
