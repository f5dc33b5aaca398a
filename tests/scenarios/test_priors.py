"""A joint prior under every engine, and the closed forms of a model."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import jaxcens as jc

TIMES = stats.weibull_min.ppf((np.arange(40) + 0.5) / 40, 1.7, scale=2)


def log_prior(life):
    return -life.shape - 8 * jnp.log(life.scale / life.shape) ** 2 - jnp.log(life.scale)


def posterior_means(log_factor=lambda shape: 0):
    shape, scale = np.meshgrid(np.linspace(0.6, 3.6, 200), np.linspace(1, 3.6, 200))
    log = stats.weibull_min.logpdf(TIMES, shape[..., None], scale=scale[..., None]).sum(-1)
    log += log_factor(shape) - shape - 8 * np.log(scale / shape) ** 2 - np.log(scale)
    return [np.sum(special.softmax(log) * x) for x in (shape, scale)]


@pytest.mark.parametrize(
    ("engine", "tolerance"),
    [
        ("quadrature", 1e-5),
        ("tierney-kadane", 2e-3),
        # It expands about the MLE, and so does less well where the prior is strong.
        ("lindley", 1e-2),
        pytest.param("gibbs", 5e-3, marks=pytest.mark.extended),
        pytest.param("auto", 5e-3, marks=pytest.mark.extended),
    ],
)
def test_a_joint_prior_under_every_engine(engine, tolerance):
    fit = jc.fit(
        TIMES, "weibull", priors={"joint": log_prior}, estimators="squared", intervals=[], engine=engine
    )
    np.testing.assert_allclose(fit.summary.estimate, posterior_means(), rtol=tolerance)


def test_a_joint_prior_multiplies_a_parameters_own(pure):
    sample, priors = (
        jc.Sample(TIMES, np.ones(40), np.zeros(40)),
        {"joint": log_prior, "shape": "inverse-gamma(30, 40)"},
    )
    posterior = pure.posterior(None, jc.Weibull, sample, priors)
    expected = posterior_means(stats.invgamma(30, scale=40).logpdf)
    assert pure.bayes_estimate(posterior, "shape").value == pytest.approx(expected[0], rel=1e-5)


def test_a_joint_prior_ends_conjugacy_and_may_be_improper():
    def estimated(function, **own):
        priors = {"joint": function} | own
        return jc.fit(
            [1.0, 3.0], "exponential", priors=priors, estimators="squared", engine="quadrature"
        ).rows[0]

    assert estimated(lambda life: -5 * life.rate, rate="gamma(2, 1)")["estimate"] == pytest.approx(0.4)
    assert estimated(lambda life: 5 * life.rate, rate="gamma(2, 1)")["status"] == "improper_posterior"
    with pytest.raises(jc.InputError, match=r"joint prior <lambda> .* no attribute 'shape'"):
        estimated(lambda life: life.shape)


def ordered(engine, times_of_y):
    """The posterior means of two rates under rate[x] < rate[y], by the engine and by SciPy."""
    samples = {"x": [1.0, 2.0], "y": times_of_y}
    priors = {
        "rate": "gamma(2, 1)",
        "joint": lambda life: jnp.where(life["x"].rate < life["y"].rate, 0, -jnp.inf),
    }
    data = jc.Samples({label: jc.Sample(times, [1, 1], [0, 0]) for label, times in samples.items()})
    fit = jc.fit(data, "exponential", priors=priors, estimators="squared", intervals=[], engine=engine)
    x, y = (stats.gamma(4, scale=1 / (1 + sum(times))) for times in samples.values())
    share = x.expect(y.sf)
    return fit.summary, [x.expect(lambda r: r * y.sf(r)) / share, y.expect(lambda r: r * x.cdf(r)) / share]


def test_a_grid_that_an_order_restriction_cuts_gives_no_number():
    assert set(ordered("quadrature", [3.0, 5.0])[0].status) == {"not_converged"}
    for engine in ("lindley", "tierney-kadane"):
        assert set(ordered(engine, [3.0, 5.0])[0].status) == {"undefined"}


@pytest.mark.extended
def test_an_order_restriction_holds_where_the_data_contradict_it():
    found, expected = ordered("gibbs", [3.0, 5.0])
    # The posterior's coefficient of variation is 0.4, and there are over 1,000 effective draws.
    np.testing.assert_allclose(found.estimate, expected, rtol=4 * 0.4 / 1000**0.5)


@pytest.mark.extended
def test_the_components_of_a_model_have_gamma_posteriors():
    causes = [*"aabcab"]
    samples = jc.Samples(jc.Sample(np.arange(1.0, 7), [1] * 6, [0, 1, 0, 0, 0, 2]), cause=causes)
    request = {
        "estimators": "squared",
        "intervals": "credible",
        "targets": ["rate[a]", "mean[b]", "share[a]"],
    }
    fit = jc.fit(samples, "exponential", priors={"rate": "gamma(2, 5)"}, **request)
    rows, tails = fit.summary.set_index(["target", "method"]), [0.025, 0.975]
    assert rows.estimate["rate[a]", "squared"] == pytest.approx(5 / 40, rel=1e-12)
    ends = rows.loc[("mean[b]", "credible"), ["lower", "upper"]].astype(float)
    np.testing.assert_allclose(ends, stats.invgamma.ppf(tails, 4, scale=40), rtol=1e-8)
    assert rows.estimate["share[a]", "squared"] == pytest.approx(
        5 / 12, abs=4.5 * stats.beta(5, 7).std() / 20_000**0.5
    )
    assert fit.posterior.draws["rate[c]"].shape == (4, 5000)


def test_a_models_grid_sums_a_large_sample_in_chunks():
    times = {"x": stats.expon.ppf((np.arange(2100) + 0.5) / 2100), "y": TIMES}
    data = jc.Samples({label: jc.Sample(t, np.ones(len(t)), np.zeros(len(t))) for label, t in times.items()})
    priors = {"rate": "gamma(2, 1)"}
    fit = jc.fit(data, "exponential", priors=priors, estimators="squared", intervals=[], engine="quadrature")
    expected = [(2 + len(t)) / (1 + t.sum()) for t in times.values()]
    np.testing.assert_allclose(fit.summary.estimate, expected, rtol=1e-6)
