"""What every method in the list must do."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.censoring.plans import as_plans
from jaxcens.censoring.samples import as_samples
from jaxcens.inference.results import Interval
from jaxcens.inference.targets import Estimand
from jaxcens.methods.catalogue import METHODS, signatures
from jaxcens.reports.methods_paragraph import TITLES
from jaxcens.requests.building import build_request
from jaxcens.requests.methods import find_method
from jaxcens.requests.request import Measure, Subject
from jaxcens.stages.analysed import AnalysedTest
from jaxcens.stages.intermediates import Cost, Stage
from jaxcens.summaries.estimates import Estimates
from jaxcens.summaries.intervals import Intervals
from tests.methods import by_hand

EVERY = [kind(*[0.5] * len(signatures(METHODS)[word])) for word, kind in METHODS.items()]
OF_PARAMETERS = [method for method in EVERY if Estimand in method.covers]
PLAN, PRIORS = jc.Plan(n=400, m=300), {"rate": by_hand.PRIOR}
each_method = pytest.mark.parametrize("method", EVERY, ids=lambda method: method.name)


def asking(*methods):
    return {
        "estimators": [method.name for method in methods if method.result_type is Estimates],
        "intervals": [method.name for method in methods if method.result_type is Intervals],
        "resamples": 200,
    }


@pytest.fixture(scope="module")
def sample():
    return jax.device_get(jc.simulate(jax.random.key(0), jc.Exponential(2.0), PLAN))


@pytest.fixture(scope="module")
def rows():
    def fitted(target, methods):
        asked = asking(*methods) | {"targets": [target], "resamples": by_hand.RESAMPLES}
        return jc.fit(by_hand.SAMPLE, "exponential", priors=PRIORS, **asked).summary

    of_outcomes = [method for method in EVERY if method not in OF_PARAMETERS or method.word == "mle"]
    rows = pd.concat([fitted("rate", OF_PARAMETERS), fitted(by_hand.FUTURE, of_outcomes)])
    return rows.set_index(["target", "method"])


@each_method
def test_its_name_reads_back_and_is_in_the_manual(method):
    again = find_method(method.name.upper(), method.result_type.role)
    assert again == method
    assert hash(again) == hash(method)
    assert f"`{method.word}" in (Path(__file__).parents[2] / "docs/estimators.md").read_text(encoding="utf-8")
    assert method.word in TITLES


@each_method
def test_it_reads_what_it_needs_and_its_cost_counts_that(method, sample):
    measure = Measure(["rate" if method in OF_PARAMETERS else "future(1, 2)"], **asking(method))
    analysis = build_request(Subject(jc.Exponential, (), as_plans(PLAN)), {"": PRIORS}, measure).analysis
    read = []

    def results(analysis, key):
        test = AnalysedTest(analysis, key, as_samples(sample), as_plans(PLAN), {})
        found = test.results()
        read.extend(test.computed)
        return found

    (result,) = jax.eval_shape(results, analysis, jax.random.key(0))
    assert set(read) == set(analysis.addresses)
    assert isinstance(result, Interval) == (method.result_type is Intervals)
    assert [field.shape for field in result] == [()] * 3
    bare = Cost.of_one_fit(300)
    is_dear = method.reads(Stage.RESAMPLES) or method.reads(Stage.POSTERIOR) or method.word == "profile"
    assert (analysis.cost(bare).work > bare.work) == (is_dear or method not in OF_PARAMETERS)


@each_method
def test_in_a_small_sample_it_has_its_own_value(method, rows):
    """A new method needs a value in by_hand.py. The MLE, or its interval, must not pass for that."""
    target, expected, tolerance = by_hand.VALUES[method.name]
    row = rows.loc[target, method.name]
    found = [row.lower, row.upper] if method.result_type is Intervals else [row.estimate]
    assert found == pytest.approx(expected, rel=tolerance)
    usual = {Estimates: "mle", Intervals: "wald" if target == "rate" else "plug-in"}[method.result_type]
    other = rows.loc[target, usual]
    if method.name != usual:
        assert other[["estimate", "lower", "upper"]].dropna().tolist() != pytest.approx(
            expected, rel=tolerance
        )


def test_without_failures_only_a_posterior_gives_numbers():
    usable = [method for method in OF_PARAMETERS if method.word not in ("umvu", "exact")]
    result = jc.fit(jc.Sample([4.0], [0], [5]), "exponential", priors=PRIORS, **asking(*usable))
    for method, row in zip(usable, result.rows, strict=True):
        numbers = [row[name] for name in ("estimate", "lower", "upper")]
        needs_failures = method.reads(Stage.FIT) or method.reads(Stage.RESAMPLES)
        assert row["status"] == ("no_failures" if needs_failures else "ok"), method.name
        assert np.isnan(numbers).all() == needs_failures, method.name
