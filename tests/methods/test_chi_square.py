import pandas as pd
import pytest
from scipy import stats

import jaxcens as jc
from tests.studies.examples import assert_near, figure, study


def demonstration(failures):
    return pd.DataFrame({"time": [800, 950, 1200], "status": [0, 1, 0], "count": [4, failures, 12]})


@pytest.mark.parametrize("failures", [0, 1, 5])
def test_the_bound_is_weibayes(failures):
    result = jc.fit(
        demonstration(failures),
        "weibull",
        known={"shape": 1.5},
        targets=["scale", "reliability(500)", "hazard(500)"],
        intervals=["chi-square"],
        side="lower",
        level=0.9,
    )
    exposure = 4 * 800**1.5 + failures * 950**1.5 + 12 * 1200**1.5
    scale = (2 * exposure / stats.chi2(2 * failures + 2).ppf(0.9)) ** (1 / 1.5)
    least = stats.chi2(2 * failures).ppf(0.1) / (2 * exposure) if failures else 0
    rows = result.summary.query("method == 'chi-square'")
    assert list(rows.status) == ["ok"] * 3
    expected = [scale, stats.weibull_min(1.5, scale=scale).sf(500), least * 1.5 * 500**0.5]
    assert list(rows.lower) == pytest.approx(expected, rel=1e-9)


def test_no_failures_points_to_it_and_it_needs_the_shape():
    assert "--interval chi-square" in " ".join(jc.fit(demonstration(0), "weibull").notes)
    with pytest.raises(jc.InputError, match="--known"):
        jc.fit(demonstration(0), "weibull", intervals=["chi-square"])


def test_a_study_counts_the_tests_with_no_failures_too():
    # With no failure the bound is 2.303/2 = 1.15, below the truth. With any it is above 3.89/2.
    asked = study(
        replications=4000,
        lifetime={"family": "exponential", "truth": {"rate": 1.5}},
        plans={"n": 20, "stop_at": 0.1},
        measure={"intervals": ["chi-square"], "side": "upper", "level": 0.9},
    )
    row, missed = figure(jc.run(asked), "rate", "chi-square", "coverage"), stats.expon.sf(3)
    assert row.used == 4000
    assert_near(row, 1 - missed, (missed * (1 - missed)) ** 0.5)
