"""Families on the whole line, and those that start or end at a parameter."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxcens as jc
from jaxcens.backend.interpreter.entry import interpret
from tests.families.declared import DECLARED, Laplace, Power, Uniform
from tests.marks import some_extended
from tests.studies.examples import assert_near, figure

RANKS = (np.arange(30) + 0.5) / 30
SHARES = np.array([1e-4, 0.1, 0.5, 0.9, 0.9999])
each_family = pytest.mark.parametrize(
    "name", some_extended(DECLARED, "gaussian", "extreme", "pareto-density")
)


@each_family
def test_its_functions_are_scipys(name):
    life, make = DECLARED[name]
    twin = make(*life.parameters.values())
    t = twin.ppf(SHARES)

    def values(life):
        moments = jnp.stack([life.mean(), life.standard_deviation()])
        return life.quantile(SHARES), life.log_survival(t), life.log_density(t), moments

    times, *others = interpret(jax.jit(values), life)
    np.testing.assert_allclose(times, t, rtol=0, atol=1e-7 * twin.std())
    for ours, theirs in zip(others, [twin.logsf(t), twin.logpdf(t), [twin.mean(), twin.std()]], strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-12)


@each_family
def test_its_mle_is_scipys(name):
    life, make = DECLARED[name]
    truth, generator = list(life.parameters.values()), np.random.default_rng(1)
    t, failed = make(*truth).rvs(50, random_state=generator), generator.random(50) < 0.8

    def depth(values):
        return np.nan_to_num(
            -np.where(failed, make(*values).logpdf(t), make(*values).logsf(t)).sum(), nan=1e300
        )

    best = optimize.minimize(depth, truth, method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-9})
    result = jc.fit(pd.DataFrame({"time": t, "status": 1 * failed}), type(life), intervals=[])
    assert result.log_likelihood == pytest.approx(-best.fun, abs=1e-5)
    np.testing.assert_allclose(result.summary.estimate, best.x, rtol=1e-3)


def test_outside_the_support_nothing_fails():
    def values(life, t):
        return life.cdf(t), life.density(t)

    found = interpret(jax.jit(values), Uniform(2.0, 4.0), np.array([0, 1, 2, 3, 4, 5, np.inf]))
    np.testing.assert_allclose(found, [[0, 0, 0, 0.5, 1, 1, 1], [0, 0, 0.5, 0.5, 0.5, 0, 0]])
    found = interpret(jax.jit(values), jc.Logistic(0.0, 1.0), np.array([-np.inf, 0, np.inf]))
    np.testing.assert_allclose(found, [[0, 0.5, 1], [0, 0.25, 0]])


@pytest.mark.parametrize("shape", [0.2, 3])
def test_a_paretos_scale_is_the_first_failure_however_long_its_tail(shape):
    t = stats.pareto(shape, scale=2).ppf(RANKS)
    result = jc.fit(t, "pareto")
    assert result.lifetime.scale == t[0]
    assert result.lifetime.shape == pytest.approx(30 / np.log(t / t[0]).sum())
    assert set(result.summary.query("method == 'wald-log'").status) == {"undefined"}


@pytest.mark.extended
def test_an_mle_at_an_end_moves_with_the_data():
    def estimates(t):
        life = jc.mle(Power, jc.Sample(t, np.ones(3), np.zeros(3))).lifetime
        return life.a, life.b

    t = np.array([1.0, 2, 4])
    slopes = interpret(jax.jit(jax.jacrev(estimates)), t)
    a = 3 / np.log(4 / t).sum()
    np.testing.assert_allclose(slopes, [a**2 / 3 * np.array([1, 1 / 2, -2 / 4]), [0, 0, 1]], atol=1e-7)


@pytest.mark.parametrize("size", [9, 10])
def test_laplaces_mle_is_the_median(size):
    t = stats.laplace(300, 2).rvs(size, random_state=0)
    result = jc.fit(t, Laplace)
    np.testing.assert_allclose(list(result.lifetime.parameters.values()), stats.laplace.fit(t), rtol=1e-9)
    assert result.summary.status.tolist() == ["ok", "undefined"] * 2


def test_a_zero_is_a_value_like_any_other(tmp_path):
    (file := tmp_path / "logs.csv").write_text("time,status\n-2,1\n-1,1\n0,1\n0,0\n0,0\n")
    result = jc.fit(file, "normal", plan={"stop_at": 0}, intervals=["percentile"], resamples=50)
    expected = stats.norm.fit(stats.CensoredData([-2, -1, 0], right=[0, 0]))
    np.testing.assert_allclose(list(result.lifetime.parameters.values()), expected, atol=1e-4)
    assert "ends at min(failure 5, time 0)" in " ".join(result.notes)


def test_compare_ranks_those_that_can_hold_the_data():
    t = stats.norm(-1, 2).ppf(RANKS)
    rows = jc.compare(t, ["weibull", "logistic", "normal"], resamples=0).summary
    assert list(rows.family) == ["normal", "logistic", "weibull"] and rows.status[2] == "undefined"
    assert rows.log_likelihood[0] == pytest.approx(stats.norm(t.mean(), t.std()).logpdf(t).sum())


def test_a_study_of_the_normal_and_its_replay():
    lifetime = {"family": "normal", "truth": {"mu": -5, "sigma": 2}}
    results = jc.run(jc.Study(replications=800, lifetime=lifetime, plans={"n": 9}))
    assert_near(figure(results, "mu", "mle", "bias"), 0, 2 / 3)
    covered = 1 - 2 * stats.t(8).sf(1.959964 * (8 / 9) ** 0.5)
    assert_near(figure(results, "mu", "wald-log", "coverage"), covered, (covered * (1 - covered)) ** 0.5)
    again = jc.replay(results, 1, 3)
    assert again.lifetime.mu == pytest.approx(again.sample.time.mean())


@pytest.mark.extended
def test_the_information_and_the_order_moments_of_the_normal():
    life = jc.Normal(-3.0, 2.0)
    np.testing.assert_allclose(jc.expected_information(life, jc.Plan(8)).value, np.diag([2, 4]), atol=1e-6)
    np.testing.assert_allclose(jc.order_moments(life, jc.Plan(2)).mean, -3 + np.array([-2, 2]) / np.pi**0.5)


def test_numpyros_distributions_on_the_whole_line_are_families():
    t = stats.gumbel_r(-4, 2).ppf(RANKS)
    life = jc.fit(t, jc.from_numpyro(dist.Gumbel), intervals=[]).lifetime
    np.testing.assert_allclose([life.loc, life.scale], stats.gumbel_r.fit(t), rtol=1e-5)


@pytest.mark.parametrize(
    ("statement", "formula", "declaration"),
    [
        ("cdf", lambda x, t: 1 / (1 + jnp.exp((x.b - t) / x.a)), 'support = "real"'),
        ("cumulative_hazard", lambda x, t: x.a * jnp.exp(t / x.b), 'support = "real"'),
        ("survival", lambda x, t: (x.b / t) ** x.a, "jc.LowerEnd"),
        ("cdf", lambda x, t: (t - x.a) / (x.b - x.a), "jc.UpperEnd"),
    ],
)
def test_a_refusal_names_the_declaration(statement, formula, declaration):
    class Undeclared(jc.Family):
        a: jc.Positive
        b: jc.Positive

    with pytest.raises(jc.InputError, match=declaration):
        jc.check_family(type("Mine", (Undeclared,), {statement: formula, "__module__": __name__}))


@pytest.mark.parametrize(
    ("family", "options", "reason"),
    [
        ("weibull", {"data": [-1.0, 2.0]}, "whole line, such as normal"),
        ("weibull", {"plan": {"stop_at": -1}}, "0 or more"),
        ("normal", {"threshold": True}, "Leave the threshold out"),
        ("normal", {"stress": {"v": "linear(0)"}, "steps": {"v": "1, 2 at 2"}}, "positive time"),
        ("pareto", {"known": {"scale": 1.5}}, "held at 1.5, but the data reach 1"),
        (Power, {"known": {"b": 2.5}}, "held at 2.5, but the data reach 3"),
    ],
)
def test_what_cannot_apply_is_refused(family, options, reason):
    with pytest.raises(jc.InputError, match=reason):
        jc.fit(family=family, **{"data": [1.0, 2.0, 3.0]} | options)


@pytest.mark.parametrize(
    "limit", [{"stop_at": 0}, {"adapt_at": -1}, {"run_until": -1}, {"remove_at": "0, 1"}]
)
def test_only_the_whole_line_has_plans_below_zero(limit):
    with pytest.raises(jc.InputError, match=next(iter(limit))):
        jc.simulate(jax.random.key(0), jc.Exponential(1.0), jc.Plan(5, **limit))
