"""Removals at fixed times and inspections, against a test that gives every unit its life."""

import math

import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import jaxcens as jc
from jaxcens.censoring.plan import settings
from tests.references import assert_within_error, timed_test

TESTS = 3000
TIMES, ENTRIES = [0.3, 0.7, 1.2], [3, "25%"]
TIMED = {"remove_at": "0.3, 0.7, 1.2", "removals": "3, 25%"}


def simulated(pure, life, plan):
    one = jax.vmap(lambda i: jc.simulate(jax.random.fold_in(jax.random.key(8), i), life, plan))
    return jax.tree.map(np.asarray, pure.jit(one)(np.arange(TESTS)))


def summary(time, failed, censored):
    """The counts in each stage, the failures' total time, and the duration."""
    stage = np.searchsorted(TIMES, time)
    counts = [(each * (stage == place)).sum(-1) for each in (failed, censored) for place in range(3)]
    duration = np.where(failed + censored > 0, time, 0).max(-1)
    return np.stack([*counts, counts[0] * counts[2], (failed * time).sum(-1), duration], -1)


def assert_alike(ours, theirs):
    error = np.sqrt((ours.var(0) + theirs.var(0)) / TESTS)
    assert np.all(np.abs(ours.mean(0) - theirs.mean(0)) <= 4 * error + 1e-9)


def by_hand(lives, m=math.inf, inspected=False):
    generator = np.random.default_rng(3)
    time, failed = map(
        np.array, zip(*(timed_test(generator, x, TIMES, ENTRIES, m) for x in lives), strict=True)
    )
    return np.take(TIMES, np.searchsorted(TIMES, time)) if inspected else time, failed * 1


@pytest.mark.parametrize(
    "more", [{"n": 20}, {"n": 5}, {"n": 20, "m": 8, "group_size": 2}, {"n": 20, "inspected": True}], ids=str
)
def test_the_sampler_matches_a_test_run_unit_by_unit(pure, more):
    size = more.get("group_size", 1)
    lives = stats.weibull_min(1.5).rvs((TESTS, more["n"], size), random_state=1).min(-1)
    time, failed = by_hand(lives, more.get("m", math.inf), more.get("inspected"))
    drawn = simulated(pure, jc.Weibull(1.5, 1.0), jc.Plan(**TIMED, **more))
    assert np.all((drawn.failed + drawn.censored).sum(-1) == more["n"] * size)
    assert_alike(summary(drawn.time, drawn.failed, drawn.censored), summary(time, failed, size - failed))


@pytest.mark.parametrize("inspected", [False, True])
def test_pooled_samples_share_the_removals(pure, inspected):
    scales = np.repeat([2.0, 0.7], [9, 6])
    time, failed = by_hand(stats.expon(scale=scales).rvs((TESTS, 15), random_state=2), inspected=inspected)
    life = jc.model(jc.Exponential, samples=["x", "y"])(rate={"x": 0.5, "y": 1 / 0.7})
    plans = jc.Plans({"x": {"n": 9}, "y": {"n": 6}}, pooled=True, inspected=inspected, **TIMED)
    drawn = simulated(pure, life, plans)
    for label, own in (("x", scales == 2), ("y", scales < 2)):
        part = drawn[label]
        assert_alike(
            summary(part.time, part.failed, part.censored),
            summary(time[:, own], failed[:, own], 1 - failed[:, own]),
        )


def test_inspections_count_each_cause(pure):
    life = jc.model(jc.Exponential, causes=["a", "b"])(rate={"a": 1.5, "b": 0.5})
    drawn = simulated(pure, life, jc.Plans(n=10, remove_at=[0.2, 1.0], inspected=True, masked=0.2))
    chance = 10 * (math.exp(-0.4) - math.exp(-2))
    for cause, share in ((0, 0.6), (1, 0.2), (-1, 0.2)):
        is_counted = (drawn.cause == cause) & (drawn.lower == 0.2) & (drawn.time == 1)
        assert_within_error((drawn.failed * is_counted).sum(-1), chance * share)


entries = st.one_of(st.integers(0, 50).map(str), st.integers(1, 99).map("{}%".format))


@given(st.lists(st.tuples(st.floats(1e-3, 1e3), entries), min_size=1, max_size=8), st.booleans())
def test_a_timetable_reads_back_from_its_settings(stages, inspected):
    gaps, removals = zip(*stages, strict=True)
    plan = jc.Plan(40, removals=list(removals[:-1]), remove_at=np.cumsum(gaps), inspected=inspected)
    again = jc.Plan(**settings(plan))
    np.testing.assert_array_equal(again.removals.times, np.cumsum(gaps))
    jax.tree.map(np.testing.assert_array_equal, plan, again)


@given(st.text("0123456789%,*^.- e()inf", max_size=12), st.text("0123456789%,*. ", max_size=8))
def test_any_text_is_a_plan_or_one_message(times, removals):
    try:
        plan = jc.Plan(9, removals=removals, remove_at=times)
    except jc.InputError as error:
        assert "\n" not in str(error)
    else:
        assert np.all(np.diff(plan.removals.times, prepend=-np.inf) > 0)


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({"remove_at": "2, 1"}, "rise"),
        ({"remove_at": "1, 2, 3", "removals": "5"}, "needs 2 entries"),
        ({"remove_at": "1, 2", "removals": "120%"}, "cannot read '120%'"),
        ({"remove_at": "1, 2", "stop_at": 1.5}, "stop_at does not go"),
        ({"remove_at": "1, 2", "inspected": True, "m": 3}, "Omit m"),
        ({"remove_at": "1, inf", "inspected": True}, "finite time"),
        ({"inspected": True}, "remove_at"),
    ],
)
def test_a_timetable_that_cannot_be_run_is_refused(plan, message):
    with pytest.raises(jc.InputError, match=message):
        jc.Plan(9, **plan)
