"""Derivatives through samplers and estimators, against finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest

import jaxcens as jc
from tests.families.test_own_family import OwnWeibull
from tests.references import FLUID


def check(pure, function, point, rtol=1e-5):
    """Forward and reverse mode, under jit and vmap."""
    points = np.array([point, np.multiply(point, 1.1)])
    value = pure.jit(function)
    steps = 1e-4 * np.eye(len(point))
    wanted = [[(value(x + h) - value(x - h)) / 2e-4 for h in steps] for x in points]
    for got in pure.jit(jax.vmap(lambda x: (jax.jacfwd(function)(x), jax.grad(function)(x))))(points):
        np.testing.assert_allclose(got, wanted, rtol=rtol, atol=1e-7)
    assert np.all(np.abs(wanted) > 1e-6)


@pytest.mark.parametrize("family", [jc.Weibull, OwnWeibull])
def test_simulate_path_by_path(pure, family):
    plan = jc.Plan(12, 8, "binomial(0.3)", group_size=2, stop_at=1.0)
    check(pure, lambda x: jc.simulate(jax.random.key(0), family(*x), plan).time.sum(), [1.5, 2.0])


def test_mle_in_the_data_and_in_a_known_parameter(pure):
    def b10(x):
        sample = FLUID._replace(
            time=jnp.asarray(FLUID.time).at[3].set(x[0]), censored=jnp.asarray(FLUID.censored).at[9].set(x[1])
        )
        fit = jc.mle(jc.Lomax, sample, {"shape": x[2]})
        return jc.wald_log_interval(fit, "quantile(0.1)").lower

    check(pure, b10, [1.31, 3.0, 0.5], rtol=1e-4)


def test_mle_of_a_simulated_sample_is_equivariant(pure):
    def scale(truth):
        return jc.mle(
            jc.Weibull, jc.simulate(jax.random.key(0), jc.Weibull(1.5, truth), jc.Plan(12, 8))
        ).lifetime.scale

    value, slope = pure.jit(jax.value_and_grad(scale))(2.0)
    assert slope == pytest.approx(float(value) / 2, rel=1e-7)


def test_closed_forms_in_the_prior_and_the_loss(pure):
    draws = jc.Sample([1.0], [1], [5], removed=[5], removable=[14])

    def total(x):
        rate = jc.posterior(None, jc.Exponential, FLUID, {"rate": dist.Gamma(x[0], x[1])})
        p = jc.removal_posterior(draws, dist.Beta(x[0], x[1]))
        losses = (jc.linex(x[2]), jc.entropy(x[2]), "absolute")
        return sum(
            jc.bayes_estimate(post, name, loss).value
            for post, name in ((rate, "rate"), (p, "p"))
            for loss in losses
        )

    check(pure, total, [1.5, 2.0, 0.7])


def test_quadrature_in_the_prior_and_the_loss(pure):
    def total(x):
        post = jc.posterior(
            None, jc.Lomax, FLUID, {"scale": dist.LogNormal(x[0], x[1])}, {"shape": 0.4}, nodes=200
        )
        return (
            jc.bayes_estimate(post, "reliability(2)", jc.linex(x[2])).value
            + jc.bayes_estimate(post, "scale", "absolute").value
        )

    check(pure, total, [0.3, 1.0, 0.7], rtol=1e-3)
