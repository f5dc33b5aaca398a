import jax
import numpy as np
import pytest
from scipy import optimize, stats

import jaxcens as jc
from tests.references import FLUID, assert_within_error, scipy_log_likelihood

CUTOFF = stats.chi2.ppf(0.95, 1) / 2


@pytest.fixture(scope="module")
def weibull(pure):
    return pure.mle(jc.Weibull, FLUID)


def test_delta_method_by_hand(pure, weibull):
    shape, scale = weibull.lifetime.shape, weibull.lifetime.scale
    z = np.log(-np.log(0.9))
    value, slopes = scale * np.exp(z / shape), np.array([-z / shape**2, 1 / scale])
    log_error = np.sqrt(slopes @ weibull.covariance @ slopes)
    half = stats.norm.ppf(0.95) * log_error * np.array([-1, 1])
    np.testing.assert_allclose(
        pure.estimate(weibull, "quantile(0.1)")[:2], [value, value * log_error], rtol=1e-10
    )
    np.testing.assert_allclose(
        pure.wald_interval(weibull, "quantile(0.1)", 0.9)[:2], value * (1 + half), rtol=1e-10
    )
    np.testing.assert_allclose(
        pure.wald_log_interval(weibull, "quantile(0.1)", 0.9)[:2], value * np.exp(half), rtol=1e-10
    )


@pytest.mark.parametrize(
    ("target", "scale_of"),
    [
        ("scale", lambda g, k: g),
        ("quantile(0.1)", lambda g, k: g / (-np.log(0.9)) ** (1 / k)),
        ("reliability(5)", lambda g, k: 5 / (-np.log(g)) ** (1 / k)),
    ],
)
def test_profile_limits_lie_on_the_cutoff(pure, weibull, target, scale_of):
    interval = pure.profile_interval(weibull, FLUID, target)
    assert interval.lower < pure.estimate(weibull, target).value < interval.upper
    for end in map(float, interval[:2]):
        best = optimize.minimize_scalar(
            lambda k, end=end: -scipy_log_likelihood(stats.weibull_min(k, scale=scale_of(end, k)), FLUID),
            bounds=(0.1, 3),
            options={"xatol": 1e-9},
        )
        assert weibull.log_likelihood + best.fun == pytest.approx(CUTOFF, abs=1e-6)


def test_a_profile_that_never_falls_is_open(pure):
    sample = jc.Sample(np.array([1.0, 2, 3, 5, 7, 9, 14, 22, 35, 80]), np.ones(10), np.zeros(10))
    interval = pure.profile_interval(pure.mle(jc.Lomax, sample), sample, "scale")
    assert interval.status == jc.Status.OK
    assert 0 < interval.lower < interval.upper == np.inf


def test_profile_interval_of_p(pure):
    sample = jc.Sample([1.0, 2.0], [1, 1], [5, 9], removed=[5, 0], removable=[14, 0])
    ends = np.array(pure.profile_interval(pure.removal_mle(sample), sample, "p")[:2])
    np.testing.assert_allclose(
        stats.binom.logpmf(5, 14, 5 / 14) - stats.binom.logpmf(5, 14, ends), CUTOFF, atol=1e-6
    )


@pytest.mark.parametrize("life", [jc.BurrXII(3.0, 0.5, 1.0), jc.Weibull(2.0, 1.5)], ids=["linear", "power"])
@pytest.mark.extended
def test_umvu_is_unbiased_and_exact_intervals_cover(life):
    known = {name: value for name, value in life.parameters.items() if name != life.multiplier}
    plan = jc.Plan(15, 6, "binomial(0.3)", group_size=2, adapt_at=0.7)
    truths = {
        life.multiplier: getattr(life, life.multiplier),
        "reliability(1)": life.survival(1.0),
        "hazard(1)": life.hazard(1.0),
    }

    def one(key):
        sample = jc.simulate(key, life, plan)
        fit = jc.mle(type(life), sample, known)
        return {
            target: (jc.umvu(fit, sample, target), jc.exact_interval(fit, sample, target))
            for target in truths
        }

    for target, (unbiased, interval) in jc.replicate(jax.random.key(0), one, 40_000).items():
        assert_within_error(unbiased.value, truths[target])
        assert_within_error(interval.lower > truths[target], 0.025)
        assert_within_error(interval.upper < truths[target], 0.025)


def test_product_of_spacings_agrees_with_scipy_and_handles_ties(pure):
    time = np.array([0.5, 1.0, 1.0, 1.0, 2.5, 4.0])
    censored = np.array([1.0, 0, 0, 0, 0, 2])

    def loss(values):
        twin = stats.weibull_min(values[0], scale=values[1])
        spacings = np.diff([0, *twin.cdf(np.unique(time)), 1])
        return -(np.log(spacings).sum() + 2 * twin.logpdf(1.0) + censored @ twin.logsf(time))

    best = optimize.minimize(loss, [1, 2], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-13}).x
    for failed in ([1.0] * 6, [1.0, 3, 0, 0, 1, 1]):
        fit = pure.mps(jc.Weibull, jc.Sample(time, np.array(failed), censored))
        np.testing.assert_allclose([fit.lifetime.shape, fit.lifetime.scale], best, rtol=1e-6)


def test_bootstrap_follows_the_exponentials_exact_theory():
    count, fit = 40_000, jc.mle(jc.Exponential, FLUID)
    rate, pivot = float(fit.lifetime.rate), stats.gamma(10, scale=1 / 10)
    resamples = jc.bootstrap(
        jax.random.key(0), fit, jc.Plan(removals="3, 0*3, 3, 0*3, 3, 0", adapt_at=6), count
    )
    mean, percentile, student = jax.jit(
        lambda r: (r.mean("rate"), r.percentile_interval("rate"), r.t_interval("rate"))
    )(resamples)
    assert mean.value == pytest.approx(rate * 10 / 9, abs=4.5 * float(mean.std_error) / count**0.5)
    allowed = 4.5 * np.sqrt(0.025 * 0.975 / count)
    np.testing.assert_allclose(pivot.sf(rate / np.array(percentile[:2])), [0.025, 0.975], atol=allowed)
    np.testing.assert_allclose(pivot.cdf(np.array(student[:2]) / rate), [0.025, 0.975], atol=allowed)

    # Under a time limit a resample may have no failure, and is counted.
    limited = jc.bootstrap(jax.random.key(0), fit, jc.Plan(19, 10, stop_at=2), count)
    assert_within_error(limited.refits.status == jc.Status.NO_FAILURES, np.exp(-19 * 2 * rate))
    assert limited.missing == np.isnan(limited.refits.lifetime.rate).sum() > 0


@pytest.mark.parametrize("order", [[3, 0, 4, 1, 2], [4, 3, 2, 1, 0]])
def test_the_order_of_the_slots_does_not_matter(pure, order):
    ordered = jc.Sample(np.array([3.1, 5.8, 7.4, 9.9, 12.6]), np.ones(5), np.array([2.0, 0, 0, 1, 2]))
    shuffled = jc.Sample(*(field[order] for field in ordered[:3]))
    shapes = [pure.mps(jc.Weibull, sample).lifetime.shape for sample in (shuffled, ordered)]
    assert shapes[0] == pytest.approx(shapes[1])
    survival = np.cumprod(1 - 1 / np.array([10, 7, 6, 5, 3]))
    np.testing.assert_allclose(pure.kaplan_meier(shuffled), survival[order])
