import runpy
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from scipy import stats

import jaxcens as jc
from jaxcens.cli.app import app
from jaxcens.cli.init import examples
from tests.marks import some_extended
from tests.references import assert_within_error

EXAMPLES = examples()
QUICK = ("shrinkage", "e-bayes", "removal-schemes", "two-parameter-exponential")
SLOW = [name for name in EXAMPLES if name not in QUICK]
REPLICATIONS, FEWER = 1000, {"mixture": 100, "prediction": 300, "new-family": 300}
# No example's large-sample interval covers less than 0.9.
SMALL_SAMPLE_SLACK = 0.05


def mean_duration(removals):
    return np.sum(1 / np.cumsum(np.add(removals, 1)[::-1]))


def shrunk_error(total):
    gap = total / 6 - 1
    return 1 + gap**3 / (gap**2 + (total / 6) ** 2 / 6) - 4


def figure(measure, method, target=None):
    return f"measure == '{measure}' and method == '{method}'" + (
        f" and target == '{target}'" if target else ""
    )


DURATION = figure("mean", "observed", "duration")
# Those of each example's first cell.
FIGURES = {
    "balanced-joint": {figure("mean", "observed", "failures[x]"): 16 / (1 + 1.25**-2)},
    "e-bayes": {
        figure("mean", "flat"): stats.gamma(10, scale=2).expect(lambda t: 10.5 / 2 * np.log1p(2 / t))
    },
    "exact-hybrid": {figure(f"miss_{side}", "exact_hybrid"): 0.025 for side in ("below", "above")},
    "general-progressive": {
        DURATION: mean_duration([0, 0, 13] + [0] * 14),
        figure("coverage", "wald-log", "rate"): stats.gamma(17).cdf(17 * np.exp(1.96 / 17**0.5))
        - stats.gamma(17).cdf(17 * np.exp(-1.96 / 17**0.5)),
    },
    "joint-region": {figure("mean", "observed", "exact_covers"): 0.95},
    "power": {figure("rejection_rate", "wald(shape=1)") + f" and level == {x}": 1 - x for x in (0.9, 0.95)},
    "prediction": {
        figure("coverage", "plug-in", "future(1, 10)"): -np.diff((1 - np.log([0.975, 0.025]) / 5) ** -5.0)[0],
        figure("coverage", "calibrated", "future(1, 10)"): 0.95,
    },
    "robustness": {
        figure("bias", "mle", "quantile(0.1)") + " and fitted == 'exponential'": -3 * np.log(0.9)
        - stats.gamma(3).ppf(0.1)
    },
    "shrinkage": {figure("mse", "shrunk"): stats.gamma(6, scale=4).expect(lambda t: shrunk_error(t) ** 2)},
    "two-parameter-exponential": {figure("bias", "mle", "threshold"): 2 / 15},
}


def first_cell(study):
    """Each further cell would only add to the wait."""

    def first(table):
        return {
            name: first(x) if isinstance(x, dict) else x[:1] if isinstance(x, list) else x
            for name, x in table.items()
            if x is not None
        }

    return study.replace(
        plans=first(study.plans[0].model_dump()), **{"lifetime.truth": first(study.lifetime.truth)}
    )


def command(*arguments):
    return app(list(arguments), standalone_mode=False)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_is_plausible(summary):
    """Where theory gives no exact figure: a small bias, and a coverage near its level."""
    rows = summary[summary.fitted == "gamma"] if "fitted" in summary else summary
    for row in rows.query("measure == 'coverage' and method != 'plug-in'").itertuples():
        assert abs(row.value - 0.95) < SMALL_SAMPLE_SLACK + 3 * (0.95 * 0.05 / row.used) ** 0.5, row
    of_the_mle = rows.query("method == 'mle' and target != 'threshold'").set_index(["cell", "target"])
    bias, spread = (of_the_mle.value[of_the_mle.measure == name] for name in ("bias", "sd"))
    assert (bias.abs() < 0.65 * spread).all(), bias / spread


@pytest.mark.parametrize("name", some_extended(EXAMPLES, *SLOW))
def test_each_example_is_short_and_gives_the_right_figures(name):
    command("init", "paper/study.toml", "--example", name)
    assert len(Path("paper/study.toml").read_text().splitlines()) <= 22
    study = jc.read_study("paper/study.toml")
    results = jc.run(first_cell(study), replications=FEWER.get(name, REPLICATIONS))
    assert (results.statuses.ok >= 0.99 * FEWER.get(name, REPLICATIONS)).all()
    assert_is_plausible(results.summary)
    for query, expected in FIGURES.get(name, {}).items():
        (row,) = results.summary.query(query).itertuples()
        assert abs(row.value - expected) < 4 * row.mcse, query


def test_the_check_refuses_short_intervals_and_a_biased_estimate():
    command("init", "--example", "removal-schemes")
    study = first_cell(jc.read_study("study.toml")).replace(replications=REPLICATIONS)
    with pytest.raises(AssertionError):
        assert_is_plausible(jc.run(study.replace(**{"measure.level": 0.85})).summary)
    wrong = {"measure.fit": [{"name": "gamma", "family": "exponential"}], "measure.intervals": []}
    with pytest.raises(AssertionError):
        assert_is_plausible(jc.run(study.replace(**wrong)).summary)


def test_the_approximate_mle_is_near_the_mle_and_is_not_it():
    command("init", "--example", "approximate-mle")
    sample = jax.device_get(jc.simulate(jax.random.key(0), jc.Weibull(1.5, 1.0), jc.Plan(400, 300, "even")))
    rows = jc.fit(sample, "weibull", estimators=["mle", "approximate_mle.py:amle"], intervals=[]).summary
    (mle, error), amle = (
        rows.query("method == 'mle'")[["estimate", "std_error"]].T.values,
        rows.estimate[1::2],
    )
    assert np.all((abs(amle - mle) < 0.2 * error) & (abs(amle - mle) > 1e-5 * error))


def test_the_area_of_the_joint_region_is_that_of_the_points_it_covers():
    command("init", "--example", "joint-region")
    region = runpy.run_path("joint_region.py")
    sample = jax.device_get(jc.simulate(jax.random.key(0), jc.Weibull(2.0, 1.0), jc.Plan(30, 20, "first")))
    test, (shapes, scales) = SimpleNamespace(sample=sample), np.random.default_rng(0).random((2, 200_000))

    def covers(shape, scale):
        return region["exact_covers"](test, jc.Weibull(shape, scale))

    assert_within_error(
        8 * 6 * jax.jit(jax.vmap(covers))(8 * shapes, 6 * scales), float(region["exact_area"](test, None))
    )


def test_the_list_and_the_manual_name_every_example(capsys):
    command("init", "--example", "list")
    listed, manual = (
        capsys.readouterr().out,
        (Path(__file__).parents[2] / "docs/gallery.md").read_text("utf-8"),
    )
    assert [name for name in EXAMPLES if name not in listed or f"`{name}`" not in manual] == []
    assert not list(Path().iterdir())


def test_nothing_is_written_if_a_file_is_in_the_way():
    Path("chen.py").write_text("mine")
    with pytest.raises(jc.InputError, match=r"chen\.py"):
        command("init", "--example", "new-family")
    with pytest.raises(jc.InputError, match="Did you mean 'shrinkage'"):
        command("init", "--example", "shrinking")
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]


def test_a_brief_run_ends_with_a_line_for_each_method_and_the_page(capsys):
    command("init", "--example", "shrinkage")
    command("run", "study.toml", "--replications", "50", "--brief")
    shown, rmse = capsys.readouterr(), jc.load("results/study").summary.query("measure == 'rmse'")
    own = rmse.value[rmse.method == "shrunk"]
    assert len(shown.out.splitlines()) < 14
    assert f"{own.min():.3g} to {own.max():.3g}" in shown.out.splitlines()[-2]
    assert shown.err.strip().endswith("report.html")
