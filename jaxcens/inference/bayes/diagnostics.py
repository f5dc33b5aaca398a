"""R-hat and effective sample size, in JAX so that they run inside a study. NumPyro's cannot be traced."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

LARGEST_R_HAT, LEAST_EFFECTIVE_SIZE = 1.01, 400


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
