"""Predictions with groups, samples, causes, stresses and inspections."""

import numpy as np
import pytest
from scipy import integrate, stats

import jaxcens as jc
from tests.references import assert_within_error


def estimates(result):
    return result.summary.query("method == 'mle'").set_index("target").estimate


def test_groups_count_their_units():
    plan = {"removals": "1, 0, 2", "group_size": 3}
    result = jc.fit([1.0, 2.0, 4.0], "exponential", plan=plan, targets=["removed(2, 2)", "failures-by(5)"])
    rate = 3 / (6 * 1 + 3 * 2 + 9 * 4)
    further = np.array([5, 2, 8]) @ -np.expm1(-rate * np.array([4, 3, 1]))
    assert estimates(result).tolist() == pytest.approx([2 + 1.5 / rate, further])


def test_each_sample_and_cause_predicts_with_its_own_lifetime():
    x, y = jc.Sample([1.0, 2.0, 5.0], [1, 1, 1], [2, 0, 1]), jc.Sample([1.5, 3.0], [1, 1], [0, 3])
    both = jc.Samples({"x": x, "y": y}, cause={"x": ["wear", "shock", "wear"], "y": ["wear", "shock"]})
    targets = ["removed(1, 1)[x]", "removed(2, 1)[y]", "future(1, 2)[x][wear]", "failures-by(6)"]
    rate_x, rate_y = 3 / 15, 2 / 13.5
    further = [2, 1, 3] @ -np.expm1(-np.array([5 * rate_x, rate_x, 3 * rate_y]))
    wanted = [1 + 1 / (2 * rate_x), 3 + 1 / (3 * rate_y), 15 / 2 / 2, further]
    assert estimates(jc.fit(both, "exponential", targets=targets)).tolist() == pytest.approx(wanted)
    with pytest.raises(jc.InputError, match=r"Name one, as in removed\(1, 1\)\[x\]"):
        jc.fit(both, "exponential", targets=["removed(1, 1)"])


def test_pooled_samples_count_their_failures_together():
    x, y = jc.Sample([1.0, 2.0, 3.0], [1, 0, 1], [0, 2, 1]), jc.Sample([2.0], [1], [1])
    plan = jc.Plans({"x": {"n": 5}, "y": {"n": 2}}, pooled=True, removals="0, 3, 1")
    result = jc.fit(jc.Samples({"x": x, "y": y}), "exponential", plan=plan, targets=["removed(2, 1)[x]"])
    assert estimates(result).item() == pytest.approx(2 + 11 / 2 / 2)


def test_a_censored_unit_goes_on_under_its_stress_and_a_new_one_is_at_the_use_level():
    sample = jc.Sample([1.0, 2.5, 4.0, 5.2, 5.5, 6.0], np.ones(6), [0, 0, 2, 0, 0, 3])
    data = jc.Samples(sample, stress={"volts": "30, 60 at 5"})
    targets = ["removed(3, 1)", "future(1, 1)", "failures-by(7)"]
    result = jc.fit(data, "exponential", stress={"volts": "power(15)"}, targets=targets)
    low, high = 3 / (1 + 2.5 + 3 * 4 + 6 * 5), 3 / (0.2 + 0.5 + 4)

    def survival(t):
        return np.exp(-low * (min(t, 5) - 4) - high * max(t - 5, 0))

    mean = 4 + integrate.quad(lambda t: survival(t) ** 2, 4, 99, points=[5])[0]
    further = 2 * (1 - survival(7)) + 3 * -np.expm1(-high)
    assert estimates(result).tolist() == pytest.approx([mean, high / low**2, further], rel=1e-5)


def test_units_at_several_levels_have_no_common_order_statistic():
    sample = jc.Sample([1.0, 1.0, 1.0, 2.0, 3.0], [1, 0, 0, 1, 1], [0, 1, 1, 0, 0])
    data = jc.Samples(sample, stress={"volts": [1, 1, 2, 2, 1]})
    result = jc.fit(data, "exponential", stress={"volts": "linear(1)"}, targets=["removed(1, 1)"])
    assert result.status == "undefined"
    assert "differ in their stress" in " ".join(result.notes)


@pytest.mark.parametrize("t", [1.5, 4.0])
def test_the_rest_of_an_inspected_group_counts_from_its_unseen_failure(t, tmp_path):
    (tmp_path / "groups.csv").write_text("time,failed,censored\n1,2,1\n2,3,4\n")
    plan = {"inspected": True, "group_size": 3}
    result = jc.fit(tmp_path / "groups.csv", "weibull", plan=plan, targets=[f"failures-by({t})"])
    life, generator = (
        stats.weibull_min(result.lifetime.shape, scale=result.lifetime.scale),
        np.random.default_rng(1),
    )
    lives, further = np.sort(life.rvs((2_000_000, 3), generator), axis=1), 0
    for groups, first, last, counted in [(2, 0, 1, 1), (3, 1, 2, 1), (1, 1, np.inf, 0), (4, 2, np.inf, 0)]:
        alike = lives[(first < lives[:, 0]) & (lives[:, 0] <= last), counted:][: groups * 40_000]
        further += np.sum(alike.reshape(40_000, -1) <= t, axis=1)
    assert_within_error(further, result.rows[0]["estimate"])
    assert [result.rows[1]["lower"], result.rows[1]["upper"]] == np.quantile(further, [0.025, 0.975]).tolist()
    with pytest.raises(jc.InputError, match="not seen under inspection"):
        jc.fit(tmp_path / "groups.csv", "weibull", plan=plan, targets=["removed(1, 1)"])


def test_a_threshold_shifts_a_new_unit_and_not_a_survivor():
    sample = jc.Sample([2.0, 3.0, 5.0], [1, 1, 1], [0, 0, 2])
    result = jc.fit(sample, "exponential", threshold=True, targets=["future(1, 2)", "removed(3, 1)"])
    assert estimates(result).tolist() == pytest.approx([2 + 10 / 3 / 2, 5 + 10 / 3 / 2])
