"""Studies of predictors, where the truth is each replication's own outcome."""

import numpy as np
import pytest
from scipy import stats

import jaxcens as jc
from tests.studies.examples import assert_near, figure, study

WEIBULL = {"family": "weibull", "truth": {"shape": 1.5, "scale": 2}}


def by_unit(generator, scheme, size):
    """Two outcomes of one test in which every unit has a life: removed(2, 3) and failures-by(2)."""
    on_test, left = list(np.sort(2 * generator.weibull(1.5, (sum(scheme) + len(scheme), size)), axis=1)), []
    for removed in scheme:
        first = on_test.pop(int(np.argmin([group[0] for group in on_test])))
        taken = [on_test.pop(generator.integers(len(on_test))) for _ in range(removed)]
        left.append(np.concatenate([first[1:], *taken]))
    return np.sort(left[1])[2], np.sum(np.concatenate(left) <= 2)


def test_outcomes_are_those_of_a_test_with_a_life_for_each_unit(tmp_path):
    targets = ["removed(2, 3)", "failures-by(2)", "future(2, 6)"]
    asked = study(
        replications=3000,
        lifetime=WEIBULL,
        plans={"removals": "1, 2, 0, 0, 3", "group_size": 2},
        measure={"targets": targets, "intervals": []},
    )
    kept = jc.run(asked, tmp_path, keep_replications=True).replications()
    generator = np.random.default_rng(0)
    wanted = [*np.transpose([by_unit(generator, [1, 2, 0, 0, 3], 2) for _ in range(6000)])]
    wanted.append(np.sort(2 * generator.weibull(1.5, (6000, 6)))[:, 1])
    for target, outcomes in zip(targets, wanted, strict=True):
        assert stats.ks_2samp(kept.truth[kept.target == target], outcomes).pvalue > 1e-3, target


def test_asking_for_a_prediction_changes_no_sample():
    alone = jc.run(study(replications=500, measure={"targets": ["rate"]})).summary
    beside = jc.run(study(replications=500, measure={"targets": ["rate", "future(1, 3)"]})).summary
    assert beside[beside.target != "future(1, 3)"].value.tolist() == pytest.approx(
        alone.value.tolist(), rel=1e-12
    )


@pytest.mark.extended
def test_calibration_restores_the_coverage_that_five_failures_lose():
    """For the exponential, the wait over the estimated mean life is F(2, 10)."""
    measure = {"targets": ["removed(5, 1)"], "intervals": ["plug-in", "calibrated"], "resamples": 199}
    results = jc.run(study(replications=1500, plans={"n": 9, "m": 5}, measure=measure | {"level": 0.9}))
    plug_in = np.diff(stats.f(2, 10).cdf(-np.log([0.95, 0.05]))).item()
    rows = [figure(results, "removed(5, 1)", method, "coverage") for method in ("plug-in", "calibrated")]
    assert_near(rows[0], plug_in, (plug_in * (1 - plug_in)) ** 0.5)
    assert_near(rows[1], 0.9, 0.3)
    assert abs(rows[1].value - 0.9) < abs(rows[0].value - 0.9)
    # The error is a wait of mean 1/8, less an estimate of that from five failures.
    assert figure(results, "removed(5, 1)", "mle", "mse").value == pytest.approx(1.2 / 64, rel=0.25)


@pytest.mark.extended
def test_calibration_serves_a_weibull_and_a_count():
    targets = ["removed(5, 2)", "future(1, 10)", "failures-by(2)"]
    measure = {"targets": targets, "intervals": ["plug-in", "calibrated"], "resamples": 399, "level": 0.9}
    results = jc.run(study(replications=3000, lifetime=WEIBULL, plans={"n": 15, "m": 5}, measure=measure))
    for target in targets:
        plug_in, calibrated = (figure(results, target, x, "coverage") for x in ("plug-in", "calibrated"))
        assert plug_in.value < 0.85
        assert calibrated.value > 0.9 - 4 * calibrated.mcse
        assert target == targets[-1] or calibrated.value < 0.9 + 4 * calibrated.mcse


@pytest.mark.parametrize(
    ("family", "priors", "replications"),
    [
        ("exponential", {"rate": "gamma(4, 4)"}, 300),
        ("weibull", {"shape": "gamma(6, 4)", "scale": "gamma(5, 4)"}, 2000),
    ],
)
@pytest.mark.extended
def test_bayes_intervals_cover_when_the_truth_is_drawn_from_the_prior(family, priors, replications):
    targets, methods = ["removed(1, 2)", "future(3, 5)", "failures-by(1.5)"], ["credible", "hpd"]
    asked = study(
        replications=replications,
        lifetime={"family": family, "truth": priors},
        priors=priors,
        plans={"removals": "3, 0*8, 12"},
        measure={"targets": targets, "estimators": ["absolute"], "intervals": methods, "level": 0.8},
    )
    results = jc.run(asked)
    assert (results.statuses.ok == replications).all()
    for method in methods:
        for target in targets[:2]:
            assert_near(figure(results, target, method, "coverage"), 0.8, 0.4)
        assert 0.8 <= figure(results, targets[2], method, "coverage").value < 0.95


@pytest.mark.extended
def test_a_unit_that_chance_did_not_censor_is_counted():
    plans = {"n": 8, "m": 5, "removals": "binomial(0.3)"}
    results = jc.run(study(replications=2000, plans=plans, measure={"targets": ["removed(1, 1)"]}))
    assert stats.binomtest(results.statuses.undefined[0], 2000, 0.7**3).pvalue > 1e-3
    assert "undefined" in results.notes[0]
    index = results.notable.query("reason == 'undefined'").replication.iloc[0]
    assert jc.replay(results, 1, index).status == "undefined"
    index, error = results.notable.query("reason == 'extreme'")[["replication", "error"]].iloc[0]
    again = jc.replay(results, 1, int(index))
    assert f"removed(1, 1) = {again.rows[0]['estimate'] - error:.6g}" in again.notes[0]


def test_a_study_of_predictors_grows_into_one_that_ran_at_once(tmp_path):
    asked = study(replications=1500, measure={"targets": ["removed(7, 1)"]}, plans={"n": 12, "m": 7})
    jc.run(asked, tmp_path, replications=1100)
    assert jc.run(asked, tmp_path).summary.equals(jc.run(asked).summary)
    assert jc.load(tmp_path).summary.used.min() == 1500


def test_a_fixed_scheme_that_never_censors_the_unit_is_refused():
    with pytest.raises(jc.InputError, match="censors none at failure 1"):
        jc.run(study(measure={"targets": ["removed(1, 1)"]}))


@pytest.mark.extended
@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_a_compiled_study_gives_what_an_interpreted_one_does(precision, request, unchecked):
    targets = ["removed(7, 2)", "future(2, 3)", "failures-by(1)"]
    measure = {"targets": targets, "estimators": ["mle", "median", "squared"], "resamples": 50}
    asked = study(
        replications=40,
        precision=precision,
        plans={"n": 12, "m": 7},
        priors={"rate": "gamma(4, 2)"},
        measure=measure | {"intervals": ["plug-in", "calibrated", "credible", "hpd"]},
    )
    interpreted = jc.run(asked).summary
    request.getfixturevalue("all_compiled")
    assert (interpreted.used == 40).all()
    assert jc.run(asked).summary.value.tolist() == pytest.approx(
        interpreted.value.tolist(), rel=0.01, abs=1e-3
    )


@pytest.mark.extended
def test_calibration_reaches_below_an_estimated_threshold():
    """One new batch in five starts to fail before the test's first failure did."""
    lifetime = {"family": "exponential", "threshold": True, "truth": {"rate": 1, "threshold": 2}}
    measure = {"targets": ["future(1, 5)"], "intervals": ["calibrated"], "resamples": 99, "level": 0.9}
    results = jc.run(study(replications=600, lifetime=lifetime, plans={"n": 20, "m": 12}, measure=measure))
    assert_near(figure(results, "future(1, 5)", "calibrated", "coverage"), 0.9, 0.3)
