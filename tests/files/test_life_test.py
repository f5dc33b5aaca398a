import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import jaxcens as jc
from jaxcens.censoring.plan import settings
from jaxcens.files.writing import sample_text
from tests.files.samples import read_life_test
from tests.references import FLUID, FLUID_TIMES

HYBRID = pd.DataFrame({"time": [0.21, 0.34, 0.52, 0.61, 0.8, 0.93], "removed": [5, 3, 2, 1, 2, 0]})


def test_flags_give_the_removals_of_bare_times():
    test = read_life_test(FLUID_TIMES, {"removals": "3, 0*3, 3, 0*3, 3, 0", "adapt_at": 6}, None)
    np.testing.assert_array_equal(test.sample.censored, FLUID.censored)


@pytest.mark.parametrize(
    ("plan", "time", "censored"),
    [
        ({"n": 5}, [1, 2], [0, 3]),
        ({"n": 5, "stop_at": 7}, [1, 2, 7], [0, 0, 3]),
        ({"n": 5, "run_until": 4}, [1, 2, 4], [0, 0, 3]),
        ({"n": 3, "group_size": 4}, [1, 2], [3, 7]),
    ],
)
def test_groups_not_in_the_file_are_censored_when_the_plan_ends(plan, time, censored):
    sample = read_life_test([1, 2], plan, None).sample
    assert (sample.time.tolist(), sample.censored.tolist()) == (time, censored)


def test_only_real_draws_count_for_p():
    sample = read_life_test(HYBRID, {"n": 25, "m": 10, "stop_at": 1.0, "removals": "binomial"}, None).sample
    assert sample.removable.tolist() == [15, 10, 7, 5, 4, 2, 0]
    assert (sample.time[-1], sample.censored[-1]) == (1, 6)


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({"n": 10}, "more than n = 10"),
        ({"n": 25, "m": 10}, "--stop-at"),
        ({"n": 25, "stop_at": 0.9}, "Row 6.*after the plan ends"),
        ({"removals": "5, 3, 2, 2, 1, 0"}, "Row 4.*not those of --removals"),
        ({"n": 25, "stop_at": 1, "removals": "binomial"}, "Give --m"),
        ({"n": 25, "m": 15, "stop_at": 1, "removals": "binomial"}, "Row 4.*more groups are removed"),
        ({"stop": 1}, "Did you mean 'stop_at'"),
    ],
)
def test_a_plan_that_contradicts_the_data(plan, message):
    with pytest.raises(jc.InputError, match=message):
        read_life_test(HYBRID, plan, None)


def test_the_plan_to_replay_is_inferred():
    assert settings(read_life_test(HYBRID, None, None).plan) == {
        "n": 19,
        "m": 6,
        "removals": "5, 3, 2, 1, 2, 0",
    }
    scattered = read_life_test(jc.Sample([1, 2, 3, 9], [1, 0, 1, 0], [0, 2, 0, 3]), None, None)
    assert settings(scattered.plan) == {"n": 7, "m": 7, "removals": "2", "remove_at": "2, 9"}
    assert scattered.doubt is None


times = st.floats(0.05, 4)


@given(
    m=st.integers(1, 20),
    size=st.integers(1, 3),
    adapt_at=times,
    one=times,
    other=times,
    least=st.integers(0, 9),
)
def test_a_simulated_file_reads_back_as_its_sample(tmp_path, m, size, adapt_at, one, other, least):
    rule = {
        "adapt_at": adapt_at,
        "run_until": min(one, other),
        "stop_at": max(one, other),
        "min_failures": least,
    }
    plan = jc.Plan(20, m, "binomial(0.2)", group_size=size, **rule)
    sample = jax.device_get(jc.simulate(jax.random.key(m), jc.Weibull(1.5, 2.0), plan))
    (tmp_path / "data.csv").write_text(sample_text(sample, plan))
    used = sample.failed + sample.censored > 0
    for flags, fields in ((None, 3), (plan, 5)):
        again = read_life_test(tmp_path / "data.csv", flags, None).sample
        np.testing.assert_array_equal(again[:fields], [column[used] for column in sample[:fields]])
