"""Thresholds: a peak inside, one on the boundary, and none."""

import pickle

import cloudpickle
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import jaxcens as jc
from tests.studies.examples import assert_near, figure

PEAKED = stats.weibull_min(3, 50, 40).rvs(80, random_state=5)
STEEP = stats.weibull_min(0.6, 5, 2).rvs(30, random_state=5)
CAREFUL = {"xatol": 1e-8, "fatol": 1e-12, "maxfev": 5000}


class ThreeParameter(jc.Family):
    shape: jc.Positive
    scale: jc.Positive
    location: jc.Threshold

    def cdf(self, t):
        return 1 - jnp.exp(-(((t - self.location) / self.scale) ** self.shape))


def scipy_peak(distribution, start):
    def depth(values):
        return -distribution.logpdf(PEAKED, *values).sum()

    return optimize.minimize(depth, start, method="Nelder-Mead", options=CAREFUL)


@pytest.mark.parametrize(("family", "name"), [("weibull", "threshold"), (ThreeParameter, "location")])
def test_the_mle_is_the_peak_inside(family, name):
    best = scipy_peak(stats.weibull_min, [3, 50, 40])
    result = jc.fit(PEAKED, family, threshold=True, targets=["shape", name, "scale", "mean"], intervals=[])
    expected = [*best.x, stats.weibull_min(*best.x).mean()]
    np.testing.assert_allclose(result.summary.estimate, expected, rtol=1e-5)
    assert result.log_likelihood == pytest.approx(-best.fun, abs=1e-8)


def test_a_peak_inside_stands_though_the_likelihood_has_no_bound():
    best = scipy_peak(stats.lognorm, [0.1, -30, 110])
    result = jc.fit(PEAKED, "lognormal", threshold=True, intervals=[])
    assert result.log_likelihood == pytest.approx(-best.fun, abs=1e-6)


def test_the_exponentials_is_the_first_failure():
    removed = np.resize([2, 0, 1], 30)
    times = np.sort(STEEP)
    result = jc.fit(
        times, "exponential", threshold=True, plan={"removals": removed}, intervals=["wald", "percentile"]
    )
    rows = result.summary.set_index(["target", "method"])
    rate = 30 / np.sum((1 + removed) * (times - times[0]))
    assert rows.estimate["threshold", "mle"] == times[0]
    assert rows.estimate["rate", "mle"] == pytest.approx(rate)
    assert rows.status["rate", "wald"] == rows.status["threshold", "wald"] == "undefined"
    # A resample's rate is 2m·rate/χ²(2m − 2). The allowance is four errors of a quantile of 1,000.
    ends = rows.loc[("rate", "percentile"), ["lower", "upper"]].to_numpy(float)
    np.testing.assert_allclose(stats.chi2(58).sf(60 * rate / ends), [0.025, 0.975], atol=0.02)


def test_with_no_peak_and_no_bound_mps_is_proposed_and_exists():
    result = jc.fit(STEEP, "weibull", threshold=True, estimators=["mle", "mps"], intervals=[])
    assert result.status == "no_finite_mle" and "mps" in " ".join(result.notes)

    def depth(values):
        return -np.log(np.diff([0, *stats.weibull_min.cdf(np.sort(STEEP), *values), 1]) + 1e-300).sum()

    start = [0.6, STEEP.min() - 0.01, 2]
    best = optimize.minimize(depth, start, method="Nelder-Mead", options=CAREFUL).x
    spacings = result.summary.query("method == 'mps'").set_index("target").estimate
    np.testing.assert_allclose(spacings[["shape", "threshold", "scale"]], best, rtol=1e-4)


def test_a_known_threshold_is_the_plain_fit_of_the_shifted_times():
    held = jc.fit(PEAKED, "weibull", threshold=True, known={"threshold": 45}).summary
    plain = jc.fit(PEAKED - 45, "weibull").summary
    np.testing.assert_allclose(held[["estimate", "lower"]], plain[["estimate", "lower"]], rtol=1e-6)


def test_a_posterior_keeps_the_threshold_below_the_first_failure():
    result = jc.fit(
        STEEP,
        "exponential",
        threshold=True,
        known={"rate": 0.4},
        priors={"threshold": "uniform(0, 20)"},
        estimators=["squared"],
        engine="quadrature",
    )
    gap = stats.truncexpon(STEEP.min() * 12, scale=1 / 12)
    assert result.summary.estimate[0] == pytest.approx(STEEP.min() - gap.mean(), rel=1e-6)
    assert result.summary.lower[1] == pytest.approx(STEEP.min() - gap.ppf(0.975), rel=1e-4)


@pytest.mark.parametrize("compiled", [False, pytest.param(True, marks=pytest.mark.extended)])
def test_a_study_of_the_two_parameter_exponential(request, compiled):
    if compiled:
        request.getfixturevalue("all_compiled")
    results = jc.run(
        jc.Study(
            replications=1500,
            lifetime={"family": "exponential", "threshold": True, "truth": {"rate": 2, "threshold": 3}},
            plans={"n": 10, "m": 8, "removals": "first"},
            measure={"intervals": []},
        )
    )
    assert_near(figure(results, "threshold", "mle", "bias"), 1 / 20, 1 / 20)
    rate = stats.invgamma(7, scale=16)
    assert_near(figure(results, "rate", "mle", "mean"), rate.mean(), rate.std())


def test_a_shifted_family_travels_to_a_worker():
    life = jc.fit(PEAKED, "weibull", threshold=True, intervals=[]).lifetime
    twin = stats.weibull_min(life.shape, life.threshold, life.scale)
    np.testing.assert_allclose(cloudpickle.loads(cloudpickle.dumps(life)).cdf(PEAKED), twin.cdf(PEAKED))


def test_a_threshold_must_be_a_shift_and_takes_no_stress():
    class Stretched(ThreeParameter):
        def cdf(self, t):
            return 1 - jnp.exp(-(((t - 2 * self.location) / self.scale) ** self.shape))

    with pytest.raises(jc.InputError, match="no shift of time"):
        jc.check_family(Stretched)
    with pytest.raises(jc.InputError, match="does not go with stress"):
        jc.model(ThreeParameter, stress={"v": "power(1)"})


def test_a_fit_with_a_threshold_is_pickled():
    times = np.array([3.1, 5.8, 7.4, 9.9, 12.6])
    fit = pickle.loads(pickle.dumps(jc.fit(times, "exponential", threshold=True, intervals=[])))
    assert fit.lifetime.quantile(0.5) == pytest.approx(3.1 + np.log(2) * (times.mean() - 3.1))
