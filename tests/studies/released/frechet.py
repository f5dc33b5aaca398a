import jax.numpy as jnp

import jaxcens as jc


class Frechet(jc.Family):
    shape: jc.Positive

    def cdf(self, t):
        return jnp.exp(-(t**-self.shape))
