"""Least squares, other bases, corrected and balanced estimates, and one-sided bounds."""

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import jaxcens as jc
from tests.studies.examples import assert_near, figure, study

# Five failures in 14 units of time on test.
SAMPLE = jc.Sample([0.5, 1.0, 1.5, 2.0, 3.0], [1] * 5, [0, 1, 0, 1, 1])


def rows_of(*arguments, **request):
    return jc.fit(*arguments, **request).summary.set_index(["target", "method"])


@pytest.mark.parametrize(
    "sample",
    [
        jc.Sample([0.3, 0.8, 0.9, 1.4, 2.2, 2.6], [1, 3, 0, 1, 2, 0], [2, 0, 4, 1, 0, 3]),
        jc.Sample([3.0, 7.0, 8.0, 12.0, 15.0], [1] * 5, [0, 0, 0, 0, 10**6]),
    ],
    ids=["ties and withdrawals", "few of a million"],
)
def test_least_squares_agrees_with_scipy(sample):
    at_risk, left, times, shares = sum(sample.failed) + sum(sample.censored), 1.0, [], []
    for time, failed, censored in zip(*sample[:3], strict=True):
        for _ in range(failed):
            left, at_risk = left * at_risk / (at_risk + 1), at_risk - 1
            times.append(time)
            shares.append(1 - left)
        at_risk -= censored

    def residuals(logs):
        return (stats.weibull_min(np.exp(logs[0]), scale=np.exp(logs[1])).cdf(times) - shares) / shares[-1]

    start = [0, np.log(times[-1] / shares[-1])]
    best = optimize.least_squares(residuals, start, xtol=1e-14, ftol=1e-14, gtol=1e-14)
    rows = rows_of(sample, "weibull", estimators=["least-squares"])
    np.testing.assert_allclose(rows.estimate, np.exp(best.x), rtol=1e-5)


def test_least_squares_has_a_standard_error_that_covers():
    plans = {"n": 300, "m": 200, "removals": "first", "group_size": 2}
    measure = {"estimators": [], "intervals": ["wald-log@least-squares"], "level": 0.8}
    results = jc.run(study(replications=3000, plans=plans, measure=measure))
    assert_near(figure(results, "rate", "wald-log@least-squares", "coverage"), 0.8, 0.4)


def test_methods_on_the_product_of_spacings():
    def negative_spacings(rate):
        survival = np.exp(-rate * np.array(SAMPLE.time))
        return -np.log(-np.diff([1, *survival, 0])).sum() - np.log(survival) @ SAMPLE.censored

    best = optimize.minimize_scalar(negative_spacings, bounds=(0.1, 1), options={"xatol": 1e-10}).x
    curvature = np.diff([negative_spacings(best + h) for h in (-1e-4, 0, 1e-4)], 2)[0] / 1e-8
    request = {"estimators": ["bootstrap@mps", "bias-corrected@mps"], "intervals": ["wald@mps"]}
    rows = rows_of(SAMPLE, "exponential", **request, resamples=4000).loc["rate"]
    assert rows.upper["wald@mps"] == pytest.approx(best + 1.959964 / curvature**0.5, rel=1e-5)
    plan = jc.Plan(removals=SAMPLE.censored)
    again = jc.replicate(
        jax.random.key(1),
        lambda key: jc.mps(jc.Exponential, jc.simulate(key, jc.Exponential(best), plan)).lifetime.rate,
        40_000,
    )
    assert rows.estimate["bootstrap@mps"] == pytest.approx(again.mean(), abs=4.5 * again.std() / 3600**0.5)
    assert rows.estimate.sum() == pytest.approx(2 * best, rel=1e-6)


def test_bias_corrected_and_balanced():
    estimators = ["bias-corrected", "balanced(0.25)", "balanced(0.25)@lindley"]
    request = {"priors": {"rate": "gamma(3, 2)"}, "estimators": estimators, "resamples": 4000}
    corrected, balanced, by_lindley = rows_of(SAMPLE, "exponential", **request).estimate
    mle = 5 / 14
    resampled = stats.invgamma(5, scale=5 * mle)
    assert corrected == pytest.approx(2 * mle - resampled.mean(), abs=4.5 * resampled.std() / 4000**0.5)
    assert balanced == pytest.approx(0.25 * mle + 0.75 * 8 / 16)
    assert by_lindley == pytest.approx(mle + 0.75 * mle * (3 - 2 * mle) / 5)


def test_a_one_sided_bound_takes_the_whole_risk_on_one_side():
    request = {"priors": {"rate": "gamma(3, 2)"}, "estimators": [], "level": 0.9}
    request |= {"targets": ["rate", "reliability(1)"], "intervals": ["exact", "wald", "hpd"]}
    result = jc.fit(SAMPLE, "exponential", side="upper", **request)
    upper, lower = result.summary, jc.fit(SAMPLE, "exponential", side="lower", **request).summary
    bounds = [
        stats.chi2(10).ppf(0.9) / 28,
        5 / 14 * (1 + stats.norm.ppf(0.9) / 5**0.5),
        stats.gamma(8).ppf(0.9) / 16,
    ]
    np.testing.assert_allclose(upper.upper[:3], bounds)
    np.testing.assert_allclose(lower.lower[[3, 5]], np.exp(-np.array(bounds)[[0, 2]]))
    assert upper.lower.tolist() == [0] * 6
    assert lower.upper.tolist() == [np.inf] * 3 + [1] * 3
    assert not [note for note in result.notes if "unbounded" in note]


def test_a_study_of_bounds_measures_the_bound():
    measure = {"estimators": [], "intervals": ["exact"], "side": "lower", "level": 0.9}
    results = jc.run(study(measure=measure))
    bound = stats.invgamma(8, scale=stats.chi2(16).ppf(0.1))
    assert_near(figure(results, "rate", "exact", "coverage", 2), 0.9, 0.3)
    assert_near(figure(results, "rate", "exact", "bound", 2), bound.mean(), bound.std())
    assert "0.9 lower bounds" in jc.report(results).decode()


@pytest.mark.parametrize(
    ("request_", "reason"),
    [
        ({"intervals": ["profile@mps"]}, "stands on its own fit"),
        ({"intervals": ["wald@gibbs"]}, "does not read a posterior"),
        ({"estimators": ["squared@least-squares"]}, "does not read the MLE"),
        ({"estimators": ["squared@lindly"]}, "Did you mean 'lindley'"),
        ({"estimators": ["absolute@lindley"]}, "whole posterior"),
        ({"intervals": ["hpd"], "engine": "tierney-kadane"}, "hpd@quadrature"),
        ({"estimators": ["balanced(2)"]}, "from 0 to 1"),
        ({"side": "left"}, "Unknown side"),
        ({"side": "lower", "level": 0.5}, "above 0.5"),
        ({"priors": {"rate": "around-truth(1)"}}, "only a study"),
    ],
)
def test_what_means_nothing_is_refused(request_, reason):
    with pytest.raises(jc.InputError, match=reason):
        jc.fit(SAMPLE, "exponential", **{"priors": {"rate": "gamma(3, 2)"}} | request_)
