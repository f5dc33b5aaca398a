import jax.numpy as jnp

import jaxcens as jc


class Piecewise(jc.Family):
    early: jc.Positive
    late: jc.Positive

    def cumulative_hazard(self, t):
        return self.early * jnp.minimum(t, 500.0) + self.late * jnp.maximum(t - 500.0, 0.0)


class Chen(jc.Family):
    shape: jc.Positive
    rate: jc.Positive

    def cdf(self, t):
        return 1 - jnp.exp(self.rate * (1 - jnp.exp(t**self.shape)))


def spread(life):
    return life.quantile(0.75) - life.quantile(0.25)


@jc.estimator
def shrunk(test, target):
    return 0.7 * target(test.mle.lifetime) + 0.3 * target(jc.Exponential(rate=1.0))


@jc.interval
def factor_two(test, target, level):
    value = target(test.mle.lifetime)
    return value / 2, value * 2
