import jax
import jax.numpy as jnp
import numpy as np
import numpyro.diagnostics
import numpyro.distributions as dist
import pytest
from scipy import integrate, optimize, special, stats

import jaxcens as jc
from tests.references import FLUID, scipy_log_likelihood

GAMMAS = {"shape": "gamma(1, 2)", "scale": "gamma(1, 2)"}
EXPOSURE = float(FLUID.time @ (FLUID.failed + FLUID.censored))
DRAWS = jc.Sample([1.0, 2.0], [1, 1], [5, 9], removed=[5, 0], removable=[14, 0])
NO_FAILURES = jc.Sample(np.full(10, 2.0), np.zeros(10), np.ones(10))


def dense_lomax_posterior(log_prior):
    """The posterior on a plain, very fine grid."""
    shape, scale = np.meshgrid(np.geomspace(1e-2, 30, 1500), np.geomspace(1e-4, 200, 1500))
    logs = np.log1p(FLUID.time / scale[:, :1])
    log_likelihood = (
        10 * np.log(shape / scale) - logs.sum(1)[:, None] - shape * (logs @ (1 + FLUID.censored))[:, None]
    )
    weights = np.exp(log_likelihood + log_prior(shape, scale)) * shape * scale
    return shape, scale, weights / weights.sum()


@pytest.fixture(scope="module")
def dense():
    return dense_lomax_posterior(lambda shape, scale: -2 * shape - 2 * scale)


@pytest.fixture(scope="module")
def lomax(pure):
    return pure.posterior(None, jc.Lomax, FLUID, GAMMAS, nodes=40)


def test_quadrature_of_any_target_agrees_with_a_dense_grid(pure, dense, lomax):
    shape, scale, weights = dense
    for target, values in {"scale": scale, "reliability(5)": (1 + 5 / scale) ** -shape}.items():
        assert pure.bayes_estimate(lomax, target).value == pytest.approx(np.sum(weights * values), rel=1e-6)
        order = np.argsort(values, axis=None)
        below = np.cumsum(weights.ravel()[order])

        def quantile(q, order=order, below=below, values=values):
            return np.interp(q, below, values.ravel()[order])

        np.testing.assert_allclose(
            pure.credible_interval(lomax, target)[:2],
            quantile([0.025, 0.975]),
            rtol=6e-3 if target == "scale" else 3e-4,
        )
    starts = np.linspace(1e-4, 0.0499, 2000)
    shortest = starts[np.argmin(quantile(starts + 0.95) - quantile(starts))]
    np.testing.assert_allclose(
        pure.hpd_interval(lomax, target)[:2], quantile([shortest, shortest + 0.95]), rtol=3e-3
    )


@pytest.mark.parametrize("engine", ["nuts", "gibbs"])
@pytest.mark.extended
def test_samplers_agree_with_the_grid_and_mix(dense, engine):
    post = jc.posterior(jax.random.key(0), jc.Lomax, FLUID, GAMMAS, engine=engine)
    assert not post.diagnostics.poor
    for name, values in zip(GAMMAS, dense, strict=False):
        draws, size = np.asarray(post.draws[name]), float(post.diagnostics.effective_size[name])
        assert size > 1000
        assert size == pytest.approx(numpyro.diagnostics.effective_sample_size(np.log(draws)), rel=0.1)
        assert post.diagnostics.r_hat[name] == pytest.approx(
            numpyro.diagnostics.split_gelman_rubin(np.log(draws)), abs=1e-4
        )
        assert jc.bayes_estimate(post, name).value == pytest.approx(
            np.sum(dense[2] * values), abs=4.5 * draws.std() / size**0.5
        )
    np.testing.assert_allclose(
        jc.hpd_interval(post, name)[:2], numpyro.diagnostics.hpdi(draws.ravel(), 0.95), rtol=1e-2
    )


def test_gibbs_without_a_conjugate_prior_and_its_warning():
    priors = {"shape": "uniform(0.01, 30)", "scale": "lognormal(0, 1)"}
    shape, _, weights = dense_lomax_posterior(lambda shape, scale: stats.lognorm.logpdf(scale, 1))
    post = jc.posterior(jax.random.key(0), jc.Lomax, FLUID, priors, engine="gibbs", draws=1600)
    draws, size = np.asarray(post.draws["shape"]), float(post.diagnostics.effective_size["shape"])
    assert draws.mean() == pytest.approx(np.sum(weights * shape), abs=4.5 * draws.std() / size**0.5)
    assert post.diagnostics.poor


LOSSES = {
    "squared": lambda d, g: (d - g) ** 2,
    "absolute": lambda d, g: jnp.abs(d - g),
    "logarithmic": lambda d, g: jnp.log(d / g) ** 2,
    "linex(-9)": lambda d, g: jnp.exp(-9 * (d - g)) + 9 * (d - g) - 1,
    "entropy(1.5)": lambda d, g: (d / g) ** 1.5 - 1.5 * jnp.log(d / g) - 1,
    "precautionary": lambda d, g: (d - g) ** 2 / d,
}


@pytest.fixture(scope="module")
def one_parameter(pure):
    gamma = stats.gamma(11, scale=1 / (2 + EXPOSURE))
    rate = {"rate": dist.Gamma(1.0, 2.0)}
    return [
        (pure.posterior(None, jc.Exponential, FLUID, rate, nodes=400), "rate", gamma),
        (pure.posterior(None, jc.Exponential, FLUID, rate, engine="quadrature", nodes=400), "rate", gamma),
        (pure.removal_posterior(DRAWS, "beta(1, 2)", nodes=400), "p", stats.beta(6, 11)),
    ]


@pytest.mark.parametrize("name", LOSSES)
def test_each_rule_minimises_its_loss(pure, one_parameter, name):
    for post, target, twin in one_parameter:
        truths = np.linspace(*twin.ppf([1e-15, 1 - 1e-15]), 40_001)
        weights = twin.pdf(truths) / twin.pdf(truths).sum()
        best = optimize.minimize_scalar(
            lambda d, w=weights, g=truths: float(w @ LOSSES[name](d, g)),
            bounds=twin.ppf([0.01, 0.99]),
            options={"xatol": 1e-11},
        )
        rule = pure.bayes_estimate(post, target, name)
        assert rule.value == pytest.approx(twin.median() if name == "absolute" else best.x, rel=1e-6)
        assert rule.risk == pytest.approx(best.fun, rel=1e-3 if name == "absolute" else 1e-6)
    if name != "absolute":
        np.testing.assert_allclose(pure.bayes_estimate(post, target, LOSSES[name]), rule, rtol=1e-7)


def test_intervals_of_one_parameter(pure, one_parameter):
    for post, target, twin in one_parameter:
        np.testing.assert_allclose(
            pure.credible_interval(post, target, 0.9)[:2], twin.interval(0.9), rtol=1e-6
        )
        lower, upper, _ = pure.hpd_interval(post, target)
        assert twin.cdf(upper) - twin.cdf(lower) == pytest.approx(0.95, abs=1e-6)
        assert twin.pdf(upper) == pytest.approx(twin.pdf(lower), rel=1e-3)


def test_a_mode_on_the_boundary_of_a_bounded_prior(pure):
    post = pure.posterior(None, jc.Exponential, FLUID, {"rate": "uniform(0.06, 1)"}, nodes=40)
    twin = stats.gamma(11, scale=1 / EXPOSURE)
    assert pure.bayes_estimate(post, "rate").value == pytest.approx(
        twin.expect(lb=0.06, ub=1, conditional=True), rel=1e-6
    )
    np.testing.assert_allclose(
        pure.hpd_interval(post, "rate")[:2], [0.06, twin.isf(0.05 * twin.sf(0.06))], rtol=3e-4
    )


def test_improper_posteriors_are_found_from_the_tails(pure):
    def status(family, sample, engine="auto"):
        return pure.posterior(
            None, family, sample, dict.fromkeys(family.domains, "gamma(0, 0)"), engine=engine, nodes=40
        ).status

    assert (
        status(jc.Lomax, FLUID)
        == status(jc.Exponential, NO_FAILURES, "quadrature")
        == jc.Status.IMPROPER_POSTERIOR
    )
    assert status(jc.Exponential, NO_FAILURES) == jc.Status.IMPROPER_POSTERIOR
    assert status(jc.Exponential, FLUID, "quadrature") == status(jc.LogLogistic, FLUID) == jc.Status.OK


def test_infinite_expectations_are_undefined(pure, one_parameter, lomax):
    estimate = pure.jit(
        lambda post, a, b: [jc.bayes_estimate(post, "rate", loss) for loss in (jc.linex(a), jc.entropy(b))]
    )
    for post, _, _ in one_parameter[:2]:
        assert [result.status for result in estimate(post, -0.5 * EXPOSURE, 9.0)] == [jc.Status.OK] * 2
        for result in estimate(post, -1.05 * EXPOSURE, 11.5):
            assert result.status == jc.Status.UNDEFINED
            assert np.isnan(result.value)
    assert (
        pure.bayes_estimate(lomax, "mean").status
        == pure.bayes_estimate(lomax, "scale", "linex(-2.5)").status
        == jc.Status.UNDEFINED
    )


def test_no_failures_still_has_a_posterior(pure):
    post = pure.posterior(None, jc.Lomax, NO_FAILURES, GAMMAS, nodes=40)

    def moment(order):
        return integrate.quad(lambda s: s**order * np.exp(-2 * s) / (2 + 10 * np.log1p(2 / s)), 0, np.inf)[0]

    assert pure.bayes_estimate(post, "scale").value == pytest.approx(moment(1) / moment(0), rel=1e-5)


def test_empirical_bayes_maximises_the_marginal_likelihood(pure):
    post = pure.posterior(None, jc.Lomax, FLUID, {"scale": "gamma(2, empirical)"}, {"shape": 0.4})
    scales = np.geomspace(1e-4, 300, 600)
    likelihood = np.exp([scipy_log_likelihood(stats.lomax(0.4, scale=s), FLUID) for s in scales]) * scales
    best = optimize.minimize_scalar(
        lambda r: -np.log(likelihood @ stats.gamma.pdf(scales, 2, scale=1 / r)),
        bounds=(0.01, 20),
        options={"xatol": 1e-9},
    )
    assert post.priors["scale"].rate == pytest.approx(best.x, rel=1e-5)
    closed = pure.posterior(None, jc.Exponential, FLUID, {"rate": "gamma(2, empirical)"})
    assert closed.priors["rate"].rate == pytest.approx(2 * EXPOSURE / 10)


def test_the_numpyro_model_keeps_the_far_tail():
    arguments = (jc.Exponential, jc.Sample([49.0], [0], [1]), {"rate": "flat"})
    value, slope = jax.value_and_grad(
        lambda rate: numpyro.infer.util.log_density(jc.numpyro_model, arguments, {}, {"rate": rate})[0]
    )(1.0)
    assert (value, slope) == (-49, -49)


def test_an_hpd_interval_is_the_shortest_where_a_coarse_grids_density_is_rough(pure):
    time = np.array(
        [0.418, 0.4934, 0.6008, 0.8715, 0.9059, 1.2952, 1.334, 1.4558, 1.464, 1.5343, 1.6136, 1.7244]
    )
    sample = jc.Sample(time, np.ones(12), 8.0 * (time == time[-1]))
    post = pure.posterior(
        None, jc.LogNormal, sample, {"mu": "normal(0, 2)", "sigma": "gamma(2, 2)"}, nodes=40
    )
    mu, sigma = np.linspace(-1.5, 3, 700)[:, None], np.geomspace(0.08, 4, 700)
    log_mass = sum(stats.norm.logpdf(log_time, mu, sigma) for log_time in np.log(time))
    log_mass += 8 * stats.norm.logsf(np.log(time[-1]), mu, sigma)
    log_mass += stats.norm(0, 2).logpdf(mu) + stats.gamma(2, scale=0.5).logpdf(sigma) + np.log(sigma)
    below = np.linspace(0, 0.05, 501)
    for age in (2.8, 3, 3.2):
        values = stats.norm.sf(np.log(age), mu, sigma).ravel()
        order = np.argsort(values)
        cdf = np.cumsum(special.softmax(log_mass).ravel()[order])
        lengths = np.interp(below + 0.95, cdf, values[order]) - np.interp(below, cdf, values[order])
        lower, upper, _ = pure.hpd_interval(post, f"reliability({age})")
        assert upper - lower == pytest.approx(lengths.min(), rel=5e-3)
