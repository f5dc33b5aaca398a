import jax.numpy as jnp

import jaxcens as jc


class Chen(jc.Family):
    shape: jc.Positive
    rate: jc.Positive

    def cumulative_hazard(self, t):
        return self.rate * jnp.expm1(t**self.shape)
