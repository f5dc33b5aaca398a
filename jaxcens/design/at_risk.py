"""The number of groups at risk under removals at fixed times.

Given Nⱼ groups at risk, the failures before the next time are binomial. So the law of Nⱼ is carried from one
time to the next.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln

from jaxcens.backend.arrays import floating, largest_log
from jaxcens.censoring.removals import AtTimes
from jaxcens.numerics.logs import log1mexp
from jaxcens.numerics.small_algebra import matmul


def laws_at_risk(table: AtTimes, rises: Array, n: int) -> Array:
    """The law of the number at risk before each time, of shape (times, n + 1)."""
    counts = floating(np.arange(n + 1))
    before, after = counts[:, None], counts[None, :]
    failing = jnp.maximum(before - after, 0)
    log_ways = jnp.where(
        before >= after, gammaln(before + 1) - gammaln(after + 1) - gammaln(failing + 1), -jnp.inf
    )

    @jax.checkpoint
    def next_time(law: Array, stage: Array) -> tuple[Array, Array]:
        rise = jnp.clip(rises[stage], np.exp(-largest_log()), largest_log())
        surviving = matmul(law, jnp.exp(log_ways - after * rise + failing * log1mexp(rise)))
        left = (counts - lax.stop_gradient(table).removed(stage, counts)).astype(int)
        return jnp.zeros_like(law).at[left].add(surviving), law

    return lax.scan(next_time, floating(counts == n), jnp.arange(len(rises)))[1]
