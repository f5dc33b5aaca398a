"""Plans that are run on known lifetimes."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st

import jaxcens as jc
from jaxcens.analyses.complete_data import censored_data
from jaxcens.backend.interpreter.entry import interpret
from jaxcens.requests.models import Modelling
from tests.references import timed_test, unit_by_unit

TIMES = np.array([2.9, 0.4, 4.4, 0.9, 1.3, 8.1, 1.8, 2.2, 3.7, 5.8, 1.1, 6.4])
TESTS = 3000


@jax.jit
def many(plan):
    """The plan is traced, so its group size is too."""
    return jax.vmap(lambda key: jc.censor(key, TIMES, plan))(jax.random.split(jax.random.key(1), TESTS))


def assert_same_mean(ours, theirs):
    assert (
        abs(np.mean(ours) - np.mean(theirs)) <= 4.5 * np.sqrt((np.var(ours) + np.var(theirs)) / TESTS) + 1e-12
    )


@pytest.mark.parametrize(
    "rule",
    [
        {},
        {"adapt_at": 1.3},
        {"stop_at": 2.2},
        {"stop_at": 0.1, "min_failures": 2},
        {"group_size": 2},
        {"run_until": 4.4},
    ],
    ids=str,
)
def test_it_matches_a_test_run_unit_by_unit(rule):
    generator, n = np.random.default_rng(0), 12 // rule.get("group_size", 1)
    scheme = [4, 0, 2, 2] if n == 12 else [1, 0, 1, 0]

    def lives(size):
        return generator.permutation(TIMES).reshape(size)

    literal = np.array(
        [unit_by_unit(generator, lives, n, 4, lambda i, _: scheme[i], **rule) for _ in range(TESTS)]
    )
    found = interpret(many, jc.Plan(removals=scheme, **rule))
    leaving = found.failed + found.censored
    assert (leaving.sum(1) == 12).all()
    assert (np.diff(found.time) >= 0).all()
    ours = found.time.max(1), found.failed.sum(1), found.removed.sum(1), (leaving * found.time).sum(1)
    for own, theirs in zip(ours, literal.T[[0, 1, 2, 4]], strict=True):
        assert_same_mean(own, theirs)


@pytest.mark.parametrize("inspected", [False, True])
def test_removals_at_fixed_times(inspected):
    generator = np.random.default_rng(0)
    left, failed = np.array(
        [timed_test(generator, TIMES, [1.3, 3, 6], [2, "50%"]) for _ in range(TESTS)]
    ).swapaxes(0, 1)
    found = interpret(many, jc.Plan(12, removals="2, 50%", remove_at="1.3, 3, 6", inspected=inspected))
    assert_same_mean(found.failed.sum(1), failed.sum(1))
    assert_same_mean((found.censored * found.time).sum(1), (left * (1 - failed)).sum(1))
    assert (found.failed[:, 0] == (4 if inspected else 1)).all()


def test_random_censoring_in_groups():
    found = interpret(many, jc.Plan(6, group_size=2, censor="exponential(0.3)"))
    generator = np.random.default_rng(0)
    firsts = np.array([generator.permutation(TIMES).reshape(6, 2).min(1) for _ in range(TESTS)])
    assert_same_mean(found.failed.sum(1), np.exp(-0.3 * firsts).sum(1))


@given(st.lists(st.integers(1, 6), min_size=8, max_size=8), st.integers(0, 99), st.sampled_from([0.5, 3, 9]))
def test_fit_accepts_the_sample_under_its_plan_even_with_ties(times, seed, stop_at):
    made = censored_data(times, [{"removals": "2, 0, 1, 1", "stop_at": stop_at}], seed, None, None)
    read = Modelling().read(made.samples[0], made.plans[0], None).sample
    assert np.sum(read.failed + read.censored) == 8
    assert set(read.time[read.failed > 0]) <= set(times)


def test_the_times_have_a_gradient_and_the_wrong_number_is_refused():
    def total(times):
        sample = jc.censor(jax.random.key(0), times, jc.Plan(4, 2))
        return sample.time @ (sample.failed + sample.censored)

    assert interpret(jax.jit(jax.grad(total)), jnp.array([3.0, 1, 4, 2])).tolist() == [0, 1, 0, 3]
    with pytest.raises(jc.InputError, match="4 units, and there are 12"):
        total(TIMES)
    assert np.isnan(interpret(many, jc.Plan(5, 4)).time).all()
