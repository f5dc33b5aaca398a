"""Two independent pivots of a progressive Type-II sample give an exact region (Wu, 2002)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import jaxcens as jc

LEVEL = 0.95
TAILS = (1 + np.array([-1, 1]) * LEVEL**0.5) / 2
SHAPES = np.geomspace(0.05, 50, 400)


def total(sample: Any, shape: Any) -> jax.Array:
    return (1 + sample.censored) @ sample.time**shape


def shape_pivot(sample: Any, shape: Any) -> jax.Array:
    """It rises with the shape. At the true one it is F(2m − 2, 2)."""
    first = jnp.sum(1 + sample.censored) * sample.time[0] ** shape
    return (total(sample, shape) / first - 1) / (len(sample.time) - 1)


def quantiles(sample: Any) -> tuple[np.ndarray, np.ndarray]:
    """Those of the shape's pivot, and of 2·total/scale^shape, which is χ²(2m)."""
    m = len(sample.time)
    return stats.f.ppf(TAILS, 2 * m - 2, 2), stats.chi2.ppf(TAILS, 2 * m)


@jc.statistic
def exact_covers(test: Any, truth: Any) -> jax.Array:
    scale_pivot = 2 * total(test.sample, truth.shape) / truth.scale**truth.shape
    pivots = jnp.array([shape_pivot(test.sample, truth.shape), scale_pivot])
    low, high = np.transpose(quantiles(test.sample))
    return jnp.all((low < pivots) & (pivots < high))


@jc.statistic
def exact_area(test: Any, truth: Any) -> jax.Array:
    of_the_shape, of_the_scale = quantiles(test.sample)
    pivots = jax.vmap(lambda shape: shape_pivot(test.sample, shape))(SHAPES)
    ends = jnp.interp(np.log(of_the_shape), jnp.log(pivots), SHAPES, left=jnp.nan, right=jnp.nan)

    def width(shape: jax.Array) -> jax.Array:
        largest, smallest = (2 * total(test.sample, shape) / of_the_scale) ** (1 / shape)
        return largest - smallest

    shapes = jnp.geomspace(ends[0], ends[1], 100)
    return jnp.trapezoid(jax.vmap(width)(shapes), shapes)


@jc.statistic
def likelihood_covers(test: Any, truth: Any) -> jax.Array:
    fall = test.mle.log_likelihood - jc.log_likelihood(truth, test.sample)
    return 2 * fall < stats.chi2.ppf(LEVEL, 2)
