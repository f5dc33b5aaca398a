import itertools

import jax
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, strategies as st

import jaxcens as jc
from jaxcens.design.progressive import order_statistics, scheme_expectations
from jaxcens.design.search import all_schemes, count_schemes, rank_schemes
from tests.references import assert_within_error

LIFE = jc.Weibull(1.5, 2.0)


@given(st.sets(st.integers(1, 199), min_size=59, max_size=59), st.integers(1, 5))
def test_the_exponential_at_n_200_under_any_scheme(cuts, size):
    leaving = np.diff([0, *sorted(cuts), 200])
    plan = jc.Plan(removals=leaving - 1, group_size=size)
    information = jc.expected_information(jc.Exponential(2.0), plan)
    assert information.value[0, 0] == pytest.approx(60 / 4, rel=1e-9)
    assert information.mcse[0, 0] == 0
    assert jc.expected_duration(jc.Exponential(2.0), plan).value == pytest.approx(
        np.sum(1 / np.cumsum(leaving[::-1])) / (2 * size), rel=1e-9
    )


def test_duration_agrees_with_the_alternating_sum_in_high_precision():
    at_risk = [200 - 4 * i for i in range(50)]
    with mp.workdps(120):
        weights = [mp.fprod(mp.mpf(b) / (b - a) for b in at_risk if b != a) for a in at_risk]
        exact = sum(
            w * 2 * mp.gamma(1 + mp.mpf(2) / 3) / mp.mpf(a) ** (mp.mpf(2) / 3)
            for w, a in zip(weights, at_risk, strict=True)
        )
    assert jc.expected_duration(LIFE, jc.Plan(removals="3*50")).value == pytest.approx(float(exact), rel=1e-9)


def test_a_heavy_tail_has_no_expected_duration():
    heavy = jc.Lomax(0.5, 1.0)
    assert jc.expected_duration(heavy, jc.Plan(10, 9)).value == np.inf
    assert jc.expected_duration(heavy, jc.Plan(10, 2)).value == pytest.approx(10 / 8 * 9 / 7 - 1)


@pytest.mark.parametrize(
    "plan",
    [
        jc.Plan(removals="3, 0, 2, 0*4, 7", group_size=2),
        jc.Plan(20, 8, "binomial(0.3)", stop_at=1.5, adapt_at=1),
    ],
)
def test_information_is_the_variance_of_the_score(plan):
    score = jc.replicate(
        jax.random.key(1), lambda key: jax.grad(jc.log_likelihood)(LIFE, jc.simulate(key, LIFE, plan)), 50_000
    )
    information, scores = jc.expected_information(LIFE, plan, tests=200_000).value, [score.shape, score.scale]
    for i, j in itertools.product(range(2), repeat=2):
        assert_within_error(scores[i] * scores[j], information[i, j])


def test_enumeration_lists_every_scheme_once():
    listed = np.concatenate(list(all_schemes(9, 4))).tolist()
    assert sorted(listed) == [list(r) for r in itertools.product(range(6), repeat=4) if sum(r) == 5]
    assert count_schemes(9, 4) == len(listed)


@pytest.mark.parametrize("cap", [np.inf, 2.0])
def test_the_search_finds_the_enumerated_optimum(cap):
    table = order_statistics(LIFE, ("shape", "scale"), 22, 1.0)

    def score(schemes):
        full = np.pad(schemes, ((0, 1024 - len(schemes)), (0, 0)))
        information, duration = (np.asarray(x)[: len(schemes)] for x in scheme_expectations(table, full, 6))
        return np.where(duration > cap, 100 + duration, -np.log(np.linalg.det(information)))

    listed, searched = rank_schemes(score, 22, 6, 1), rank_schemes(score, 22, 6, 1, enumerate_up_to=0)
    assert listed.enumerated
    assert not searched.enumerated
    np.testing.assert_array_equal(searched.schemes, listed.schemes)


def test_best_plans_keep_caps_and_choose_sizes():
    # The exponential's variance is rate²/m, so the budget buys as many failures as it can.
    found = jc.best_plans(jc.Exponential(2.0), [8, 10], [3, 5, 7], costs={"unit": 1, "failure": 2}, budget=19)
    assert (found.plans[0].n, found.plans[0].m) == (8, 5)
    assert found.summary.variance[0] == pytest.approx(4 / 5)
    assert found.summary.cost.max() <= 19
    assert found.method.startswith("Enumerated")
    with pytest.raises(jc.InputError, match="No plan keeps within"):
        jc.best_plans(jc.Exponential(2.0), 10, 7, max_duration=0.01)
