"""Two built-in families as a user would write them: by the cumulative hazard alone."""

import jax.numpy as jnp
from jax import Array

import jaxcens as jc


class Lomax(jc.Family):
    shape: jc.Positive
    scale: jc.Positive

    def cumulative_hazard(self, t: Array) -> Array:
        return self.shape * jnp.log1p(t / self.scale)


class Weibull(jc.Family):
    shape: jc.Positive
    scale: jc.Positive

    def cumulative_hazard(self, t: Array) -> Array:
        return (t / self.scale) ** self.shape
