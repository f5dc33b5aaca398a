"""Hypothesis tests and statistics, for one data set and in studies."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import optimize, special, stats

import jaxcens as jc
from tests.scenarios import mine
from tests.scenarios.examples import asked, assert_rate, row
from tests.studies.examples import assert_near

TIMES = np.array([0.4, 0.9, 1.1, 1.4, 1.5, 1.9, 2.2, 2.8, 3.5, 3.6])


def weibull(shape, scale):
    return stats.weibull_min.logpdf(TIMES, shape, scale=scale).sum()


def highest(function):
    return -optimize.minimize_scalar(lambda x: -function(np.exp(x)), (-1, 1), tol=1e-12).fun


def test_each_test_of_a_target_has_the_statistic_that_scipy_gives():
    tests = [
        "lr(shape=1)",
        "lr(quantile(0.1)=0.2)",
        "lr(mean=40)",
        "lr(median=1)",
        "wald(shape=1)",
        "score(shape=1)",
    ]
    fit = jc.fit(TIMES, "weibull", targets=["shape", mine.median], tests=tests)
    rows = fit.summary.query("target == 'test'")
    peak, scaled = highest(lambda k: weibull(k, np.mean(TIMES**k) ** (1 / k))), TIMES / TIMES.mean()
    scales = [
        lambda k: 0.2 / (-np.log(0.9)) ** (1 / k),
        lambda k: 40 / special.gamma(1 + 1 / k),
        lambda k: np.log(2) ** (-1 / k),
    ]
    nulls = [weibull(1, TIMES.mean()), *(highest(lambda k, of=of: weibull(k, of(k))) for of in scales)]
    wald = (fit.rows[0]["estimate"] - 1) ** 2 / fit.rows[0]["std_error"] ** 2
    logs = np.log(scaled)
    information = 10 + scaled @ logs**2 - (scaled @ logs) ** 2 / 10
    expected = [
        *(2 * (peak - null) for null in nulls),
        wald,
        (10 + logs.sum() - scaled @ logs) ** 2 / information,
    ]
    assert rows.method.tolist() == tests
    np.testing.assert_allclose(rows.statistic, expected, rtol=1e-4)
    np.testing.assert_allclose(rows.p_value, stats.chi2(1).sf(expected), rtol=1e-3)
    assert "evidence against the hypothesis" in str(fit)


def test_a_model_and_its_labels_are_tested():
    samples = jc.Samples(
        {"x": jc.Sample(TIMES[:5], [1] * 5, [0] * 5), "y": jc.Sample(TIMES[5:], [1] * 5, [0] * 5)}
    )
    fit = jc.fit(samples, "exponential", estimators=[], tests=["lr(outlasts(x, y)=0.5)"])
    expected = 20 * np.log(TIMES.mean()) - 10 * np.log(TIMES[:5].mean() * TIMES[5:].mean())
    assert fit.summary.statistic.item() == pytest.approx(expected, rel=1e-5)


def test_the_fit_tests_give_what_compare_gives():
    rows = jc.fit(TIMES, "exponential", estimators=[], tests=["ks", "ad"], resamples=199).summary
    assert rows.statistic[0] == pytest.approx(stats.kstest(TIMES, stats.expon(0, TIMES.mean()).cdf).statistic)
    assert rows.p_value[0] == pytest.approx(
        stats.goodness_of_fit(
            stats.expon, TIMES, known_params={"loc": 0}, statistic="ks", random_state=0
        ).pvalue,
        abs=0.08,
    )


def test_size_and_power_are_those_of_the_exact_law():
    lifetime = {"family": "exponential", "truth": {"rate": [1, 2]}}
    tests = ["lr(rate=1)", "wald(rate=1)", "score(rate=1)", mine.early]
    results = jc.run(asked(lifetime, {"n": 25, "m": 10, "removals": "even"}, tests=tests, level=0.9))
    bound = stats.chi2.ppf(0.9, 1)
    by_ratio = [
        optimize.brentq(lambda x: 20 * (x - 1 - np.log(x)) - bound, *ends) for ends in ((0.01, 1), (1, 9))
    ]
    by_score = 1 + np.sqrt(bound / 10) * np.array([-1, 1])
    for rate in (1, 2):
        law = stats.gamma(10, scale=0.1 / rate)
        for method, (low, high) in zip(tests, (by_ratio, by_score, by_score), strict=False):
            assert_rate(row(results, true_rate=rate, method=method), law.cdf(low) + law.sf(high))
        assert_rate(row(results, true_rate=rate, method="early"), 1 - 0.9**rate)
    (line, *_), curve = (
        jc.plot.power(results, ax=Figure().subplots()).containers[0],
        results.summary.query("method == 'lr(rate=1)'"),
    )
    np.testing.assert_array_equal(line.get_xydata(), curve[["true_rate", "value"]])


def test_a_bootstrap_test_of_fit_has_its_size_and_some_power():
    lifetime = {"family": "weibull", "truth": {"shape": [1, 3], "scale": 1}}
    measure = {"fit": "exponential", "estimators": [], "tests": ["ks", "ad"], "resamples": 19}
    results = jc.run(asked(lifetime, {"n": 16, "m": 12}, 1000, **measure))
    for method in ("ks", "ad"):
        assert_rate(row(results, true_shape=1, method=method), 0.05)
        assert row(results, true_shape=3, method=method).value > 0.8


def test_statistics_read_the_truth_and_count_failures():
    @jc.statistic
    def pivot(test, truth):
        return truth["a"].rate / test.mle.lifetime["a"].rate

    @jc.statistic
    def narrow(test, truth):
        return 1000 + test.sample.time[0]

    lifetime = {"family": "exponential", "causes": ["a", "b"], "truth": {"rate": {"a": 3, "b": 1}}}
    results = jc.run(asked(lifetime, {"n": 40}, statistics=[pivot, narrow, "failures[b]"]))
    counts = np.arange(1, 41)
    assert row(results, target="pivot", measure="mean").value == pytest.approx(
        stats.binom.pmf(counts, 40, 0.75) @ (30 / counts), abs=0.015
    )
    assert_near(row(results, target="failures[b]", measure="mean"), 10, 7.5**0.5)
    assert row(results, target="failures[b]", measure="sd").value == pytest.approx(7.5**0.5, rel=0.06)
    assert row(results, target="failures[b]", measure="median").value == 10
    median = row(results, target="narrow", measure="median")
    assert abs(median.value - 1000 - np.log(2) / 160) <= 2 * median.mcse < 0.02


@pytest.mark.parametrize(
    ("measure", "words"),
    [
        ({"tests": ["lr(shape=1)"]}, "Unknown target 'shape'"),
        ({"tests": ["lr(rate=-1)"]}, "rate must be above 0"),
        ({"tests": ["lr(rate)"]}, r"lr\(target=value\)"),
        ({"tests": ["lr(rate=x)"]}, "not a finite number"),
        ({"tests": ["lr(future(1, 2)=1)"]}, "cannot be tested"),
        ({"tests": [mine.median]}, "Put @jc.p_value above it"),
        ({"tests": [mine.gap]}, "List it among the statistics"),
        ({"tests": [jc.p_value(lambda test: test.truth.rate)]}, "Unknown part of the test 'truth'"),
        ({"statistics": ["failures[x]"]}, "needs a sample, a cause"),
        ({"statistics": [jc.statistic(lambda test, truth: 1, name="duration")]}, "another name"),
        ({"statistics": [jc.statistic(lambda test, truth: test.sample.time)]}, "must return one number"),
    ],
)
def test_what_makes_no_sense_is_refused(measure, words):
    with pytest.raises(jc.InputError, match=words):
        jc.run(asked(**measure))


def test_a_p_value_out_of_range_has_a_status():
    assert jc.fit(TIMES, "exponential", tests=[jc.p_value(lambda test: 1.5)]).status == "undefined"


def test_a_study_of_a_statistic_stops_at_the_precision_asked_for():
    first = jc.statistic(lambda test, truth: test.sample.time[0], name="first")
    results = jc.run(asked(replications=20_000, estimators=[], statistics=first), until_mcse=0.015)
    found = row(results, target="first", measure="mean")
    # An exponential's standard deviation is 1/√2 of its root mean square.
    assert 0.5 / 0.015**2 < found.used < 20_000
    assert_near(found, 1 / 20, 1 / 20)


def test_a_score_test_without_a_positive_information_says_so():
    """In the scale s, the information is n·(2·mean/s − 1)/s², which is negative beyond twice the mean."""
    fit = jc.fit(TIMES, "weibull", known={"shape": 1}, tests="score(scale=5)")
    assert fit.rows[-1]["status"] == "undefined"
    assert any("Use lr." in note for note in fit.notes)
