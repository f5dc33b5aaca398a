import jax
import jax.numpy as jnp

import jaxcens as jc


class Chen(jc.Family):
    """State `cdf`, `survival`, `density` or `cumulative_hazard`, as the paper prints it."""

    shape: jc.Positive
    rate: jc.Positive

    def cdf(self, t: jax.Array) -> jax.Array:
        return 1 - jnp.exp(self.rate * (1 - jnp.exp(t**self.shape)))
