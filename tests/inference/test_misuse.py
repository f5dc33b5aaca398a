"""Calls that look right, and must give the right value or a clear refusal."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import integrate, stats

import jaxcens as jc

# Three failures in 12 units of time on test.
SAMPLE = jc.Sample([1.0, 3.0, 4.0], [1, 1, 1], [1, 1, 0])


def test_a_batch_is_refused_outside_vmap():
    batch = jc.Sample(*(np.tile(column, (3, 1)) for column in [*SAMPLE[:3], [0] * 3, [1] * 3]))
    fits = jax.vmap(lambda sample: jc.mle(jc.Exponential, sample))(batch)
    for call in (
        lambda: jc.mle(jc.Exponential, batch),
        lambda: jc.log_likelihood(jc.Exponential(1), batch),
        lambda: jc.removal_mle(batch),
        lambda: jc.wald_interval(fits, "rate"),
    ):
        with pytest.raises(jc.InputError, match=r"jax\.vmap"):
            call()


def test_a_function_is_not_the_parameter_whose_name_it_bears():
    def rate(life):
        return 1000 * life.rate

    def p(life):
        return 2 * life.rate

    posterior = jc.posterior(None, jc.Exponential, SAMPLE, {"rate": "gamma(1, 2)"})
    assert jc.bayes_estimate(posterior, rate, "entropy(1)").value == pytest.approx(3000 / 14, rel=1e-6)
    assert jc.fit(SAMPLE, "exponential", targets=[p]).summary.estimate[0] == pytest.approx(0.5)
    with pytest.raises(jc.InputError, match="umvu covers"):
        jc.fit(SAMPLE, "exponential", targets=[rate], estimators=["umvu"])


def test_an_improper_uniform_prior_keeps_its_bounds():
    prior = dist.ImproperUniform(dist.constraints.interval(1.0, 2.0), (), ())
    first, total = (integrate.quad(lambda x, k=k: x ** (3 + k) * np.exp(-12 * x), 1, 2)[0] for k in (1, 0))
    posterior = jc.posterior(None, jc.Exponential, SAMPLE, {"rate": prior})
    assert jc.bayes_estimate(posterior, "rate").value == pytest.approx(first / total, rel=1e-6)


def test_exact_theory_stands_on_the_mle_whichever_fit_it_is_given(pure):
    fit = pure.mps(jc.Exponential, SAMPLE)
    np.testing.assert_allclose(
        pure.exact_interval(fit, SAMPLE, "rate")[:2], stats.chi2(6).ppf([0.025, 0.975]) / 24
    )
    assert pure.umvu(fit, SAMPLE, "rate").value == pytest.approx(2 / 12)


def test_a_loss_object_is_an_estimator():
    result = jc.fit(
        SAMPLE, "exponential", priors={"rate": "gamma(1, 2)"}, estimators=[jc.linex(1.0)], intervals=[]
    )
    assert result.summary.method[0] == "linex(1)"
    assert result.summary.estimate[0] == pytest.approx(4 * np.log(15 / 14))
    with pytest.raises(jc.InputError, match="Unknown estimator"):
        jc.fit(SAMPLE, "exponential", estimators=[3])
