"""Families typed as papers print them, each beside its twin in SciPy."""

import jax.numpy as jnp
import numpy as np
from jax.scipy import special, stats as jax_stats
from scipy import stats

import jaxcens as jc


def family(name, **formulas):
    """A family with positive parameters a and b, from functions of (a, b, t)."""
    methods = {key: lambda self, t, f=f: f(self.a, self.b, t) for key, f in formulas.items()}
    return type(name, (jc.Family,), {"__annotations__": {"a": jc.Positive, "b": jc.Positive}, **methods})


class _Sine(stats.rv_continuous):
    def _cdf(self, t, a):
        return np.sin(np.pi * t / 2) ** a

    def _pdf(self, t, a):
        return a * np.pi / 2 * np.sin(np.pi * t / 2) ** (a - 1) * np.cos(np.pi * t / 2)


class _ToppLeone(stats.rv_continuous):
    def _cdf(self, t, a):
        return (2 * t - t**2) ** a

    def _pdf(self, t, a):
        return 2 * a * (1 - t) * (2 * t - t**2) ** (a - 1)


class _AlphaPower(stats.rv_continuous):
    def _sf(self, t, a):
        return a * -np.expm1(-np.log(a) * np.exp(-t)) / (a - 1)

    def _cdf(self, t, a):
        return np.expm1(-np.log(a) * np.expm1(-t)) / (a - 1)

    def _pdf(self, t, a):
        return np.log(a) / (a - 1) * a ** (-np.expm1(-t)) * np.exp(-t)


def log_beta(a, b):
    return special.gammaln(a) + special.gammaln(b) - special.gammaln(a + b)


def gamma_density(a, b, t):
    return t ** (a - 1) * jnp.exp(-t / b) / (jnp.exp(special.gammaln(a)) * b**a)


Frechet = family("Frechet", cdf=lambda a, b, t: jnp.exp(-((b / t) ** a)))
Lomax = family("Lomax", cdf=lambda a, b, t: 1 - (1 + t / b) ** -a)
LogLogistic = family("LogLogistic", cdf=lambda a, b, t: (t / b) ** a / (1 + (t / b) ** a))
Dagum = family("Dagum", cdf=lambda a, b, t: (t**a / (1 + t**a)) ** b)
BySurvival = family("BySurvival", survival=lambda a, b, t: 1 / (1 + (t / b) ** a))
ByBoth = family(
    "ByBoth",
    cdf=lambda a, b, t: 1 - jnp.exp(-((t / b) ** a)),
    survival=lambda a, b, t: jnp.exp(-((t / b) ** a)),
)
Nakagami = family("Nakagami", cdf=lambda a, b, t: special.gammainc(a, a * t**2 / b))
InverseGamma = family("InverseGamma", cdf=lambda a, b, t: special.gammaincc(a, b / t))
BetaPrime = family("BetaPrime", cdf=lambda a, b, t: special.betainc(a, b, t / (1 + t)))
ByErf = family("ByErf", cdf=lambda a, b, t: (1 + special.erf(jnp.log(t / b) / a / jnp.sqrt(2.0))) / 2)
ByNormal = family("ByNormal", cdf=lambda a, b, t: jax_stats.norm.cdf(jnp.log(t / b) / a))
AlphaPower = family("AlphaPower", cdf=lambda a, b, t: (a ** (1 - jnp.exp(-t / b)) - 1) / (a - 1))
AlphaPowerLogNormal = family(
    "AlphaPowerLogNormal", cdf=lambda a, b, t: (3 ** jax_stats.norm.cdf(jnp.log(t / b) / a) - 1) / 2
)
ToppLeone = family("ToppLeone", cdf=lambda a, b, t: (2 * t / b - (t / b) ** 2) ** a)
Sine = family("Sine", cdf=lambda a, b, t: jnp.sin(jnp.pi * t / (2 * b)) ** a)
PowerFunction = family("PowerFunction", cdf=lambda a, b, t: (t / b) ** a)
GammaDensity = family("GammaDensity", density=gamma_density)
LomaxDensity = family("LomaxDensity", density=lambda a, b, t: a / b * (1 + t / b) ** -(a + 1))
BetaDensity = family(
    "BetaDensity", density=lambda a, b, t: t ** (a - 1) * (1 - t) ** (b - 1) / jnp.exp(log_beta(a, b))
)

TWINS = {
    Frechet: lambda a, b: stats.invweibull(a, scale=b),
    Lomax: lambda a, b: stats.lomax(a, scale=b),
    LogLogistic: lambda a, b: stats.fisk(a, scale=b),
    Dagum: stats.burr,
    BySurvival: lambda a, b: stats.fisk(a, scale=b),
    ByBoth: lambda a, b: stats.weibull_min(a, scale=b),
    Nakagami: lambda a, b: stats.nakagami(a, scale=b**0.5),
    InverseGamma: lambda a, b: stats.invgamma(a, scale=b),
    BetaPrime: stats.betaprime,
    ByErf: lambda a, b: stats.lognorm(a, scale=b),
    ByNormal: lambda a, b: stats.lognorm(a, scale=b),
    AlphaPower: lambda a, b: _AlphaPower(a=0)(a, scale=b),
    ToppLeone: lambda a, b: _ToppLeone(a=0, b=1)(a, scale=b),
    Sine: lambda a, b: _Sine(a=0, b=1)(a, scale=b),
    PowerFunction: lambda a, b: stats.powerlaw(a, scale=b),
    GammaDensity: lambda a, b: stats.gamma(a, scale=b),
    LomaxDensity: lambda a, b: stats.lomax(a, scale=b),
    BetaDensity: stats.beta,
}
