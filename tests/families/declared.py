"""Families that declare their support, typed as papers print them, each with its SciPy twin."""

import jax.numpy as jnp
from jax.numpy import exp, pi, sqrt
from scipy import stats

import jaxcens as jc


class Gaussian(jc.Family):
    mu: jc.Real
    s: jc.Positive
    support = "real"

    def density(self, t):
        return exp(-((t - self.mu) ** 2) / (2 * self.s**2)) / (self.s * sqrt(2 * pi))


class Extreme(jc.Family):
    xi: jc.Real
    mu: jc.Real
    s: jc.Positive
    support = "real"

    def cdf(self, t):
        return exp(-(jnp.maximum(1 + self.xi * (t - self.mu) / self.s, 0) ** (-1 / self.xi)))


class Laplace(jc.Family):
    mu: jc.Real
    b: jc.Positive
    support = "real"

    def cdf(self, t):
        z = (t - self.mu) / self.b
        return jnp.where(z < 0, exp(z) / 2, 1 - exp(-z) / 2)


class Power(jc.Family):
    a: jc.Positive
    b: jc.UpperEnd

    def cdf(self, t):
        return (t / self.b) ** self.a


class Uniform(jc.Family):
    a: jc.LowerEnd
    b: jc.UpperEnd

    def cdf(self, t):
        return (t - self.a) / (self.b - self.a)


class ParetoByDensity(jc.Family):
    a: jc.Positive
    k: jc.LowerEnd

    def density(self, t):
        return self.a * self.k**self.a / t ** (self.a + 1)


# Each has a lifetime, and the function that gives SciPy's distribution for any parameters.
DECLARED = {
    "normal": (jc.Normal(5000.0, 1.0), stats.norm),
    "logistic": (jc.Logistic(-40.0, 300.0), stats.logistic),
    "smallest-extreme": (jc.SmallestExtreme(-3e-3, 1e-3), stats.gumbel_l),
    "pareto": (jc.Pareto(2.5, 3000.0), lambda shape, scale: stats.pareto(shape, scale=scale)),
    "gaussian": (Gaussian(-300.0, 2.0), stats.norm),
    "extreme": (Extreme(0.2, 30.0, 2.0), lambda xi, mu, s: stats.genextreme(-xi, mu, s)),
    "power": (Power(2.0, 700.0), lambda a, b: stats.powerlaw(a, scale=b)),
    "uniform": (Uniform(100.0, 101.0), lambda a, b: stats.uniform(a, b - a)),
    "pareto-density": (ParetoByDensity(3.0, 0.02), lambda a, k: stats.pareto(a, scale=k)),
}
