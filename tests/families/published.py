"""Families whose formulas overflow, turn or bend, as their papers print them.

Each formula takes the module that computes it, so mpmath gives a reference from the same text.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import mpmath
from jax.scipy import special

import jaxcens as jc


class _Jax:
    exp, log, sqrt, pi, minimum, maximum = map(
        staticmethod, (jnp.exp, jnp.log, jnp.sqrt, lambda: jnp.pi, jnp.minimum, jnp.maximum)
    )
    erf, atan = staticmethod(special.erf), staticmethod(jnp.arctan)


class _Exact:
    exp, log, sqrt, pi, minimum, maximum = map(
        staticmethod, (mpmath.exp, mpmath.log, mpmath.sqrt, lambda: mpmath.pi, min, max)
    )
    erf, atan = staticmethod(mpmath.erf), staticmethod(mpmath.atan)


class Published(NamedTuple):
    """`bends` are the times between which the formula is smooth. The last is the end of its support."""

    family: Any
    stated: str
    formula: Any
    truth: dict[str, float]
    bends: tuple[Any, ...]

    @property
    def life(self):
        return self.family(**self.truth)

    def written(self, t, **changes):
        return self.formula(_Exact, mpmath.mpf(t), *map(mpmath.mpf, (self.truth | changes).values()))

    def survival(self, t, **changes):
        if self.stated == "density":
            later = [t, *(bend for bend in self.bends if bend > t)]
            return mpmath.quad(lambda t: self.written(t, **changes), later)
        value = self.written(t, **changes)
        return {"cdf": 1 - value, "survival": value, "cumulative_hazard": mpmath.exp(-value)}[self.stated]

    def moment(self, order, **changes):
        if self.stated == "density":
            return mpmath.quad(lambda t: t**order * self.written(t, **changes), [0, *self.bends])
        return mpmath.quad(lambda t: order * t ** (order - 1) * self.survival(t, **changes), [0, *self.bends])


PUBLISHED = {}


def _publish(name, stated, formula, bends, **truth):
    def method(self, t):
        return formula(_Jax, t, *self.parameters.values())

    ranges = {key: jc.Probability if key == "share" else jc.Positive for key in truth}
    family = type(name, (jc.Family,), {"__annotations__": ranges, stated: method})
    PUBLISHED[name] = Published(family, stated, formula, truth, bends)


def _lognormal(x, t, median, sigma):
    return (1 + x.erf(x.log(t / median) / (sigma * x.sqrt(2.0)))) / 2


_publish(
    "Xgamma",
    "survival",
    lambda x, t, a: (1 + a + a * t + a**2 * t**2 / 2) / (1 + a) * x.exp(-a * t),
    (1, 10, 100),
    a=1.2,
)
_publish(
    "Akash",
    "cdf",
    lambda x, t, a: 1 - (1 + a * t * (a * t + 2) / (a**2 + 2)) * x.exp(-a * t),
    (1e3, 1e4, 1e5),
    a=1e-3,
)
_publish(
    "Sujatha",
    "density",
    lambda x, t, a: a**3 / (a**2 + a + 2) * (1 + t + t**2) * x.exp(-a * t),
    (1, 10, 200),
    a=0.7,
)
_publish(
    "Rama",
    "cdf",
    lambda x, t, a: 1 - (1 + (a**3 * t**3 + 3 * a**2 * t**2 + 6 * a * t) / (a**3 + 6)) * x.exp(-a * t),
    (1, 10, 100),
    a=2.0,
)
_publish(
    "InverseGaussian",
    "density",
    lambda x, t, a, b: x.sqrt(b / (2 * x.pi() * t**3)) * x.exp(-b * (t - a) ** 2 / (2 * a**2 * t)),
    (50, 200, 1e3, 3e4),
    a=200.0,
    b=500.0,
)
_publish(
    "InverseXgamma",
    "cdf",
    lambda x, t, a: (1 + a + a / t**3 + a**2 / (2 * t**6)) / (1 + a) * x.exp(-a / t**3),
    (0.5, 1, 10, 100, mpmath.inf),
    a=0.8,
)
_publish(
    "ExponentiatedTeissier",
    "cdf",
    lambda x, t, a, b: (1 - x.exp(b * t - x.exp(b * t) + 1)) ** a,
    (1e-3, 1e-2, 0.1),
    a=0.6,
    b=50.0,
)
_publish(
    "Muth",
    "survival",
    lambda x, t, share: x.exp(share * t - (x.exp(share * t) - 1) / share),
    (1, 3, 12),
    share=0.6,
)
_publish(
    "FlexibleWeibull",
    "cdf",
    lambda x, t, a, b: 1 - x.exp(-x.exp(a * t - b / t)),
    (0.1, 1, 4, 12),
    a=0.5,
    b=1.5,
)
_publish("UnitWeibull", "cdf", lambda x, t, a, b: x.exp(-a * (-x.log(t)) ** b), (0.1, 0.5, 1), a=0.7, b=4.0)
_publish(
    "UnitLindley",
    "cdf",
    lambda x, t, a: 1 - (1 - a * t / ((1 + a) * (t - 1))) * x.exp(-a * t / (1 - t)),
    (0.5, 0.9, 0.999),
    a=1.5,
)
_publish(
    "Piecewise",
    "cumulative_hazard",
    lambda x, t, a, b: a * x.minimum(t, 500.0) + b * x.maximum(t - 500.0, 0.0),
    (500, 2e3, 3e4),
    a=0.001,
    b=0.004,
)
_publish(
    "TwoModes",
    "cdf",
    lambda x, t, share, a: share * _lognormal(x, t, a / 20, 0.4) + (1 - share) * _lognormal(x, t, a, 0.1),
    (0.05, 0.15, 0.5, 2, 3, 4, 12),
    share=0.3,
    a=3.0,
)
_publish(
    "TwoModesByDensity",
    "density",
    lambda x, t, share, a: (
        share * 2 * t * x.exp(-(t**2)) + (1 - share) * 8 * t**7 / a**8 * x.exp(-((t / a) ** 8))
    ),
    (1, 4, 15, 20, 25, 40),
    share=0.4,
    a=20.0,
)
