"""How far to trust chains and weighted points, in JAX so that it runs inside a study. NumPyro's cannot be
traced."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxcens.numerics.sorting import sort

LARGEST_R_HAT, LEAST_EFFECTIVE_SIZE = 1.01, 400
# Beyond this Pareto index, weights converge too slowly to be of use (Vehtari and others, 2024).
LARGEST_TAIL_INDEX = 0.7
# The variance of a result's own error, as a share of the posterior's and of the result's square.
_MOST_ADDED_VARIANCE, _MOST_RELATIVE_VARIANCE = 0.005, 0.01


class Diagnostics(NamedTuple):
    """`r_hat` and `effective_size` map each free parameter to a scalar, on its unconstrained scale."""

    r_hat: dict[str, Array]
    effective_size: dict[str, Array]
    divergences: Array

    @property
    def poor(self) -> Array:
        r_hat, size = (jnp.stack(list(values.values())) for values in self[:2])
        return ~jnp.all((r_hat < LARGEST_R_HAT) & (size > LEAST_EFFECTIVE_SIZE)) | (self.divergences > 0)


def mixing(draws: Array) -> tuple[Array, Array]:
    """Split R-hat, and the effective size by Geyer's initial monotone sequence, for (chains, draws)."""
    length = draws.shape[1] // 4 * 2
    halves = jnp.concatenate([draws[:, :length], draws[:, -length:]])
    means = halves.mean(axis=1)
    spectrum = jnp.fft.rfft(halves - means[:, None], 2 * length)
    autocovariance = jnp.fft.irfft(jnp.mean(jnp.abs(spectrum) ** 2, axis=0))[:length] / length
    within = autocovariance[0] * length / (length - 1)
    pooled = autocovariance[0] + means.var(ddof=1)
    correlation = (1 - (within - autocovariance) / pooled).at[0].set(1)
    pairs = jnp.maximum(lax.cummin(correlation.reshape(-1, 2).sum(axis=1)), 0)
    time = jnp.maximum(2 * pairs.sum() - 1, 1 / jnp.log10(halves.size))
    return jnp.sqrt(pooled / within), halves.size / time


def effective_size(log_weight: Array) -> Array:
    """Kish's 1/Σw², for normalised weights."""
    return 1 / jnp.sum(jnp.exp(2 * log_weight))


def tail_index(log_weight: Array) -> Array:
    """Hill's estimate of the Pareto index k of the largest 3·√n weights. From 1/2 on, no variance exists."""
    largest = sort(log_weight.ravel())[-3 * math.isqrt(log_weight.size) - 1 :]
    return jnp.mean(largest[1:] - largest[0])


def is_uneven(log_weight: Array) -> Array:
    log_weight = lax.stop_gradient(log_weight)
    return ~(
        (effective_size(log_weight) >= LEAST_EFFECTIVE_SIZE) & (tail_index(log_weight) < LARGEST_TAIL_INDEX)
    )


def is_imprecise(weights: Array, values: Array, tilted: Array | None = None) -> Array:
    """Whether the weighted mean of `values` is too noisy. With `tilted`, the terms weight·exp(value), it
    is the logarithm of their sum that is judged.

    Quasi-random points do far better than the independent ones that this assumes.
    """
    values = jnp.where((weights > 0) & jnp.isfinite(values), values, 0)
    deviations = values - jnp.sum(weights * values)
    allowed = _MOST_ADDED_VARIANCE * jnp.sum(weights * deviations**2)
    if tilted is None:
        return jnp.sum((weights * deviations) ** 2) > allowed
    variance, rounding = (
        jnp.sum((tilted / tilted.sum() - weights) ** 2),
        1e4 * jnp.finfo(weights.dtype).eps ** 2,
    )
    return variance > jnp.minimum(allowed, _MOST_RELATIVE_VARIANCE) + rounding
