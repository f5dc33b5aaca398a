"""Every kind of question at once, from a study file: stored, resumed, replayed, verified and reported."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.studies.run import tasks
from jaxcens.summaries.series import Replicated
from tests.scenarios import mine
from tests.scenarios.examples import WEIBULL, asked
from tests.studies.examples import assert_same_study, run

TOML = """
replications = 60
[lifetime]
family = "exponential"
truth = { rate = [1, 2] }
[[plans]]
generator = "mine.py:best_of"
n = 8
among = 2
[[plans]]
n = 16
censor = "uniform(0, 4)"
[priors]
joint = "mine.py:log_prior"
[measure]
fit = ["exponential", { name = "wearing", family = "weibull", known = { shape = 2 } }]
select = ["aic"]
targets = ["mean", "rate"]
estimators = ["mle", { method = "absolute", targets = ["mean"] }]
intervals = []
tests = ["wald(mine.py:median=0.7)", "mine.py:early"]
statistics = ["mine.py:gap"]
"""


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    shutil.copy(mine.__file__, folder)
    (folder / "study.toml").write_text(TOML)
    run(jc.read_study(folder / "study.toml"), folder / "out", keep_replications=True)
    return folder


def test_a_replay_gives_what_was_kept(home):
    kept = (
        jc.load(home / "out").replications().query("cell == 3 and replication == 7 and fitted == 'wearing'")
    )
    again = jc.replay(home / "out", 3, 7, fitted="wearing")
    assert again.summary.method.tolist() == [
        "mle",
        "absolute",
        "wald(median=0.7)",
        "early",
        "aic",
        "observed",
    ]
    np.testing.assert_allclose(
        again.summary[["estimate", "p_value"]], kept[["estimate", "p_value"]], rtol=1e-6
    )
    assert again.rows[4]["estimate"] == pytest.approx(2 - 2 * again.log_likelihood)
    with pytest.raises(jc.InputError, match="Unknown fit 'gamma'"):
        jc.replay(home / "out", 3, 7, fitted="gamma")


@pytest.mark.extended
def test_it_goes_on_unless_a_question_or_its_code_has_changed(home, tmp_path):
    shutil.copytree(home, tmp_path / "moved")
    file, out = tmp_path / "moved/study.toml", tmp_path / "moved/out"
    assert "Going on from 240" in run(jc.read_study(file), out)
    pd.testing.assert_frame_equal(jc.load(out).summary, jc.run(file).summary, check_dtype=False)
    for old, new in (
        ("shape = 2", "shape = 3"),
        ("=0.7", "=0.8"),
        ('["aic"]', '["bic"]'),
        ('["mean"] }', '["rate", "mean"] }'),
    ):
        file.write_text(TOML.replace(old, new))
        with pytest.raises(jc.InputError, match="holds another study"):
            run(jc.read_study(file), out)
    file.write_text(TOML)
    code = (home / "mine.py").read_text()
    for old, new, words in (
        (".min(", ".max(", "generator best_of"),
        ("** 2 / 2", "** 2", "joint prior"),
        ("-units", "-2 * units", "test"),
    ):
        (tmp_path / "moved/mine.py").write_text(code.replace(old, new))
        with pytest.raises(jc.InputError, match=f"{words}.* changed"):
            run(jc.read_study(file), out)


def test_the_reports_show_every_kind_of_result(home):
    results = jc.load(home / "out")
    text = jc.report(results, "markdown").decode()
    for words in (
        "Rejection rate: test",
        "Share of replications: selected",
        "Median: gap",
        "wearing: aic",
        "wearing (weibull, shape = 2)",
    ):
        assert words in text
    assert "nan" not in text + str(results)
    assert jc.report(results, "html").count(b"<img") == 5
    assert jc.report(results, "xlsx")
    assert json.loads((home / "out/manifest.json").read_text())["checked"]["plain_cells"] == []


@pytest.mark.parametrize("method", ["early", "aic", "observed"])
def test_the_spot_check_catches_a_fault_in_each_kind_of_result(monkeypatch, method):
    study = asked(
        replications=200, fit=["exponential", "rayleigh"], select="aic", tests=mine.early, statistics=mine.gap
    )
    expected, computed = jc.run(study), tasks._computed

    def spoilt(part, indices, part_route, device):
        outputs = computed(part, indices, part_route, device)
        for place, query in enumerate(part.analysis.queries):
            if query.method.name == method and part_route.way == tasks.Way.FAST:
                status, (numbers,), _ = outputs.results[place]
                outputs.results[place] = Replicated(status, (0.97 * numbers,))
        return outputs

    monkeypatch.setattr(tasks, "_computed", spoilt)
    found = jc.run(study)
    assert found.manifest["checked"]["plain_cells"] == [1]
    assert_same_study(found, expected)


@pytest.mark.extended
def test_the_plain_route_verifies_it(home):
    assert jc.verify(home / "out").agrees


@pytest.mark.extended
def test_compiled_code_and_a_cluster_give_the_same_study(all_compiled, unchecked):
    from distributed import Client

    tests = ["lr(mean=1)", "score(shape=1)", "ad", mine.early]
    plans = [
        {"generator": mine.best_of, "n": 12, "among": 2},
        {"n": 12, "m": 9, "censor": "exponential(0.2)"},
    ]
    study = asked(
        WEIBULL,
        plans,
        200,
        fit=["weibull", "rayleigh"],
        select="bic",
        tests=tests,
        statistics=mine.gap,
        resamples=19,
    )
    compiled = jc.run(study)
    with Client(n_workers=1, threads_per_worker=2, dashboard_address=None, host="127.0.0.1") as client:
        assert_same_study(jc.run(study, client=client), compiled)
