"""Predictions from one data set, against closed forms and SciPy."""

import contextlib
import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import integrate, optimize, special, stats

import jaxcens as jc
from jaxcens.backend.interpreter.entry import interpret
from jaxcens.censoring.samples import as_samples
from jaxcens.inference.prediction.failure_time import FailureTime
from jaxcens.inference.target_words import parse_target
from jaxcens.lifetimes.unit import Cause, Unit
from jaxcens.models.catalogue import model_of
from jaxcens.numerics import exponential_order

TIMES = np.array([0.16, 0.19, 0.3, 0.43, 0.54, 0.95, 0.96, 1.04, 1.1, 1.5, 1.51, 1.53])
PRIORS = {"rate": "gamma(2, 1)"}


def sample_with(last):
    return jc.Sample(TIMES, np.ones(12), np.array([2, 0, 3, 0, 0, 1, 0, 0, 2, 0, 0, last], float))


def exposure(sample):
    return np.sum(sample.time * (sample.failed + sample.censored))


def rows_of(*arguments, **options):
    return jc.fit(*arguments, **options).summary.set_index(["target", "method"])


def ends(row):
    return [row.lower, row.upper]


def order_quantile(q, j, n):
    return -np.log(stats.beta(n - j + 1, j).isf(q))


def count_law(counts, chances):
    each = [stats.binom(int(c), p).pmf(np.arange(c + 1)) for c, p in zip(counts, chances, strict=True)]
    return functools.reduce(np.convolve, each)


@pytest.mark.parametrize(
    ("j", "n"), [(1, 1), (2, 4), (4, 4), (1, 1000), (500, 1000), (1000, 1000), (7, 10**6)]
)
def test_an_exponential_order_statistic_keeps_its_digits(j, n, pure):
    order, q = exponential_order.Order(jnp.float64(j), jnp.float64(n)), np.array([1e-9, 0.025, 0.5, 0.9])
    wanted = -np.log1p(-stats.beta(j, n - j + 1).ppf(q))
    assert pure.jit(order.at_logit)(special.logit(q)) == pytest.approx(wanted, rel=1e-7)
    assert pure.jit(exponential_order.cdf)(order, wanted) == pytest.approx(q, rel=1e-7)
    w, log_weights = pure.jit(lambda: order.nodes(64))()
    assert np.exp(log_weights) @ w == pytest.approx(np.sum(1 / np.arange(n - j + 1, n + 1)), rel=1e-7)


@pytest.mark.parametrize(("j", "at_risk"), [(2, 4), (600, 1000)])
def test_the_exponential_has_its_closed_forms(j, at_risk):
    sample = sample_with(at_risk)
    removed, future, count = targets = [f"removed(12, {j})", f"future({j}, {at_risk})", "failures-by(90)"]
    rows = rows_of(sample, "exponential", targets=[*targets, "failures-by(1)"], estimators=["mle", "median"])
    rate = 12 / exposure(sample)
    for target, age in ((removed, 1.53), (future, 0)):
        mean = np.sum(1 / np.arange(at_risk - j + 1, at_risk + 1))
        lower, median, upper = age + order_quantile(np.array([0.025, 0.5, 0.975]), j, at_risk) / rate
        assert rows.estimate[target].tolist()[:2] == pytest.approx([age + mean / rate, median], rel=1e-7)
        assert ends(rows.loc[target, "plug-in"]) == pytest.approx([lower, upper], rel=1e-7)
    for target, t in ((count, 90), ("failures-by(1)", 1)):
        chances = -np.expm1(-rate * np.maximum(t - TIMES, 0))
        lower, median, upper = np.searchsorted(
            count_law(sample.censored, chances).cumsum(), [0.025, 0.5, 0.975]
        )
        assert rows.estimate[target].tolist()[:2] == pytest.approx([sample.censored @ chances, median])
        assert ends(rows.loc[target, "plug-in"]) == [lower, upper]
    assert rows.std_error.isna().all()


@jax.jit
def count_cdf(sample, t, counts):
    target = parse_target("failures-by(1)", [model_of(jc.Exponential)])
    return (
        dataclasses.replace(target, arguments=(t,))
        .given(as_samples(sample))
        .law(jc.Exponential(1.0))
        .cdf(counts)
    )


@given(st.lists(st.integers(0, 1500), min_size=3, max_size=3), st.floats(0.05, 12))
def test_a_counts_law_is_the_convolution_of_its_binomials(censored, t):
    sample = jc.Sample(np.array([0.01, 0.5, 3.0]), np.ones(3), np.array(censored, float))
    wanted = count_law(censored, stats.expon(sample.time).cdf(t)).cumsum()
    counts = np.searchsorted(wanted, [0, 1e-6, 0.025, 0.3, 0.5, 0.975, 1 - 1e-6])
    assert interpret(count_cdf, sample, t, counts.astype(float)) == pytest.approx(wanted[counts], abs=1e-10)


@given(st.sampled_from(["removed", "Future", "failures_by"]), st.text("0123456789,.-e ()[]x", max_size=9))
def test_a_prediction_reads_back_from_its_name_or_is_refused(word, rest):
    with contextlib.suppress(jc.InputError):
        target = parse_target(f"{word}({rest})", [model_of(jc.Weibull)])
        assert parse_target(target.name, [target.model]) == target


def quartic(estimate, truth):
    return (estimate - truth) ** 4


def test_each_loss_reads_the_predictive_distribution():
    """Under a gamma posterior, the first failure among four survivors waits for a Lomax time."""
    sample = sample_with(4)
    time = stats.lomax(14, loc=1.53, scale=(1 + exposure(sample)) / 4)
    wanted = {
        "squared": time.mean(),
        "absolute": time.median(),
        "logarithmic": np.exp(time.expect(np.log)),
        "linex(2)": -np.log(time.expect(lambda t: np.exp(-2 * t))) / 2,
        "entropy(1)": 1 / time.expect(lambda t: 1 / t),
        "precautionary": time.moment(2) ** 0.5,
        "quartic": optimize.brentq(lambda d: time.expect(lambda t: (d - t) ** 3), 1, 9),
    }
    asked = {"estimators": [*list(wanted)[:-1], quartic, "linex(-1)"], "intervals": ["credible", "hpd"]}
    rows = rows_of(sample, "exponential", priors=PRIORS, targets=["removed(12, 1)"], **asked).droplevel(0)
    assert rows.estimate[list(wanted)].to_dict() == pytest.approx(wanted, rel=1e-6)
    assert rows.risk["squared"] == pytest.approx(time.var(), rel=1e-6)
    assert rows.status["linex(-1)"] == "undefined"
    assert ends(rows.loc["credible"]) == pytest.approx(time.interval(0.95), rel=1e-7)
    assert ends(rows.loc["hpd"]) == pytest.approx(time.ppf([0, 0.95]), rel=1e-5)


@pytest.mark.parametrize("at_risk", [4, 1000, pytest.param(200_000, marks=pytest.mark.extended)])
def test_bayes_intervals_hold_with_many_units_at_risk(at_risk):
    sample, j = jc.Sample(TIMES, np.ones(12), np.r_[np.zeros(11), at_risk]), at_risk // 2
    rate = stats.gamma(14, scale=1 / (1 + exposure(sample)))
    t = round(1.53 + 0.7 / rate.mean(), 1)
    count, removed = f"failures-by({t:g})", f"removed(12, {j})"
    asked = {"estimators": ["squared"], "intervals": ["credible", "hpd"], "priors": PRIORS}
    rows = rows_of(sample, "exponential", targets=[count, removed], **asked)

    def chance_of_at_most(failures, age):
        rates = rate.ppf((np.arange(50_000) + 0.5) / 50_000)
        return stats.binom(at_risk, -np.expm1(-rates * (age - 1.53))).cdf(failures).mean()

    passed = [1 - chance_of_at_most(j - 1, end) for end in ends(rows.loc[removed, "credible"])]
    assert passed == pytest.approx([0.025, 0.975], abs=1e-5)
    for end, q in zip(ends(rows.loc[count, "credible"]), (0.025, 0.975), strict=True):
        assert chance_of_at_most(end - 1, t) < q <= chance_of_at_most(end, t)
    lower, upper = ends(rows.loc[count, "hpd"])
    assert chance_of_at_most(upper, t) - chance_of_at_most(lower - 1, t) >= 0.95
    assert upper - lower <= np.diff(ends(rows.loc[count, "credible"]))
    survives = (1 + (t - 1.53) / (1 + exposure(sample))) ** -14
    assert rows.estimate[count, "squared"] == pytest.approx(at_risk * (1 - survives), rel=1e-7)


@pytest.mark.parametrize("shape", [0.2, 0.34, 0.6, 3.0])
def test_a_mean_is_undefined_only_where_it_is_infinite(shape):
    """The first of n Lomax lives is a Lomax with n times the shape."""
    result = jc.fit(
        sample_with(4), "lomax", known={"shape": shape}, targets=["future(1, 3)", "removed(12, 2)"]
    )
    rows, scale = result.summary.set_index(["target", "method"]), result.lifetime.scale
    assert (rows.status.xs("plug-in", level=1) == "ok").all()
    if 3 * shape <= 1:
        assert (rows.status.xs("mle", level=1) == "undefined").all()
        assert "mean is infinite" in " ".join(result.notes)
        return
    second = (scale + 1.53) * np.prod([n * shape / (n * shape - 1) for n in (4, 3)]) - scale
    assert rows.estimate.xs("mle", level=1).tolist() == pytest.approx(
        [scale / (3 * shape - 1), second], rel=2e-5
    )


@pytest.mark.extended
def test_a_weibull_time_has_a_predictive_mean_log_but_no_mean():
    """E log T is log(scale) − (γ + log n)/shape at each point of the posterior."""
    bayes = {
        "priors": {"shape": "gamma(3, 2)", "scale": "gamma(4, 2)"},
        "engine": "quadrature",
        "intervals": [],
    }
    asked = {"targets": ["future(1, 10)"], "estimators": ["squared", "logarithmic"]}
    result = jc.fit(sample_with(4), "weibull", **asked, **bayes)
    life, weights = result.posterior.model, np.exp(result.posterior.log_weight)
    mean_log = np.sum(weights * (np.log(life.scale) - (np.euler_gamma + np.log(10)) / life.shape))
    assert result.rows[0]["status"] == "undefined"
    assert result.rows[1]["estimate"] == pytest.approx(np.exp(mean_log), rel=1e-6)


@pytest.mark.extended
@pytest.mark.parametrize(
    ("family", "priors"),
    [
        ("exp-exponential", {"shape": "gamma(2, 1)", "rate": "gamma(2, 1)"}),
        ("lognormal", {"mu": "normal(0, 2)", "sigma": "uniform(0.1, 3)"}),
    ],
)
def test_lifetimes_of_no_weight_spoil_no_expectation(family, priors):
    asked = {
        "targets": ["mean", "future(1, 1)", "removed(12, 2)"],
        "estimators": ["squared"],
        "intervals": [],
    }
    result = jc.fit(sample_with(4), family, priors=priors, engine="quadrature", **asked)
    matter = result.posterior.log_weight > -100
    life = jax.tree.map(lambda x: np.broadcast_to(x, matter.shape)[matter], result.posterior.model)
    weights = np.exp(result.posterior.log_weight[matter])
    if family == "lognormal":
        means = np.exp(life.mu + life.sigma**2 / 2)
    else:
        means = (special.digamma(life.shape + 1) + np.euler_gamma) / life.rate
    assert result.status == "ok"
    assert result.summary.estimate[:2].tolist() == pytest.approx([np.sum(weights * means)] * 2, rel=1e-5)


def test_a_loss_that_is_bounded_in_the_tail_survives_an_infinite_mean():
    """Given the scale, the Lomax shape has a gamma posterior."""
    sample, asked = sample_with(4), {"targets": ["future(1, 1)"], "intervals": [], "known": {"scale": 2}}
    rows = rows_of(
        sample, "lomax", priors={"shape": "gamma(2, 1)"}, estimators=["squared", "linex(1)"], **asked
    )
    rate = 1 + (sample.failed + sample.censored) @ np.log1p(TIMES / 2)
    tail = integrate.quad(lambda t: np.exp(-t) * (1 + np.log1p(t / 2) / rate) ** -14, 0, np.inf)[0]
    assert rows.status.iloc[0] == "undefined"
    assert rows.estimate.iloc[1] == pytest.approx(-np.log(1 - tail), rel=1e-6)


class Cured(jc.Family):
    share: jc.Probability
    rate: jc.Positive

    def cumulative_hazard(self, t):
        return -jnp.log(1 - self.share * (1 - jnp.exp(-self.rate * t)))


class Kumaraswamy(jc.Family):
    a: jc.Positive
    b: jc.Positive

    def cdf(self, t):
        return 1 - (1 - (t / 2) ** self.a) ** self.b


def test_a_life_that_may_never_end_has_no_mean():
    rows = rows_of(sample_with(4), Cured, known={"share": 0.7}, targets=["future(1, 2)"])
    assert rows.status.tolist() == ["undefined", "ok"]
    assert rows.upper.iloc[1] == np.inf


@pytest.mark.parametrize("family", [Kumaraswamy, "lognormal", "gamma"])
def test_any_family_has_the_mean_that_its_survival_gives(family):
    result = jc.fit(sample_with(4), family, targets=["removed(3, 2)", "future(5, 5)"], intervals=[])
    grid = np.geomspace(1e-9, 1e5, 200_001)
    for row, (age, j, n) in zip(result.rows, [(0.3, 2, 3), (1e-9, 5, 5)], strict=True):
        survival = np.asarray(jax.jit(result.lifetime.survival)(np.append(age, age + grid)))
        mean = age + integrate.simpson(stats.binom(n, 1 - survival[1:] / survival[0]).cdf(j - 1), x=grid)
        assert row["estimate"] == pytest.approx(mean, rel=1e-6)


def test_calibration_finds_the_exact_interval_of_the_exponential():
    """The wait for the next failure, over the exposure, is an F variable."""
    sample = sample_with(4)
    rows = rows_of(
        sample, "exponential", targets=["removed(12, 1)"], intervals=["calibrated"], resamples=8000
    )
    waits = np.array(ends(rows.iloc[1])) - 1.53
    missed = stats.f(2, 24).cdf(waits * 4 * 12 / exposure(sample))
    assert missed == pytest.approx([0.025, 0.975], abs=4 * (0.025 / 8000) ** 0.5)


def test_a_users_method_gets_the_prediction_in_this_test():
    @jc.estimator
    def halfway(test, target):
        return (target(test.mle.lifetime) + target.quantile(test.mle.lifetime, 0.5)) / 2

    asked = {"estimators": ["mle", "median", halfway], "intervals": []}
    mean, median, own = rows_of(sample_with(4), "weibull", targets=["removed(3, 2)"], **asked).estimate
    assert own == pytest.approx((mean + median) / 2)


def test_estimates_and_predictions_each_take_their_own_interval():
    result = jc.fit(sample_with(4), "weibull", targets=["shape", "future(1, 5)"])
    assert [row["method"] for row in result.rows] == ["mle", "wald-log", "mle", "plug-in"]
    assert "skipped" not in " ".join(result.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"targets": ["removed(2, 1)"]}, "censors none at failure 2. .*3 at failure 3"),
        ({"targets": ["removed(3, 4)"]}, "censors 3 at failure 3"),
        ({"targets": ["removed(13, 1)"]}, "ends at failure 12"),
        ({"targets": ["removed(1.5, 1)"]}, "whole number"),
        ({"targets": ["removed(1)"]}, r"removed\(i, j\)"),
        ({"targets": ["future(3, 2)"]}, "above n"),
        ({"targets": ["failures-by(0)"]}, "above 0"),
        ({"targets": ["futur(1, 2)"]}, r"Did you mean 'future\(j, n\)'"),
        ({"targets": ["future(1, 2)[x]"]}, "several samples"),
        ({"targets": ["future(1, 2)"], "intervals": ["wald"]}, "Use plug-in"),
        ({"estimators": ["median"]}, "predicts an outcome"),
        ({"targets": ["failures-by(2)"], "estimators": ["entropy(1)"], "priors": PRIORS}, "infinite at zero"),
    ],
)
def test_what_has_no_meaning_is_refused(options, message):
    with pytest.raises(jc.InputError, match=message):
        jc.fit(sample_with(4), "exponential", **options)


def test_under_random_removals_a_unit_that_was_not_censored_is_undefined():
    result = jc.fit(sample_with(4), "exponential", plan={"removals": "binomial"}, targets=["removed(2, 1)"])
    assert set(result.summary.status) == {"undefined"}
    assert "censored no units at failure 2" in " ".join(result.notes)


def test_the_rounding_of_a_tiny_wait_is_not_taken_for_a_kink():
    """A posterior's tails reach such rates, and integrating their noise takes every panel that there is."""

    def is_rough(rate):
        order = exponential_order.Order(jnp.array(1.0), jnp.array(2.0))
        return FailureTime(Unit((Cause(jc.Exponential(rate=rate)),)), jnp.array(0.12), order)._is_rough

    assert not interpret(jax.jit(is_rough), np.logspace(0, 18, 37)).any()


def test_the_pure_functions_predict_new_units_and_refuse_the_rest(pure):
    sample = jc.Sample([1.0, 3.0], [1, 1], [1, 1])
    fit, posterior = (
        pure.mle(jc.Exponential, sample),
        pure.posterior(None, jc.Exponential, sample, {"rate": "gamma(1, 2)"}),
    )
    assert pure.estimate(fit, "future(1, 4)").value == pytest.approx(1)
    assert pure.credible_interval(posterior, "future(1, 1)").upper == pytest.approx(10 * (40 ** (1 / 3) - 1))
    for function, target in ((jc.wald_log_interval, "future(1, 4)"), (jc.estimate, "removed(1, 1)")):
        with pytest.raises(jc.InputError, match="cannot make"):
            function(fit, target)
