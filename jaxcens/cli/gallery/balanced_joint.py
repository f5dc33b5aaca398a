from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxcens as jc


def balanced_joint(key: jax.Array, life: Any, removals: list[int]) -> jc.Samples:
    """At failure i, its own sample loses Rᵢ more units and the other sample Rᵢ + 1. Their sizes stay equal.

    Each sample starts with m + ΣRᵢ units.
    """
    leaving = 1 + np.asarray(removals)
    at_risk = np.cumsum(leaving[::-1])[::-1]

    def next_failure(now: jax.Array, draws: jax.Array) -> Any:
        x, y = (
            life[label].inverse_cumulative_hazard(life[label].cumulative_hazard(now) + draw)
            for label, draw in zip("xy", draws, strict=True)
        )
        return jnp.minimum(x, y), (jnp.minimum(x, y), x < y)

    spacings = jax.random.exponential(key, (len(removals), 2)) / at_risk[:, None]
    times, is_x = jax.lax.scan(next_failure, jnp.zeros(()), spacings)[1]
    failed = {"x": 1.0 * is_x, "y": 1.0 - is_x}
    return jc.Samples({label: jc.Sample(times, own, leaving - own) for label, own in failed.items()})
