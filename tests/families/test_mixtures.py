"""Mixtures and cure, against SciPy."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import jaxcens as jc
from jaxcens.backend.interpreter.entry import interpret
from tests.studies.examples import assert_near, figure

RANKS = (np.arange(30) + 0.5) / 30
EARLY, LATE = stats.weibull_min(2, scale=10), stats.weibull_min(4, scale=60)
TIMES = np.append(EARLY.ppf(RANKS[1::2]), LATE.ppf(RANKS))


def peak(height, start):
    options = {"xatol": 1e-9, "fatol": 1e-12, "maxfev": 20_000}
    return optimize.minimize(lambda x: -height(*x), start, method="Nelder-Mead", options=options).x


def two_weibulls(shape_1, scale_1, shape_2, scale_2, weight):
    first, second = (
        stats.weibull_min.pdf(TIMES, k, scale=s) for k, s in [(shape_1, scale_1), (shape_2, scale_2)]
    )
    return np.log(weight * first + (1 - weight) * second).sum()


def test_the_functions_of_three_unlike_parts_and_a_cure():
    life = jc.mixture(jc.Normal, jc.Weibull, jc.Gamma, cure=True)(
        -1.0, 2.0, 3.0, 4.0, 2.0, 0.1, 0.2, 0.25, 0.1
    )
    parts = stats.norm(-1, 2), stats.weibull_min(3, scale=4), stats.gamma(2, scale=10)
    shares, t = 0.9 * np.array([0.2, 0.2, 0.6]), np.array([-15.0, -1, 0.5, 4, 40])
    cdf = shares @ [part.cdf(t) for part in parts]

    def values(life):
        return life.cdf(t), life.density(t), life.quantile(cdf), life.survival(np.inf), life.mean()

    expected = cdf, shares @ [part.pdf(t) for part in parts], t, 0.1, np.inf
    for ours, theirs in zip(interpret(jax.jit(values), life), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-8)


def test_the_mle_is_the_peak_with_its_parts_in_order():
    result = jc.fit(TIMES, "weibull+weibull", intervals=[])
    np.testing.assert_allclose(result.summary.estimate, peak(two_weibulls, [2, 10, 4, 60, 0.3]), rtol=1e-5)
    assert pickle.loads(pickle.dumps(result.lifetime)).parameters == result.lifetime.parameters


def test_a_part_with_a_known_parameter_keeps_its_name():
    result = jc.fit(TIMES, "weibull+weibull", known={"shape_1": 4}, intervals=[])
    expected = peak(lambda *free: two_weibulls(4, *free), [60, 2, 10, 0.7])
    np.testing.assert_allclose(result.summary.estimate, expected, rtol=1e-5)


@pytest.mark.parametrize("outliers", [[200.0], [200.0, 200.0]])
def test_a_part_on_one_point_is_no_mle(outliers):
    result = jc.fit(np.append(EARLY.ppf(RANKS), outliers), "weibull+weibull")
    assert result.status == "no_finite_mle" and "collapses on one point" in " ".join(result.notes)


def test_a_part_on_a_few_points_has_a_warning():
    result = jc.fit(np.append(EARLY.ppf(RANKS), [190, 200, 220]), "weibull+weibull", targets=["weight_1"])
    assert result.summary.estimate[0] == pytest.approx(30 / 33) and "a few failures" in " ".join(result.notes)


def test_a_cure_under_stress():
    t = EARLY.ppf(RANKS)
    one = pd.DataFrame({"time": [*t, 22], "status": [1] * 30 + [0], "count": [1] * 30 + [70]})
    data = pd.concat([one.assign(v=1), one.assign(v=2, time=one.time / 4)])

    def height(shape, scale, cured):
        life = stats.weibull_min(shape, scale=scale)
        return np.log((1 - cured) * life.pdf(t)).sum() + 70 * np.log(cured + (1 - cured) * life.sf(22))

    result = jc.fit(data, "weibull", cure=True, stress={"v": "power(1)"}, intervals=[])
    np.testing.assert_allclose(result.summary.estimate, [*peak(height, [2, 10, 0.7]), -2], rtol=1e-5)


def test_without_survivors_nothing_is_cured():
    result = jc.fit(EARLY.ppf(RANKS), "weibull", cure=True)
    assert result.status == "no_finite_mle" and "without cure" in " ".join(result.notes)


def test_a_study_of_a_cure_that_the_data_show():
    lifetime = {"family": "exponential", "cure": True, "truth": {"rate": 1, "cured": 0.4}}
    results = jc.run(jc.Study(replications=400, lifetime=lifetime, plans={"n": 40, "stop_at": 50}))
    assert_near(figure(results, "cured", "mle", "bias"), 0, (0.24 / 40) ** 0.5)


@pytest.mark.extended
def test_a_study_of_a_users_part_is_stored_and_replayed(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import jaxcens as jc\n"
        "class Mine(jc.Family):\n"
        "    rate: jc.Positive\n"
        "    def cumulative_hazard(self, t):\n"
        "        return (self.rate * t) ** 6\n"
    )
    (tmp_path / "study.toml").write_text(
        'replications = 200\n[lifetime]\nfamily = "mine.py:Mine+mine.py:Mine"\n'
        "truth = { rate_1 = 1, rate_2 = 0.01, weight_1 = 0.4 }\n[[plans]]\nn = 40\n"
    )
    results = jc.run(tmp_path / "study.toml", tmp_path / "out")
    assert_near(figure(results, "weight_1", "mle", "bias"), 0, (0.24 / 40) ** 0.5)
    assert "several peaks" not in str(results)
    again = jc.replay(tmp_path / "out", 1, 5)
    assert again.lifetime.weight_1 == pytest.approx(np.mean(again.sample.time < 5), abs=1e-5)


@pytest.mark.extended
def test_a_posteriors_parts_are_in_order():
    priors = {"rate_1": "gamma(1, 1)", "rate_2": "gamma(1, 1)"}
    t, rates = np.array([0.1, 0.3, 2.0, 5.0]), np.geomspace(1e-4, 30, 600)
    each = np.log(rates) - rates * t[:, None]
    heights = np.logaddexp(each[:, :, None], each[:, None]).sum(0)
    weights = special.softmax(heights + np.add.outer(*[np.log(rates) - rates] * 2))
    request = {"priors": priors, "known": {"weight_1": 0.5}, "estimators": ["squared"], "intervals": []}
    # A known weight ties each part to its name, so here the two have one posterior.
    tied = jc.fit(t, "exponential+exponential", engine="quadrature", **request).summary.estimate
    np.testing.assert_allclose(tied, weights.sum(0) @ rates, rtol=1e-3)
    request |= {"known": None, "priors": priors | {"weight_1": "beta(4000, 4000)"}}
    free = jc.fit(t, "exponential+exponential", engine="importance", **request).summary.estimate
    expected = [np.sum(weights * pick.outer(rates, rates)) for pick in (np.maximum, np.minimum)]
    np.testing.assert_allclose(free[:2], expected, rtol=0.02)


def test_a_truth_out_of_order_is_refused():
    lifetime = {"family": "exponential+exponential", "truth": {"rate_1": 1, "rate_2": 5, "weight_1": 0.3}}
    with pytest.raises(jc.InputError, match=r"Write rate_1 = 5, rate_2 = 1, weight_1 = 0\.7"):
        jc.run(jc.Study(lifetime=lifetime, plans={"n": 9}))


@pytest.mark.parametrize(
    ("family", "reason"),
    [
        ("weibull+pareto", "cannot be a part"),
        ("weibull+gama", "Did you mean 'gamma'"),
        ("+".join(["gamma"] * 5), "4"),
    ],
)
def test_what_is_no_mixture_is_refused(family, reason):
    with pytest.raises(jc.InputError, match=reason):
        jc.fit(TIMES, family)
