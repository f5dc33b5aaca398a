import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import jaxcens as jc
from jaxcens.censoring.plan import padded
from tests.references import unit_by_unit

LIFE, SCHEME, TESTS = jc.Weibull(1.5, 2.0), [2, 0, 3, 0, 0, 2, 0, 5], 4000
RULES = {
    "progressive": {},
    "first-failure": {"group_size": 3},
    "adaptive": {"adapt_at": 0.6},
    "type-I hybrid": {"stop_at": 1.3},
    "type-II hybrid": {"run_until": 1.8},
    "generalised hybrid": {"stop_at": 0.7, "min_failures": 4},
    "improved adaptive": {"adapt_at": 0.5, "stop_at": 1.2},
    "unified": {"run_until": 0.9, "stop_at": 1.1, "min_failures": 6, "adapt_at": 0.7, "group_size": 2},
    "more than m": {"min_failures": 11},
}


@jax.jit
def many(life, plan):
    return jax.vmap(lambda key: jc.simulate(key, life, plan))(jax.random.split(jax.random.key(3), TESTS))


def law_of(removals, generator):
    chance = generator.beta(2, 3)
    return {
        "scheme": lambda stage, left: SCHEME[stage],
        "binomial(0.3)": lambda stage, left: generator.binomial(left, 0.3),
        "uniform": lambda stage, left: generator.integers(left + 1),
        "beta-binomial(2, 3)": lambda stage, left: generator.binomial(left, chance),
    }[removals]


CASES = [(removals, rule) for removals in ("scheme", "binomial(0.3)") for rule in RULES]
CASES += [(removals, "unified") for removals in ("uniform", "beta-binomial(2, 3)")]


@pytest.mark.parametrize(("removals", "rule"), CASES)
def test_matches_a_test_run_unit_by_unit(removals, rule):
    generator = np.random.default_rng(0)
    literal = np.array(
        [
            unit_by_unit(
                generator,
                lambda size: 2 * generator.weibull(1.5, size),
                20,
                8,
                law_of(removals, generator),
                **RULES[rule],
            )
            for _ in range(TESTS)
        ]
    ).T
    s = many(LIFE, jc.Plan(20, 8, SCHEME if removals == "scheme" else removals, **RULES[rule]))
    ours = [
        s.duration,
        s.failures,
        s.removed.sum(1),
        s.removable.sum(1),
        (s.time * (s.failed + s.censored)).sum(1),
    ]
    for mine, theirs in zip(ours, literal, strict=True):
        assert (
            stats.ks_2samp(np.round(np.asarray(mine), 9), np.round(theirs, 9), method="asymp").pvalue > 1e-4
        )


def test_binomial_removals_with_many_stages():
    removed = many(LIFE, jc.Plan(100, 70, "binomial(0.05)")).removed
    expected = 30 * 0.05 * 0.95 ** np.arange(69)
    assert np.all(np.abs(removed.mean(0)[:-1] - expected) < 4.5 * np.sqrt(expected / TESTS))


times = st.floats(0.01, 4)


@given(st.integers(1, 20), st.floats(0, 1), st.integers(1, 4), times, times, times, st.integers(0, 20))
def test_every_unit_is_accounted_for_and_the_rule_holds(m, p, size, adapt_at, one, other, least):
    run_until, stop_at = sorted((one, other))
    plan = jc.Plan(
        20,
        m,
        jc.Binomial(p),
        group_size=size,
        adapt_at=adapt_at,
        stop_at=stop_at,
        run_until=run_until,
        min_failures=least,
    )
    sample = jax.device_get(jc.simulate(jax.random.key(m), LIFE, plan))
    assert (sample.failed + sample.censored).sum() == 20 * size
    assert np.all(np.diff(sample.time) >= 0)
    seen = [0, *sample.time[sample.failed > 0]] + [np.inf] * 20
    if sample.failures + sample.removed.sum() < 20:
        assert sample.duration == max(seen[least], min(max(seen[m], run_until), stop_at))


def test_special_plans_are_the_same_test():
    def times(plan):
        return np.asarray(jc.simulate(jax.random.key(0), LIFE, plan).time)[:8]

    type_two = times(jc.Plan(20, 8))
    for plan in (
        jc.Plan(20, 8, "binomial(0)"),
        jc.Plan(removals=SCHEME, adapt_at=0),
        jc.Plan(20),
        padded(jc.Plan(20, 9)),
    ):
        np.testing.assert_allclose(times(plan), type_two, rtol=1e-14)
    np.testing.assert_allclose(
        times(jc.Plan(20, 8, "binomial(1)")), times(jc.Plan(20, 8, "first")), rtol=1e-14
    )
    np.testing.assert_allclose(times(jc.Plan(20, 8, group_size=8)), type_two / 8 ** (1 / 1.5), rtol=1e-14)


def test_a_test_that_waits_forever_says_so():
    sample = jc.simulate(jax.random.key(0), jc.Gompertz(-5.0, 0.1), jc.Plan(20))
    assert sample.duration == np.inf
    assert (sample.failed + sample.censored).sum() == 20


def test_removal_likelihoods_agree_with_scipy():
    sample = jc.Sample([1, 2, 3], [1, 1, 1], [2, 1, 3], removed=[2, 1, 0], removable=[6, 4, 0])
    wanted = {
        jc.Binomial(0.3): stats.binom.logpmf([2, 1], [6, 4], 0.3).sum(),
        jc.DiscreteUniform(): -np.log(7 * 5),
        jc.BetaBinomial(2, 3): stats.betabinom.logpmf([2, 1], [6, 4], [2, 4], [3, 7]).sum(),
    }
    for law, value in wanted.items():
        assert jc.removal_log_likelihood(law, sample) == pytest.approx(value)
