"""Forecasts for units in the field: the next period, a cause's incidence, and late entry."""

import functools

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import jaxcens as jc
from jaxcens.backend.interpreter.entry import interpret
from jaxcens.censoring.watched import Watched
from tests.references import assert_within_error

FLEET = pd.DataFrame(
    {"time": [3, 5, 8, 11, 14, 6, 12, 18], "status": [1] * 5 + [0] * 3, "count": [1] * 5 + [90, 80, 70]}
)
AGES, SURVIVORS = np.array([6, 12, 18]), np.array([90, 80, 70])
LIFE = stats.weibull_min(2, scale=30)


def test_each_unit_is_followed_from_its_own_age():
    result = jc.fit(FLEET, "weibull", targets=["failures-within(20)"])
    life = stats.weibull_min(float(result.lifetime.shape), scale=float(result.lifetime.scale))
    chances = 1 - life.sf(AGES + 20) / life.sf(AGES)
    count = functools.reduce(np.convolve, stats.binom.pmf(np.arange(91)[:, None], SURVIVORS, chances).T)
    estimate, interval = result.rows
    assert estimate["estimate"] == pytest.approx(SURVIVORS @ chances)
    assert [interval["lower"], interval["upper"]] == np.searchsorted(
        np.cumsum(count), [0.025, 0.975]
    ).tolist()
    bars = [bar.get_height() for bar in jc.plot.failures_by_period(result, periods=3).patches]
    lost = -np.diff(life.sf(AGES + 20 * np.arange(4)[:, None]), axis=0) / life.sf(AGES)
    np.testing.assert_allclose(bars, lost @ SURVIVORS, rtol=1e-6)


def test_the_bayes_forecast_of_an_exponential_fleet():
    request = {"priors": {"rate": "gamma(2, 100)"}, "estimators": ["squared"], "intervals": []}
    result = jc.fit(FLEET, "exponential", targets=["failures-within(20)"], **request)
    exposure = 100 + FLEET.time @ FLEET["count"]
    assert result.summary.estimate[0] == pytest.approx(240 * (1 - (1 + 20 / exposure) ** -7), rel=1e-4)


def test_an_incidence_and_its_slope():
    life = jc.model({"a": jc.Weibull, "b": jc.LogNormal}, causes=["a", "b"])(
        shape=0.6, scale=5.0, mu=1.0, sigma=0.3
    )
    first, second = stats.weibull_min(0.6, scale=5), stats.lognorm(0.3, scale=np.e)
    value, slope = interpret(jax.jit(jax.value_and_grad(lambda t: life.incidence(t, "b"))), 3.0)
    assert value == pytest.approx(integrate.quad(lambda u: second.pdf(u) * first.sf(u), 0, 3)[0])
    assert slope == pytest.approx(second.pdf(3) * first.sf(3))


def test_an_incidence_as_a_target():
    data = pd.DataFrame({"time": np.arange(1.0, 9), "cause": list("abaabaab")})
    result = jc.fit(data, "exponential", cause_column="cause", targets=["incidence(3)[a]"])
    assert result.summary.estimate[0] == pytest.approx(5 / 8 * -np.expm1(-3 * 8 / 36))
    with pytest.raises(jc.InputError, match=r"incidence\(10\)\[wear\]"):
        jc.fit(data.time, "exponential", targets=["incidence(3)"])


def test_a_resample_keeps_each_units_entry_and_end():
    entry, time = np.array([0.0, 0, 20, 20]), np.array([4.0, 10, 22, 35])
    seen = jc.Samples(jc.Sample(time, np.array([1.0, 0, 6, 0]), np.array([0.0, 29, 0, 4])), entry=entry)
    plan = Watched.like(jax.device_get(seen))
    resamples = interpret(
        jax.jit(jax.vmap(lambda key: plan.generate(key, jc.Weibull(2.0, 30.0)))),
        jax.random.split(jax.random.key(0), 2000),
    )
    for start, end, units in [(0, 10, 30), (20, 35, 10)]:
        failed, censored = (x * (resamples.entry == start) for x in (resamples.failed, resamples.censored))
        assert np.all((failed + censored).sum(1) == units) and np.all(resamples.time[censored > 0] == end)
        assert_within_error(failed.sum(1), units * (1 - LIFE.sf(end) / LIFE.sf(start)))
        ages = LIFE.expect(lb=start, ub=end) / LIFE.sf(start)
        assert_within_error((failed * resamples.time).sum(1), units * ages)


@pytest.mark.extended
def test_with_late_entry_a_calibrated_forecast_covers():
    generator, covered = np.random.default_rng(0), []
    request = {"targets": ["failures-within(10)"], "intervals": ["plug-in", "calibrated"], "level": 0.8}
    # Small cohorts have a slot for each unit, so that every data set finds its program traced.
    entry = np.repeat(np.arange(20.0), 12)
    for _ in range(80):
        t, end = LIFE.isf(LIFE.sf(entry) * generator.random(240)), entry + 4
        data = pd.DataFrame({"entry": entry, "time": np.minimum(t, end), "status": 1 * (t <= end)})
        rows = jc.fit(data, "weibull", resamples=100, **request).summary[1:]
        later = np.sum((t > end) & (t <= end + 10))
        covered.append((rows.lower <= later) & (later <= rows.upper))
    plug_in, calibrated = np.mean(covered, axis=0)
    # Three standard errors are 0.134.
    assert plug_in < 0.8 - 0.134 < calibrated < 0.8 + 0.134
