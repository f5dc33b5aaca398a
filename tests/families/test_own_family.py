import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import jaxcens as jc
from jaxcens.censoring.samples import as_samples
from jaxcens.inference.mle import maximum
from jaxcens.inference.strategy import Strategy
from jaxcens.models.catalogue import model_of
from tests.references import FLUID


class OwnWeibull(jc.Family):
    shape: jc.Positive
    scale: jc.Positive

    def cumulative_hazard(self, t):
        return (t / self.scale) ** self.shape


class OwnBurrX(jc.Family):
    shape: jc.Positive
    scale: jc.Positive

    def cdf(self, t):
        return (-jnp.expm1(-((t / self.scale) ** 2))) ** self.shape


class Kumaraswamy(jc.Family):
    a: jc.Positive
    b: jc.Positive

    def cdf(self, t):
        return 1 - (1 - t**self.a) ** self.b


class OwnLomax(jc.Family):
    shape: jc.Positive

    def cumulative_hazard(self, t):
        return self.shape * jnp.log1p(t)


@pytest.mark.parametrize(("own", "built_in"), [(OwnWeibull, jc.Weibull), (OwnBurrX, jc.BurrX)])
def test_rebuilt_families_give_the_built_ins_study(pure, own, built_in):
    plan = jc.Plan(n=20, m=12, removals="binomial(0.3)", stop_at=4e5)

    def results(family):
        def one(key):
            sample = jc.simulate(key, family(1.5, 2e5), plan)
            fit = maximum(model_of(family), as_samples(sample), {}, Strategy())
            return (
                sample.time,
                *jc.estimate(fit, "quantile(0.1)"),
                fit.lifetime.shape,
                family(1.5, 2e5).mean(),
            )

        keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.key(0), np.arange(64))
        return pure.jit(jax.vmap(one))(keys)

    for ours, theirs in zip(results(own), results(built_in), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=2e-6)


def test_a_rebuilt_family_gives_the_built_ins_posterior():
    @jax.jit
    def means():
        given = (FLUID, {"scale": "gamma(2, 0.5)"}, {"shape": 0.8})
        posteriors = [jc.posterior(None, family, *given) for family in (OwnWeibull, jc.Weibull)]
        return [jc.bayes_estimate(post, "scale").value for post in posteriors]

    np.testing.assert_allclose(*means(), rtol=1e-8)


@pytest.mark.parametrize(("a", "b"), [(2.0, 3.0), (0.5, 0.7), (3.0, 2.0)])
def test_a_bounded_support(a, b):
    life, shares = Kumaraswamy(a, b), np.array([0.001, 0.5, 0.999])
    jc.check_family(life)
    quantiles, mean = jax.jit(lambda life: (life.quantile(shares), life.mean()))(life)
    np.testing.assert_allclose(quantiles, (1 - (1 - shares) ** (1 / b)) ** (1 / a), rtol=1e-9)
    assert mean == pytest.approx(b * special.beta(1 + 1 / a, b), rel=1e-7)
    sample = jc.simulate(jax.random.key(1), life, jc.Plan(n=500, stop_at=1.3))
    assert sample.failures == 500
    assert stats.kstest(1 - (1 - np.asarray(sample.time) ** a) ** b, "uniform").pvalue > 1e-3


def test_mean_by_quadrature_and_implicit_derivatives():
    both = jax.jit(
        lambda shape: (OwnLomax(shape).mean(), jax.grad(lambda s: OwnLomax(s).quantile(0.5))(shape))
    )
    assert both(0.9)[0] == np.inf
    np.testing.assert_allclose(both(1.2), [5, -(2 ** (1 / 1.2)) * np.log(2) / 1.2**2], rtol=1e-7)


def _family(method, formula, **extra):
    return type("Mine", (jc.Family,), {"__annotations__": {"rate": jc.Positive}, method: formula, **extra})


@pytest.mark.parametrize(
    ("family", "advice"),
    [
        (_family("cdf", lambda self, t: jnp.exp(-self.rate * t) / 2), "monotone"),
        (_family("cumulative_hazard", lambda self, t: jnp.exp(self.rate * t)), "Subtract its value at 0"),
        (_family("cumulative_hazard", lambda self, t: -self.rate * t), "below zero"),
        (_family("cdf", lambda self, t: -jnp.expm1(-self.rate * t) / 2), "not to 1"),
        (_family("cumulative_hazard", lambda self, t: np.exp(t) * self.rate), "jax.numpy"),
        (
            _family(
                "cumulative_hazard", lambda self, t: jnp.where(t < 0, jnp.sqrt(-self.rate), self.rate * t)
            ),
            "gradient in rate is NaN",
        ),
        (_family("cumulative_hazard", lambda self, t: t), "rate has no effect"),
        (_family("cumulative_hazard", lambda self, t: t**self.rate, multiplier="rate"), "not proportional"),
        (_family("hazard", lambda self, t: t), "must define"),
    ],
)
def test_check_family_says_what_to_change(family, advice):
    with pytest.raises(jc.InputError, match=advice):
        jc.check_family(family)
