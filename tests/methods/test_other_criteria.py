"""Rank regression, and a posterior on the product of spacings."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxcens as jc
from tests.marks import some_extended

TIMES, STATUS = np.array([3.0, 5, 8, 11, 14, 19, 25, 40]), np.array([1, 0, 1, 1, 0, 1, 1, 0])


def benards_ranks():
    rank = 0
    for earlier in np.flatnonzero(STATUS):
        rank += (9 - rank) / (9 - earlier)
        yield (rank - 0.3) / 8.4


@pytest.mark.parametrize(
    ("family", "score", "axis", "parameters"),
    [
        ("weibull", stats.gumbel_l.ppf, np.log, lambda slope, intercept: [1 / slope, np.exp(intercept)]),
        ("lognormal", stats.norm.ppf, np.log, lambda slope, intercept: [intercept, slope]),
        ("normal", stats.norm.ppf, np.array, lambda slope, intercept: [intercept, slope]),
    ],
)
def test_rank_regression_is_the_line_on_the_paper(family, score, axis, parameters):
    line = np.polyfit(score(list(benards_ranks())), axis(TIMES[STATUS == 1]), 1)
    data = pd.DataFrame({"time": TIMES, "status": STATUS})
    rows = jc.fit(data, family, estimators=["rank-regression"], intervals=[]).summary
    np.testing.assert_allclose(rows.estimate, parameters(*line), rtol=1e-6)
    assert rows.std_error.isna().all()


@pytest.mark.parametrize("engine", some_extended(["quadrature", "importance", "nuts"], "importance", "nuts"))
def test_the_posterior_mean_on_the_spacings(engine):
    shape, scale = np.meshgrid(np.linspace(0.02, 6, 300), np.linspace(1, 90, 400))
    cdf = stats.weibull_min.cdf(TIMES[:, None, None], shape, scale=scale)
    weights = np.diff(cdf, axis=0, prepend=0, append=1).prod(0)
    weights *= stats.gamma(2).pdf(shape) * stats.gamma(3, scale=5).pdf(scale)
    priors = {"shape": "gamma(2, 1)", "scale": "gamma(3, 0.2)"}
    result = jc.fit(TIMES, "weibull", priors=priors, estimators=["squared@mps"], intervals=[], engine=engine)
    # Four errors of a mean of 4,000 effective draws are 0.02 of it.
    expected = [np.average(x, weights=weights) for x in (shape, scale)]
    np.testing.assert_allclose(result.summary.estimate, expected, rtol=0.02 if engine == "nuts" else 1e-3)
