"""Sizes in pairs, several levels and the extra measures, against the exponential's closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxcens as jc
from jaxcens.studies.run import tasks
from jaxcens.studies.spec.cells import cells_of
from tests.studies.examples import assert_near, study

EXTRA = ["relative_mse", "relative_abs_error", "mean_std_error", "mean_risk", "miss_below", "miss_above"]
# The total time on test of eight failures at the rate 2.
TOTAL = stats.gamma(8, scale=0.5)


@jc.interval
def known_tails(test, target, level):
    return tuple(stats.gamma(8).ppf([(1 - level) / 2, (1 + level) / 2]) / 8 * test.mle.lifetime.rate)


def asked(**changes):
    measure = {
        "estimators": ["mle", "squared"],
        "intervals": ["wald", known_tails],
        "tests": ["wald(rate=2)"],
    }
    return study(
        replications=4000,
        plans={"sizes": [12, 8]},
        priors={"rate": "gamma(2, 1)"},
        measure=measure | {"level": [0.8, 0.95], "extra": EXTRA} | changes,
    )


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return jc.run(asked(), tmp_path_factory.mktemp("grid"), keep_replications=True)


def assert_mean_of(results, query, function):
    (row,) = results.summary.query(query).itertuples()
    values = function(TOTAL.ppf((np.arange(200_000) + 0.5) / 200_000))
    assert_near(row, np.mean(values), np.std(values))


def test_the_extra_measures_of_an_estimate(results):
    assert_mean_of(results, "measure == 'relative_mse' and method == 'mle'", lambda t: (4 / t - 1) ** 2)
    assert_mean_of(results, "measure == 'relative_abs_error' and method == 'mle'", lambda t: abs(4 / t - 1))
    assert_mean_of(results, "measure == 'mean_std_error'", lambda t: 8**0.5 / t)
    assert_mean_of(results, "measure == 'mean_risk'", lambda t: 10 / (1 + t) ** 2)


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_each_level_has_its_own_rows(results, level):
    half, at = stats.norm.ppf((1 + level) / 2) / 8**0.5, f"level == {level} and measure =="
    assert_mean_of(results, f"{at} 'miss_below' and method == 'wald'", lambda t: 8 / t * (1 + half) < 2)
    assert_mean_of(results, f"{at} 'rejection_rate'", lambda t: abs(1 - t / 4) > half)
    low = TOTAL.ppf((1 - level) / 2)
    assert_mean_of(results, f"{at} 'miss_above' and method == 'known_tails'", lambda t: t < low)
    alone = jc.run(asked(level=level, estimators=[], extra=[])).summary.query("measure == 'length'")
    assert alone.value.tolist() == pytest.approx(results.summary.query(f"{at} 'length'").value.tolist())
    assert "level" not in alone


def test_levels_are_stored_verified_and_replayed(results):
    pd.testing.assert_frame_equal(jc.load(results.folder).summary, results.summary, check_dtype=False)
    assert results.summary.query("measure == 'bias'").level.isna().all()
    kept = results.replications().query("replication == 7 and method == 'wald'")
    again = jc.replay(results, 1, 7).summary.query("method == 'wald'")
    np.testing.assert_allclose(kept[["level", "upper"]], again[["level", "upper"]])
    with pytest.raises(jc.InputError, match="level changed"):
        jc.run(asked(level=[0.8, 0.9]), results.folder)


@pytest.mark.extended
def test_levels_and_risks_by_the_other_routes(results, all_compiled):
    assert jc.verify(results).agrees
    pd.testing.assert_frame_equal(jc.run(asked()).summary, results.summary, rtol=1e-6)


def test_the_spot_check_catches_a_wrong_standard_error(monkeypatch):
    computed = tasks._computed

    def spoilt(part, indices, part_route, device):
        outputs = computed(part, indices, part_route, device)
        if part_route.way == tasks.Way.FAST:
            (result,) = outputs.results
            outputs.results[0] = result._replace(further={"std_error": 0.99 * result.further["std_error"]})
        return outputs

    monkeypatch.setattr(tasks, "_computed", spoilt)
    small = study(replications=20, plans={"n": 8}, measure={"intervals": [], "extra": ["mean_std_error"]})
    assert jc.run(small).manifest["checked"]["plain_cells"] == [1]


def test_pairs_cross_with_schemes_and_serve_samples():
    plans = {"sizes": [[6, 3], [8, 4]], "removals": ["middle", "n-m-1, 0*(m-2), 1"]}
    cells = cells_of(study(plans=plans))
    found = [cell.scenario.plan.settings()["removals"] for cell in cells]
    assert found == ["0, 3, 0", "2, 0, 1", "0, 4, 0, 0", "3, 0, 0, 1"]
    assert cells[1].labels["removals"] == "n-m-1, 0*(m-2), 1"
    assert cells[0].identity == cells_of(study(plans={"removals": "0, 3, 0"}))[0].identity
    samples = {"samples": {"x": {"sizes": [[6, 3], [8, 4]]}, "y": {}}, "sizes": [5, 5]}
    assert [cell.labels["m"] for cell in cells_of(study(plans=samples))] == ["x: 3 | y: 5", "x: 4 | y: 5"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"plans": {"sizes": [[6, 3]], "n": 6}}, "Omit those two"),
        ({"plans": {"sizes": [6, 3, 2]}}, "in pairs"),
        ({"plans": {"sizes": [[3, 6]]}}, "cannot come from"),
        ({"measure": {"level": [0.9, 95]}}, "not 95"),
        ({"measure": {"level": []}}, "level must be"),
        ({"measure": {"level": "0.9"}}, "level must be"),
        ({"measure": {"level": [0.9, 0.4], "side": "lower"}}, "above 0.5"),
    ],
)
def test_bad_grids(changes, message):
    with pytest.raises(jc.InputError, match=message):
        cells_of(study(**changes))


def test_notes_say_why_a_result_is_undefined_or_a_measure_absent():
    measure = {
        "targets": ["mean"],
        "estimators": ["entropy(-3)"],
        "intervals": [],
        "extra": ["mean_std_error"],
    }
    results = jc.run(study(replications=9, plans={"n": 1}, priors={"rate": "gamma(1, 1)"}, measure=measure))
    notes = " ".join(results.notes)
    assert "(entropy(-3) for mean): the posterior expectation that it needs is infinite" in notes
    assert "The absolute loss needs none" in notes
    assert "No method of this study gave a mean_std_error" in notes
