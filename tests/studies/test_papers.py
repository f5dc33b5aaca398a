"""Studies as papers lay them out."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxcens as jc
from tests.studies.examples import TOML, assert_near, command, figure, run, study

MLE = stats.invgamma(8, scale=16)


def test_efficiency_and_the_extra_measures_agree_with_theory():
    measure = {"estimators": ["mle", "umvu"], "baseline": "MLE", "extra": ["mean-abs-error", "relative_bias"]}
    results = jc.run(study(measure=measure))
    own, baseline = (lambda x: (7 / 8 * x - 2) ** 2), (lambda x: (x - 2) ** 2)
    ratio = MLE.expect(baseline) / MLE.expect(own)
    spread = MLE.expect(lambda x: (baseline(x) - ratio * own(x)) ** 2) ** 0.5 / MLE.expect(own)
    assert_near(figure(results, "rate", "umvu", "efficiency", 2), ratio, spread)
    absolute = MLE.expect(lambda x: abs(x - 2))
    spread = (MLE.expect(baseline) - absolute**2) ** 0.5
    assert_near(figure(results, "rate", "mle", "mean_abs_error", 2), absolute, spread)
    assert_near(figure(results, "rate", "mle", "relative_bias", 2), 1 / 7, MLE.std() / 2)
    for view in (repr(results), jc.report(results).decode()):
        assert all(title in view for title in ("Efficiency: rate", "Relative bias: rate", "MSE of mle"))


def test_efficiency_uses_the_replications_where_both_exist(tmp_path):
    asked = study(
        replications=3000,
        plans={"n": 4, "stop_at": 0.2},
        priors={"rate": "gamma(2, 1)"},
        measure={"estimators": ["mle", "squared"], "intervals": [], "baseline": "mle"},
    )
    run(asked, tmp_path, keep_replications=True)
    results = jc.load(tmp_path)
    errors = (
        results.replications().pivot(index="replication", columns="method", values="estimate").dropna() - 2
    )
    row = figure(results, "rate", "squared", "efficiency")
    assert row.used == len(errors) < figure(results, "rate", "squared", "mse").used
    assert row.value == pytest.approx((errors.mle**2).mean() / (errors.squared**2).mean())
    with pytest.raises(jc.InputError, match='baseline changed from "mle" to null'):
        run(asked.replace(measure=dict(asked.measure) | {"baseline": None}), tmp_path)


def test_a_list_of_tables_pairs_the_truths():
    def results(truth):
        lifetime = {"family": "weibull", "truth": truth, "known": "shape"}
        return jc.run(study(replications=100, lifetime=lifetime, plans={"n": 8}))

    paired = results([{"shape": 1, "scale": 2}, {"Scale": [3, 4], "shape": 2}])
    assert paired.cells[["true_shape", "true_scale"]].to_numpy().tolist() == [[1, 2], [2, 3], [2, 4]]
    alone = results({"shape": 2, "scale": 4})
    assert figure(paired, "scale", "mle", "mse", 3).value == figure(alone, "scale", "mle", "mse").value
    with pytest.raises(jc.InputError, match=r"truth\[2\] lacks scale"):
        results([{"shape": 1, "scale": 2}, {"shape": 2}])


def test_a_prior_around_each_cells_truth():
    def results(rates, prior):
        lifetime, measure = {"family": "exponential", "truth": {"rate": rates}}, {"estimators": ["squared"]}
        return jc.run(study(replications=100, lifetime=lifetime, priors={"rate": prior}, measure=measure))

    centred = results([1, 8], "around-truth(0.5)")
    for cell, (rate, prior) in {1: (1, "gamma(4, 4)"), 3: (8, "gamma(4, 0.5)")}.items():
        wanted = figure(results(rate, prior), "rate", "squared", "mse").value
        assert figure(centred, "rate", "squared", "mse", cell).value == pytest.approx(wanted, rel=1e-12)
    with pytest.raises(jc.InputError, match="truth of rate to be a number"):
        results("gamma(2, 1)", "around-truth(0.5)")


def test_a_method_is_skipped_where_it_does_not_apply():
    measure = {"targets": ["rate", "p", "mean"], "estimators": ["mps", "umvu"]}
    results = jc.run(
        study(replications=10, plans={"n": 9, "m": 5, "removals": "binomial(0.3)"}, measure=measure)
    )
    pairs = set(zip(results.statuses.target, results.statuses.method, strict=True))
    assert pairs == {("rate", "mps"), ("rate", "umvu"), ("mean", "mps")}
    skipped = [note.partition(":")[0] for note in results.notes]
    assert skipped == ["mps is skipped for p", "umvu is skipped for p", "umvu is skipped for mean"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('baseline = "mps"', "not among the estimators"),
        ('baseline = "mel"', "Did you mean 'mle'"),
        ('extra = ["efficiency"]', 'baseline = "mle"'),
        ('extra = ["mae"]', "mean_abs_error"),
    ],
)
def test_a_bad_measure_is_refused(tmp_path, line, message):
    (tmp_path / "study.toml").write_text(TOML + line)
    with pytest.raises(jc.InputError, match=message):
        jc.run(tmp_path / "study.toml")


def test_report_shows_the_finished_cells_of_a_stopped_run(tmp_path):
    def stop(done, total):
        if done > 0.6 * total:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        jc.run(study(), tmp_path, progress=stop)
    before = {file: file.read_bytes() for file in tmp_path.rglob("*.json")}
    partial, whole = jc.load(tmp_path, partial=True), jc.run(study())
    pd.testing.assert_frame_equal(partial.summary, whole.summary.query("cell == 1"), check_exact=True)
    assert "1 of its 2 cells" in partial.notes[0]
    page, notes = command("report", tmp_path).communicate()
    assert page.splitlines()[0].endswith("(partial)")
    assert "1 of its 2 cells" in notes
    assert before == {file: file.read_bytes() for file in tmp_path.rglob("*.json")}


def test_a_stopped_run_of_format_1_shows_its_finished_cells(tmp_path):
    stored = Path(__file__).parent / "format_1"
    file = shutil.copytree(stored, tmp_path / "stopped") / "manifest.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | {"complete": False}))
    np.testing.assert_allclose(
        jc.load(file.parent, partial=True).summary.value, jc.load(stored).summary.value
    )
    shutil.rmtree(file.parent / "checkpoints")
    with pytest.raises(jc.InputError, match="has not finished any cell"):
        jc.load(file.parent, partial=True)
