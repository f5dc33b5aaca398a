import functools

import numpy as np
import pytest
from hypothesis import given, strategies as st

from jaxcens.summaries.estimates import Estimates
from jaxcens.summaries.series import Context, Replicated
from jaxcens.summaries.sums import Histogram, Moments

numbers = st.lists(st.floats(-1e6, 1e6).map(lambda x: round(x, 3)), max_size=30)


@given(st.lists(numbers, min_size=1, max_size=4).filter(lambda parts: sum(map(len, parts)) > 1))
def test_merged_sums_are_those_of_the_whole(parts):
    whole = np.concatenate(parts)
    moments = functools.reduce(Moments.merged, (Moments.of(np.array(part), higher=True) for part in parts))
    assert moments.average()[0] == pytest.approx(whole.mean(), abs=1e-6)
    assert moments.deviation()[0] == pytest.approx(whole.std(ddof=1), abs=1e-6)
    assert moments.mean_square()[0] == pytest.approx(np.mean(whole**2))
    histogram = functools.reduce(Histogram.merged, (Histogram.of(np.array(part)) for part in parts))
    middle = np.sort(whole)[(len(whole) - 1) // 2 :][:2]
    assert abs(histogram.median()[0] - np.median(whole)) <= np.abs(middle).max() / 127
    assert histogram.absolute().median()[0] == pytest.approx(np.median(np.abs(whole)), rel=1 / 127)


@pytest.mark.parametrize("drawn", [False, True])
def test_every_standard_error_matches_the_spread_over_runs(drawn):
    generator, runs = np.random.default_rng(0), []
    for _ in range(300):
        truth = generator.gamma(9, size=2000) if drawn else np.full(2000, 9.0)
        result = Replicated(np.zeros(2000, np.int8), (truth * generator.gamma(20, 1 / 19, 2000),))
        runs.append(list(Estimates.of(result, Context(truth, drawn), range(len(truth))).measures().values()))
    values, errors = np.transpose(runs)
    # A standard deviation from 300 runs is itself uncertain by 1/√600.
    np.testing.assert_allclose(errors.mean(axis=1), values.std(axis=1), rtol=4.5 / 600**0.5)


def test_failed_and_extreme_replications_keep_their_indices():
    result = Replicated(np.array([0, 2, 0, 0], np.int8), (np.array([1.0, np.nan, -9.0, 4.0]),))
    series = Estimates.of(result, Context(np.ones(4)), range(100, 104))
    assert series.statuses[:3] == [3, 0, 1]
    assert series.failed == [(101, 2)]
    assert series.extreme[:2] == [(102, -10), (103, 3)]
