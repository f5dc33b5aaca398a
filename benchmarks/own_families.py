"""Families as a user would write them: by one formula alone."""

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


class Frechet(jc.Family):
    shape: jc.Positive
    scale: jc.Positive

    def cdf(self, t: Array) -> Array:
        return jnp.exp(-((self.scale / t) ** self.shape))


class FrechetDensity(jc.Family):
    shape: jc.Positive
    scale: jc.Positive

    def density(self, t: Array) -> Array:
        power = (self.scale / t) ** self.shape
        return self.shape / t * power * jnp.exp(-power)


class PowerLomax(jc.Family):
    shape: jc.Positive
    power: jc.Positive
    scale: jc.Positive

    def cdf(self, t: Array) -> Array:
        return 1 - (1 + t**self.power / self.scale) ** -self.shape
