"""Users' own estimators, intervals and targets."""

import functools
import math
import shutil

import jax
import jax.numpy as jnp
import pytest
from scipy import stats

import jaxcens as jc
from tests.studies.examples import TOML, assert_near, figure, run, study

# Five failures in 14 units of time on test.
SAMPLE = jc.Sample([0.5, 1.0, 1.5, 2.0, 3.0], [1] * 5, [0, 1, 0, 1, 1])
MINE = """import jaxcens as jc

def half_life(life):
    return life.quantile(0.5)

@jc.estimator
def shrunk(test, target):
    return 0.75 * target(test.mle.lifetime)
"""
MEASURE = (
    'targets = ["rate", "mine.py:half_life"]\nestimators = ["mle", "mine.py:shrunk"]\nbaseline = "shrunk"\n'
)


@jc.estimator
def plug_in(test, target):
    return target(test.mle.lifetime)


@jc.estimator
def posterior_mean(test, target):
    return jc.bayes_estimate(test.posterior, target)


@jc.estimator
def from_the_last_spacing(test, target):
    """It holds only if the sample has no padding, and the plan holds plain numbers."""
    at_risk = int(test.plan.removals.counts[test.plan.m - 1]) + 1
    return at_risk * (test.sample.time[-1] - test.sample.time[-2])


@jc.interval
def pivot(test, target, level):
    exposure = jnp.sum(test.sample.time * (test.sample.failed + test.sample.censored))
    return stats.chi2(2 * test.plan.m).ppf([(1 - level) / 2, (1 + level) / 2]) / (2 * exposure)


def test_one_data_set():
    estimators = [plug_in, plug_in @ "mps", "mps", posterior_mean, from_the_last_spacing]
    result = jc.fit(
        SAMPLE, "exponential", priors={"rate": "gamma(3, 2)"}, estimators=estimators, intervals=[pivot]
    )
    rows = result.summary.set_index("method")
    assert rows.estimate["plug_in@mps"] == pytest.approx(rows.estimate["mps"])
    wanted = {"plug_in": 5 / 14, "posterior_mean": 0.5, "from_the_last_spacing": 2.0}
    assert dict(rows.estimate[list(wanted)]) == pytest.approx(wanted)
    assert rows.upper["pivot"] == pytest.approx(stats.chi2(10).ppf(0.975) / 28)


def test_a_study_gives_them_each_cells_plan_and_each_prior_set():
    measure = {"targets": ["mean"], "estimators": [from_the_last_spacing, posterior_mean], "intervals": []}
    priors = {"vague": {"rate": "gamma(1, 1)"}, "sharp": {"rate": "gamma(9, 4)"}}
    results = jc.run(study(measure=measure, priors=priors, replications=4000))
    for cell, m in ((1, 7), (2, 8)):
        assert_near(figure(results, "mean", "from_the_last_spacing", "mean", cell), 0.5, 0.5)
        for prior, (a, b) in {"vague": (1, 1), "sharp": (9, 4)}.items():
            row = figure(results, "mean", "posterior_mean", "mean", cell, prior)
            assert_near(row, (b + m / 2) / (a + m - 1), m**0.5 / 2 / (a + m - 1))


def test_a_status_is_inherited_from_what_is_read_and_nothing_else():
    constant = jc.estimator(lambda test, target: 1.0, name="constant")
    ignoring = jc.estimator(lambda test, target: jnp.nan_to_num(target(test.mle.lifetime)), name="ignoring")
    nan = jc.estimator(lambda test, target: jnp.log(-test.sample.time[0]), name="nan")
    backwards = jc.interval(lambda test, target, level: (2.0, 1.0), name="backwards")
    result = jc.fit(
        jc.Sample([4.0], [0], [5]), "exponential", estimators=[constant, ignoring, nan], intervals=[backwards]
    )
    assert result.summary.status.tolist() == ["ok", "no_failures", "undefined", "undefined"]
    assert "nan for rate is undefined: the function returned NaN" in " ".join(result.notes)


def test_a_method_sees_an_estimated_removal_law_and_has_its_own_key():
    seen = jc.estimator(lambda test, target: test.plan.removals.p, name="seen")
    noise = jc.estimator(lambda test, target: jax.random.uniform(test.key), name="noise")
    of_a_lifetime = jc.estimator(lambda test, target: test.mle.lifetime.rate, name="of_a_lifetime")
    measure = {"estimators": ["mle", plug_in, seen, noise, of_a_lifetime], "intervals": []}
    results = jc.run(study(plans={"n": 12, "m": 8, "removals": "binomial(0.3)"}, measure=measure))
    for method in ("plug_in", "seen"):
        assert figure(results, "p", method, "mse").value == pytest.approx(
            figure(results, "p", "mle", "mse").value
        )
    assert_near(figure(results, "rate", "noise", "mean"), 0.5, 12**-0.5)
    assert any(note.startswith("of_a_lifetime is skipped for p") for note in results.notes)


def test_a_target_sees_one_lifetime_even_on_a_grid():
    def spread(life):
        quartiles = life.quantile(jnp.array([0.25, 0.75]))
        return (quartiles[1] - quartiles[0]) / math.log(3)

    posterior = jc.posterior(None, jc.Exponential, SAMPLE, {"rate": "gamma(3, 2)"})
    assert jc.bayes_estimate(posterior, spread).value == pytest.approx(16 / 7, rel=1e-8)


def test_a_changed_constant_is_another_estimator(tmp_path):
    def scaled(test, target, weight):
        return weight * target(test.mle.lifetime)

    def asking(weight):
        method = jc.estimator(functools.partial(scaled, weight=weight), name="scaled")
        return study(replications=100, measure={"estimators": [method]})

    run(asking(0.5), tmp_path)
    assert "Going on" in run(asking(0.5), tmp_path)
    with pytest.raises(jc.InputError, match=r"study: the code of estimator 1 changed\. Choose"):
        run(asking(0.6), tmp_path)


def test_from_a_file_in_a_study_its_folder_and_a_replay(tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    (home / "mine.py").write_text(MINE)
    (home / "study.toml").write_text(TOML + MEASURE)
    run(jc.read_study(home / "study.toml"), home / "out")
    moved = shutil.move(home, tmp_path / "moved")
    results = jc.load(moved / "out")
    estimate = stats.gamma(8, scale=math.log(2) / 16)
    assert_near(
        figure(results, "half_life", "shrunk", "mean", 2), 0.75 * estimate.mean(), 0.75 * estimate.std()
    )
    assert figure(results, "rate", "shrunk", "efficiency", 2).value == 1
    rows = jc.replay(moved / "out", 2, 7).summary.set_index(["target", "method"]).estimate
    assert rows["half_life", "shrunk"] == pytest.approx(0.75 * math.log(2) / rows["rate", "mle"])
    (moved / "mine.py").write_text(MINE.replace("0.75", "0.8"))
    with pytest.raises(jc.InputError, match="estimator 2 has changed since the run"):
        jc.replay(moved / "out", 2, 7)


@pytest.mark.parametrize(
    ("role", "code", "message"),
    [
        ("estimators", "return 1 if test.mle.lifetime.rate > 1 else 2", r"line 6\) fails: it branches"),
        ("estimators", "return np.mean(np.asarray(test.sample.time))", "Use jax.numpy"),
        ("estimators", "return float(test.sample.time[0])", "into a Python number"),
        ("estimators", "return test.sample.time[test.sample.failed > 0].mean()", "selects with a mask"),
        ("estimators", "return test.sample.time", r"one number, not an array of shape \(5,\)"),
        ("estimators", "target(test.mle.lifetime)", "one number, not None"),
        ("estimators", "return test.fit", "Unknown part of the test 'fit'"),
        ("estimators", "return test.mle.lifetime.shape", "AttributeError"),
        ("estimators", "return jc.bayes_estimate(test.posterior, target)", "needs a prior for rate"),
        ("intervals", "return target(test.mle.lifetime)", "return lower, upper"),
        ("intervals", "return missing, 1", "NameError: name 'missing'"),
        ("targets", "return life.rate if life.rate > 1 else 1", "it branches"),
        ("targets", "return life.quantile(np.array([0.1, 0.2]))", "one number"),
    ],
)
def test_a_mistake_names_the_function(tmp_path, role, code, message):
    head = {
        "estimators": "@jc.estimator\ndef faulty(test, target):",
        "intervals": "@jc.interval\ndef faulty(test, target, level):",
        "targets": "\ndef faulty(life):",
    }
    (tmp_path / "mine.py").write_text(
        f"import jaxcens as jc\nimport numpy as np\n\n{head[role]}\n    {code}\n"
    )
    with pytest.raises(jc.InputError, match=f"faulty.*{message}") as caught:
        jc.fit(SAMPLE, "exponential", **{role: [f"{tmp_path}/mine.py:faulty"]})
    assert "\n" not in str(caught.value)


def test_a_function_in_the_wrong_place_is_pointed_to_the_right_one():
    for request, message in [
        ({"estimators": [plug_in.function]}, "put @jc.estimator above it"),
        ({"intervals": [pivot.function]}, "Put @jc.interval above it"),
        ({"intervals": [plug_in]}, "among the estimators"),
        ({"targets": [plug_in]}, "not a target"),
        ({"estimators": ["mine.py"]}, "mine.py:name"),
        ({"estimators": [plug_in, jc.estimator(posterior_mean, name="plug_in")]}, "same name"),
    ]:
        with pytest.raises(jc.InputError, match=message):
            jc.fit(SAMPLE, "exponential", **request)
