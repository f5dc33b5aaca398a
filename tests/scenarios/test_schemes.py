"""A user's own scheme, and random censoring."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcens as jc
from tests.scenarios import mine
from tests.scenarios.examples import asked, row
from tests.studies.examples import assert_near


def test_a_generator_is_swept_ordered_and_replayed_by_the_bootstrap():
    plans = [{"generator": mine.best_of, "n": 8, "among": [2, 5]}, {"n": 8, "group_size": 2}]
    results = jc.run(
        asked(plans=plans, replications=1500, estimators=["mle", "bootstrap", "mps"], resamples=20)
    )
    assert results.cells.generator.tolist() == ["best_of", "best_of", ""]
    spread = 8 / (7 * 6**0.5)
    assert_near(row(results, among=5, method="mle", measure="mean"), 8 / 7, spread)
    assert_near(row(results, among=5, method="bootstrap", measure="mean"), (8 / 7) ** 2, spread * 8 / 7)
    own, built_in = (row(results, cell=cell, method="mps", measure="mean") for cell in (1, 3))
    assert abs(own.value - built_in.value) < 4.5 * np.hypot(own.mcse, built_in.mcse)


def test_a_generator_makes_several_samples_and_serves_one_data_set():
    def pair(key, life, n):
        draws = dict(zip("xy", jax.random.uniform(key, (2, n)), strict=True))
        return jc.Samples({k: jc.Sample(life[k].quantile(u), [1] * n, [0] * n) for k, u in draws.items()})

    lifetime = {"family": "exponential", "truth": {"rate": {"x": 1, "y": 4}}}
    results = jc.run(asked(lifetime, {"generator": pair, "n": 9}, statistics="failures[y]"))
    assert_near(row(results, target="rate[y]", measure="mean"), 4.5, 4.5 / 7**0.5)
    assert row(results, target="failures[y]", measure="mean").value == 9
    plan = {"generator": mine.best_of, "n": 3, "among": 2}
    fit = jc.fit(
        jc.Sample([1, 2, 3], [1] * 3, [1] * 3),
        "exponential",
        plan=plan,
        intervals="percentile",
        resamples=4000,
    )
    assert fit.rows[1]["lower"] == pytest.approx(0.75 / stats.gamma.ppf(0.975, 3), rel=0.07)
    assert any("best_of(n = 3, among = 2)" in note for note in fit.notes)


def made(time, failed=(1, 1), censored=(0, 0)):
    return lambda key, life: jc.Sample(time(jax.random.uniform(key, (2,))), failed, censored)


@pytest.mark.parametrize(
    ("function", "settings", "words"),
    [
        (lambda key, life: [1.0], {}, "must return a jc.Sample"),
        (made(lambda u: u[u > 0.5]), {}, "line .*selects with a mask"),
        (made(lambda u: u if u[0] > 0 else -u), {}, "branches on a computed value"),
        (made(np.log), {}, "NumPy or SciPy"),
        (made(lambda u: u - 0.5), {}, "a time that is negative"),
        (made(lambda u: u, censored=(0, -1)), {}, "a count that is negative"),
        (made(lambda u: u, failed=(1, 1, 1)), {}, "one shape"),
        (made(lambda u: u), {"n": 3}, "unexpected keyword argument 'n'"),
        (made(lambda u: u), {"n": object()}, "numbers, text or lists"),
    ],
)
def test_a_generators_mistake_gets_a_message_that_names_it(function, settings, words):
    function.__name__ = "scheme"
    with pytest.raises(jc.InputError, match=f"generator scheme.*{words}"):
        jc.run(asked(plans={"generator": function, **settings}))


def test_a_rare_mistake_gets_a_status_and_two_functions_need_two_names():
    rare = made(lambda u: jnp.where(u < 0.002, jnp.nan, u))
    assert 5 < jc.run(asked(plans={"generator": rare})).statuses.undefined.item() < 35
    with pytest.raises(jc.InputError, match="Give each its own name"):
        jc.run(asked(plans={"generator": [rare, made(lambda u: u)]}))


def unit_by_unit(generator, removals, stop_at):
    lives, losses = generator.weibull(2, 12), generator.uniform(0.2, 2, 12)
    on_test, failures, total, end = set(range(12)), 0, 0.0, stop_at
    for unit in np.argsort(np.minimum(lives, losses)):
        time = min(lives[unit], losses[unit])
        if unit not in on_test or time > end:
            continue
        leaving = {unit}
        if lives[unit] < losses[unit]:
            leaving |= set(generator.permutation(list(on_test - leaving))[: removals[failures]])
            failures += 1
            end = time if failures == len(removals) else end
        on_test, total, last = on_test - leaving, total + time * len(leaving), time
    return failures, total + end * len(on_test), end if on_test else last


@pytest.mark.parametrize("stop_at", [1e9, 0.9])
def test_random_censoring_matches_a_unit_by_unit_simulation(stop_at):
    removals, generator = [2, 0, 3, 0, 0, 1], np.random.default_rng(1)
    expected = np.array([unit_by_unit(generator, removals, stop_at) for _ in range(6000)])
    plan = jc.Plan(removals=removals, censor="uniform(0.2, 2)", stop_at=stop_at)
    keys = jax.random.split(jax.random.key(0), 6000)
    sample = jax.vmap(lambda key: jc.simulate(key, jc.Weibull(2.0, 1.0), plan))(keys)
    assert np.all(np.sum(sample.failed + sample.censored, axis=1) == 12)
    assert np.all(np.diff(sample.time) >= 0)
    found = sample.failures, np.sum(sample.time * (sample.failed + sample.censored), axis=1), sample.duration
    for ours, theirs in zip(found, expected.T, strict=True):
        assert abs(ours.mean() - theirs.mean()) < 4.5 * theirs.std() * (2 / 6000) ** 0.5


def test_random_censoring_is_swept_and_replayed():
    results = jc.run(asked(plans={"n": 30, "censor": ["Exponential(0.5)", "none"]}))
    assert_near(row(results, censor="exponential(0.5)", target="failures"), 20, (20 / 3) ** 0.5)
    assert row(results, censor="none", target="failures").value == 30
    data, plan = jc.Sample([1, 2, 3, 4], [1, 0, 1, 0], [0, 1, 0, 1]), {"censor": "exponential(0.2)"}
    fit = jc.fit(data, "exponential", plan=plan, estimators="bootstrap", resamples=4000)
    # Given d failures of 4, the rate's estimate is d/T, and T is a gamma(4, 0.4).
    assert fit.rows[0]["estimate"] == pytest.approx(2 / (15 / 16) * 0.4 / 3, rel=0.06)


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        ({"censor": "uniform(2, 1)"}, "below high"),
        ({"censor": "normal(0, 1)"}, "Unknown censoring law"),
        ({"censor": 0.5}, "censor is a built-in law"),
        ({"censor": "exponential(1)", "m": 4, "removals": "uniform"}, "random removals"),
        ({"censor": "exponential(1)", "remove_at": "1, 2", "inspected": True}, "inspected"),
    ],
)
def test_random_censoring_is_refused_where_it_has_no_meaning(plan, words):
    with pytest.raises(jc.InputError, match=words):
        jc.Plan(9, **plan)


def test_inspected_units_with_their_own_levels_keep_their_order(pure):
    life = jc.model(jc.Exponential, stress={"load": "linear(0)"})(rate=1.0, slope=0.1)
    settings = {"n": 12, "remove_at": [0.5, 1, 2], "stress": {"load": list(range(12))}}
    exact, seen = (
        pure.simulate(jax.random.key(3), life, jc.Plans({"a": settings | {"inspected": inspected}}))
        for inspected in (False, True)
    )
    failed = np.asarray(exact.failed) > 0
    assert 0 < failed.sum() < 12
    times = np.asarray(exact.time)[failed]
    np.testing.assert_array_equal(seen.time[failed], np.select([times <= 0.5, times <= 1], [0.5, 1], 2))
    np.testing.assert_array_equal(seen.lower[failed], np.select([times <= 0.5, times <= 1], [0, 0.5], 1))
