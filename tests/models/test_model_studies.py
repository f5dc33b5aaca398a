"""Studies, files, commands and plots of samples, causes and stresses."""

import json
import pickle
import shlex

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from matplotlib.figure import Figure
from scipy import stats

import jaxcens as jc
from jaxcens.censoring.plans import plan_from
from jaxcens.cli.app import app
from jaxcens.labels import Name, for_each_label, split_labels
from jaxcens.reports.figures import figure_bytes, fit_figure

TWO = {"samples": {"x": {"n": 9, "m": 6}, "y": {"n": 7, "m": 4}}}
RATE = "gamma(6, 4)"
DRAWN = {
    "pooled": (
        {"rate": {"x": RATE, "y": RATE}},
        {},
        {"samples": {"x": {"n": 6}, "y": {"n": 5}}, "pooled": True, "m": 5, "removals": "first"},
        "rate[y]",
    ),
    "masked": (
        {"rate": {"a": RATE, "b": RATE}},
        {"causes": ["a", "b"]},
        {"n": 9, "m": 6, "masked": 0.3},
        "rate[a]",
    ),
    "steps": (
        {"rate": RATE, "slope": "normal(-1, 0.5)"},
        {"stress": {"v": "linear(0)"}},
        {"n": 9, "m": 7, "stress": {"v": "0, 1 at 0.3"}},
        "slope[v]",
    ),
}


def measured(results, target, method, measure):
    (row,) = results.summary.query(
        "target == @target and method == @method and measure == @measure"
    ).itertuples()
    return row


@pytest.mark.extended
@pytest.mark.parametrize("name", ["steps", "pooled", "masked"])
def test_credible_intervals_cover_a_truth_drawn_from_the_prior(name):
    truth, lifetime, plan, target = DRAWN[name]
    study = jc.Study(
        replications=600,
        lifetime={"family": "exponential", "truth": truth, **lifetime},
        plans=plan,
        priors=truth,
        measure={"targets": [target], "estimators": ["squared"], "level": 0.8},
    )
    results = jc.run(study)
    coverage, bias = (
        measured(results, target, "credible", "coverage"),
        measured(results, target, "squared", "bias"),
    )
    assert (
        coverage.used == 600
        and abs(coverage.value - 0.8) < 4 * coverage.mcse
        and abs(bias.value) < 4 * bias.mcse
    )


@pytest.mark.extended
@pytest.mark.parametrize("engine", ["nuts", "gibbs"])
def test_a_sampler_covers_with_five_parameters(engine):
    truth = {"shape": "gamma(12, 8)", "scale": {"x": {"a": RATE, "b": RATE}, "y": {"a": RATE, "b": RATE}}}
    study = jc.Study(
        replications=400,
        lifetime={"family": "weibull", "causes": ["a", "b"], "truth": truth},
        plans=TWO,
        priors={"shape": truth["shape"], "scale": RATE},
        measure={
            "estimators": [],
            "intervals": ["credible"],
            "level": 0.8,
            "engine": engine,
            "draws": 2000,
            "warmup": 100,
        },
    )
    coverage = jc.run(study).summary.query("measure == 'coverage'")
    assert len(coverage) == 5 and np.all(np.abs(coverage.value - 0.8) < 4 * coverage.mcse)


@jc.estimator
def unbiased(test, target):
    return target(test.mle.lifetime) * (1 - 1 / test.sample["x"].failures)


def strength(**changes):
    keys = {
        "replications": 3000,
        "lifetime": {"family": "exponential", "truth": {"rate": {"x": 1, "y": 2}}},
        "plans": TWO,
        "measure": {"targets": ["rate[x]", "outlasts(x, y)"], "intervals": []},
    }
    return jc.Study(**keys | changes)


@pytest.mark.parametrize("route", ["walked", pytest.param("all_compiled", marks=pytest.mark.extended)])
def test_a_study_of_two_exponential_samples_has_its_closed_forms(route, request):
    if route != "walked":
        request.getfixturevalue(route)
    results = jc.run(
        strength(measure={"targets": ["rate[x]", "outlasts(x, y)"], "estimators": ["mle", unbiased]})
    )
    exact = {
        ("rate[x]", "mle", "bias"): 1 / 5,
        ("rate[x]", "unbiased", "bias"): 0,
        ("outlasts(x, y)", "mle", "mean"): stats.f(8, 12).expect(lambda f: 2 / (2 + f)),
        ("failures", "observed", "mean"): 10,
    }
    for figure, value in exact.items():
        row = measured(results, *figure)
        assert abs(row.value - value) <= 4 * row.mcse, figure


def test_a_folder_resumes_loads_and_replays(tmp_path):
    swept = {"samples": {"x": {"n": [9, 12], "m": 6}, "y": {"n": 7, "m": 4}}}
    jc.run(strength(plans=swept, replications=50), tmp_path / "out", keep_replications=True)
    grown = jc.run(strength(plans=swept, replications=90), tmp_path / "out", keep_replications=True)
    loaded = jc.load(tmp_path / "out")
    assert loaded.cells.n.tolist() == ["x: 9 | y: 7", "x: 12 | y: 7"]
    pd.testing.assert_series_equal(loaded.summary.value, grown.summary.value)
    assert "samples = x, y" in jc.report(loaded, "markdown").decode()
    again = jc.replay(tmp_path / "out", cell=2, replication=70)
    kept = loaded.replications().query("cell == 2 and replication == 70")
    assert again.summary.estimate.tolist() == pytest.approx(kept.estimate.tolist())
    refitted = jc.fit(again.sample, type(again.lifetime), plan=again.plan)
    assert refitted.log_likelihood == pytest.approx(again.log_likelihood)


def test_a_study_counts_a_cause_without_failures_and_keeps_the_other():
    lifetime = {"family": "exponential", "causes": ["a", "b"], "truth": {"rate": {"a": 4, "b": 1}}}
    statuses = jc.run(strength(lifetime=lifetime, plans={"n": 6, "m": 4}, measure={"intervals": []})).statuses
    for missing, chance in zip(statuses.no_finite_mle, (0.2**4, 0.8**4), strict=True):
        assert abs(missing - 3000 * chance) < 4 * np.sqrt(3000 * chance)


@pytest.mark.parametrize(
    ("lifetime", "plans", "complaint"),
    [
        ({"truth": {"rate": {"x": 1}}}, TWO, r"rate\[y\] is missing"),
        ({"truth": {"rate": {"x": 1, "z": 2}}}, TWO, "Unknown label 'z'"),
        ({"truth": {"rate": {"x": 1, "y": 2}}}, [TWO, {"n": 5}], "the plan has none"),
        ({"truth": {"rate": 1}}, {"n": 5, "masked": 0.2}, "the lifetime has none"),
        ({"truth": {"rate": 1}}, {"n": 5, "stress": {"v": 2}}, "no law"),
        (
            {"truth": {"rate": 1, "slope": 1}, "stress": {"v": "power(1)"}},
            {"n": 5, "stress": {"v": 2}},
            "one level",
        ),
        ({"truth": {"rate": 1}}, TWO | {"pooled": True}, "Move m out of the sample x"),
    ],
)
def test_a_study_that_does_not_add_up_is_refused(lifetime, plans, complaint):
    with pytest.raises(jc.InputError, match=complaint):
        jc.run(strength(lifetime={"family": "exponential"} | lifetime, plans=plans, measure={}))


@pytest.mark.extended
def test_a_model_reaches_a_worker_in_another_process():
    distributed = pytest.importorskip("distributed")
    with distributed.Client(n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        remote = jc.run(strength(), client=client)
    pd.testing.assert_frame_equal(remote.summary, jc.run(strength()).summary)


def command(text, capsys):
    assert not app(shlex.split(text), standalone_mode=False)
    return capsys.readouterr()


def test_a_simulated_file_is_read_back_with_its_plan(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command(
        "simulate --family exponential --truth 'rate[x]=1, rate[y]=2' --sample 'x: n=7' --sample 'y: n=5' "
        "--pooled --removals 4,0,2,0,1 --out joint.csv",
        capsys,
    )
    plan = jc.fit("joint.csv", "exponential", by="sample").plan.settings()
    assert plan == {
        "samples": {"x": {"n": 7}, "y": {"n": 5}},
        "pooled": True,
        "m": 5,
        "removals": "4, 0, 2, 0, 1",
    }
    answer = json.loads(
        command("fit joint.csv --family exponential --by sample --shared rate --json", capsys).out
    )
    table = pd.read_csv("joint.csv")
    assert answer["results"][0]["estimate"] == pytest.approx(5 / (table.time @ table["count"]))
    assert [test["shared"] for test in answer["tests"]] == ["rate"]
    both = command("fit joint.csv --family weibull --by sample --shared shape,scale --json", capsys).out
    assert {row["target"] for row in json.loads(both)["results"]} == {"shape", "scale"}


def test_a_column_of_causes_alone_gives_the_statuses():
    modes = ["Wear", "wear", "Surge", "?", None, "Suspended", "0", "Surge", "Wear"]
    result = jc.fit(
        pd.DataFrame({"time": np.arange(1.5, 10), "mode": modes}), "exponential", cause_column="mode"
    )
    # Masked failures are shared out as the known ones are.
    assert result.lifetime.parameters == pytest.approx({"rate[Wear]": 3.6 / 49.5, "rate[Surge]": 2.4 / 49.5})
    assert result.plan.masked == pytest.approx(1 / 6)
    with pytest.raises(jc.InputError, match="may be a cause, or may mean censored"):
        jc.fit(pd.DataFrame({"time": [1.5, 2, 4], "mode": [*"ABC"]}), "exponential", cause_column="mode")


TESTED = pd.DataFrame(
    {
        "time": [4, 7, 9, 12, 12, 1, 2.5, 3, 5, 6],
        "mode": [*"aba", "", "", *"abbaa"],
        "volts": [10] * 5 + [20] * 5,
    }
)


def test_the_plots_show_the_fit_over_the_data():
    options = {"cause_column": "mode", "stress": {"volts": "power(5)"}, "shared": "slope"}
    result = jc.fit(TESTED, "exponential", **options)
    # With failures 3 and 5 in exposures 44 and 17.5, each level has its own total rate.
    rates = np.array([3 / 44, 5 / 17.5])
    lines = {line.get_label(): line for line in jc.plot.life_stress(result, ax=Figure().subplots()).lines}
    medians = np.log(2) / np.array([rates[0] ** 2 / rates[1], rates[1]])
    np.testing.assert_allclose(
        lines["median"].get_xydata()[[0, -1]], np.column_stack([[5, 20], medians]), rtol=1e-6
    )
    steps, curve = jc.plot.incidence(result, Figure().subplots()).lines[:2]
    time, share = curve.get_data()
    np.testing.assert_allclose(share, 5 / 8 * -np.expm1(-rates[0] * time), rtol=1e-6)
    assert steps.get_ydata()[-1] == pytest.approx(2 / 5)
    assert figure_bytes(fit_figure(result), "png")
    with pytest.raises(jc.InputError, match="no stresses"):
        jc.plot.life_stress(jc.fit([1.0, 2.0], "exponential"))


def test_a_comparison_tests_the_residuals():
    table = TESTED.query("mode != ''").drop(columns="mode")
    found = jc.compare(table, ["exponential"], by="volts", resamples=200).summary.iloc[0]
    scaled = table.time / table.groupby("volts").time.transform("mean")
    assert (found.parameters, found.ks) == (2, pytest.approx(stats.kstest(scaled, "expon").statistic))
    assert found.resamples == 200 and 0 < found.ks_p < 1


LABELS = st.lists(st.sampled_from(["a", "É", "15", ", b", "=", "[C]", "[[x]]"]), min_size=1).map("".join)


@given(st.lists(LABELS, max_size=3))
def test_a_name_reads_back_with_its_labels(labels):
    assert split_labels(str(Name("quantile(0.1)", tuple(labels)))) == ("quantile(0.1)", tuple(labels))


def test_the_most_specific_entry_wins():
    names = ["scale[x][a]", "scale[x][b]", "scale[y][a]", "shape"]
    found = for_each_label({"scale[A][x]": 1, "Scale": 2, "other": 3}, names)
    assert found == {"scale[x][a]": 1, "scale[x][b]": 2, "scale[y][a]": 2, "other": 3}
    with pytest.raises(jc.InputError, match="given twice"):
        for_each_label({"scale[x]": 1, "scale[a]": 2}, names)


@given(
    st.dictionaries(st.floats(0.001, 1e6), st.integers(2, 90), max_size=4), st.booleans(), st.floats(0, 0.9)
)
def test_plans_are_rebuilt_from_their_settings(changes, pooled, masked):
    steps = ", ".join(["1", *(f"{changes[time]} at {time!r}" for time in sorted(changes))])
    samples = {"x": {"n": 4, "stress": {"v": steps}}, "y": {"n": 5, "stress": {"v": 2}}}
    stored = jc.Plans(samples, pooled=pooled, m=3, masked=masked, stress={"w": "5, 6 at 2"}).settings()
    assert plan_from(json.loads(json.dumps(stored))).settings() == stored
    assert stored["samples"]["y"]["stress"] == {"v": 2, "w": "5, 6 at 2"}


def test_a_models_lifetime_can_be_pickled():
    life = jc.model(jc.Weibull, causes=["a", "b"], stress={"v": "power(2)"})(shape=2, scale=3, slope=-1)
    assert pickle.loads(pickle.dumps(life)) == life
