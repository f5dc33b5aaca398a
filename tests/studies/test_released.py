"""Folders that versions 0.1.0 and 0.2.0 wrote. They are never regenerated."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.studies.store.folder import Checkpoint
from jaxcens.summaries.sums import Moments
from tests.marks import some_extended
from tests.studies.examples import assert_same_study, command, figure, run, study
from tests.studies.released import objects

RELEASED = Path(__file__).parent / "released"
RELEASED_2 = Path(__file__).parent / "released_2"
CORRECTED = {"peaks": "several peaks", "heavy": "could not confirm"}
SLOW = {
    "laws",
    "drawn",
    "gibbs",
    "nuts",
    "heavy",
    "samples",
    "pooled",
    "masked",
    "stress",
    "threshold",
    "predictions",
    "compiled",
}


def named(*names):
    return pytest.mark.parametrize("name", some_extended(names, *SLOW))


@pytest.fixture
def released(tmp_path):
    return shutil.copytree(RELEASED, tmp_path / "released")


def study_of(released, name):
    return getattr(objects, name)() if hasattr(objects, name) else jc.read_study(released / f"{name}.toml")


def assert_same_figures(ours, theirs):
    np.testing.assert_allclose(ours.summary.value, theirs.summary.value, rtol=1e-6, atol=1e-9)
    pd.testing.assert_frame_equal(ours.statuses, theirs.statuses)


@named("laws", "drawn", "resamples", "gibbs", "nuts", "kept", "functions", "partial", "unordered")
def test_a_folder_loads_reports_and_resumes_on_the_same_streams(released, name):
    folder, stored, asked = released / name, jc.load(RELEASED / name), study_of(released, name)
    assert b"Mean squared error" in jc.report(stored)
    # The last six replications are a part-task, which a longer run does again.
    options = {"keep_replications": name == "kept"}
    assert "Going on from" in run(asked.replace(replications=1100), folder, **options)
    grown = jc.load(folder)
    assert not any("Computed again" in note for note in grown.notes)
    assert grown.manifest["earlier_versions"] == [stored.manifest["versions"]]
    assert "damaged" not in run(asked.replace(replications=1200), folder, **options)
    if name != "unordered":
        assert_same_figures(jc.run(asked), stored)
        assert_same_figures(jc.load(folder), jc.run(asked, replications=1200))


@pytest.mark.extended
@pytest.mark.parametrize("name", ["laws", "drawn", "resamples", "kept", "functions"])
def test_compiled_code_gives_the_same_streams(released, name, all_compiled):
    assert_same_figures(jc.run(study_of(released, name)), jc.load(RELEASED / name))


@named("laws", "drawn", "resamples", "gibbs", "nuts", "kept")
def test_a_stored_replication_replays(name):
    stored = jc.load(RELEASED / name)
    extreme = stored.notable.query("reason == 'extreme'").iloc[-1]
    again = jc.replay(stored, int(extreme.cell), int(extreme.replication))
    truth = dict(part.split(" = ") for part in again.notes[0].removeprefix("The truth is ")[:-1].split(", "))
    truth = {key: float(value) for key, value in truth.items()} | {"p": 0.3}
    if name == "drawn":
        truth["quantile(0.5)"] = truth["scale"] * np.log(2) ** (1 / truth["shape"])
    row = again.summary.set_index(["target", "method"]).loc[extreme.target, extreme.method]
    assert row.estimate - truth[extreme.target] == pytest.approx(extreme.error, rel=1e-4)


def test_kept_replications_survive(released):
    before = jc.load(released / "kept").replications()
    after = jc.run(released / "kept.toml", released / "kept", replications=1100, keep_replications=True)
    np.testing.assert_allclose(after.replications().estimate[:1030], before.estimate, rtol=1e-9)


@named(*CORRECTED)
def test_a_corrected_cell_is_computed_again_and_never_mixed(released, name):
    asked, stored = study_of(released, name), jc.load(released / name)
    notes = run(asked, released / name)
    assert CORRECTED[name] in notes
    assert "Going on" not in notes
    corrected = jc.load(released / name)
    assert any(CORRECTED[name] in note for note in corrected.notes)
    assert_same_figures(corrected, jc.run(asked))
    assert not np.allclose(corrected.summary.value, stored.summary.value, rtol=1e-4)
    assert "Computed again" not in run(asked, released / name)


def test_another_partial_cannot_take_over_a_released_folder(released):
    before = (released / "partial" / "manifest.json").read_bytes()
    with pytest.raises(jc.InputError, match="does not identify the Python code"):
        run(objects.partial(t=3.0), released / "partial")
    assert (released / "partial" / "manifest.json").read_bytes() == before


def test_a_removal_law_that_was_stored_as_a_table_replays(released):
    file = released / "resamples" / "manifest.json"
    manifest = json.loads(file.read_text())
    manifest["study"]["plans"][0]["removals"] = [{"p": 0.3}]
    file.write_text(json.dumps(manifest))
    assert jc.replay(file.parent, 1, 5).rows == jc.replay(RELEASED / "resamples", 1, 5).rows


@named("laws", "drawn", "gibbs")
def test_jaxs_settings_do_not_move_the_streams(tmp_path, name):
    settings = {
        "JAX_THREEFRY_PARTITIONABLE": "0",
        "JAX_DEFAULT_PRNG_IMPL": "rbg",
        "JAX_RANDOM_SEED_OFFSET": "5",
    }
    command("run", RELEASED / f"{name}.toml", "--out", tmp_path, env=os.environ | settings).communicate()
    assert_same_figures(jc.load(tmp_path), jc.load(RELEASED / name))


@pytest.fixture
def released_2(tmp_path):
    return shutil.copytree(RELEASED_2, tmp_path / "released_2")


@named("samples", "pooled", "masked", "stress", "timed", "threshold", "predictions", "methods", "compiled")
def test_a_folder_of_0_2_0_loads_replays_and_resumes_on_the_same_streams(released_2, name):
    folder, stored, asked = released_2 / name, jc.load(RELEASED_2 / name), study_of(released_2, name)
    assert b"Checked" not in jc.report(stored)
    assert jc.replay(folder, 1, 7).summary.equals(jc.replay(asked, 1, 7).summary)
    longer = asked.replace(replications=asked.replications + 70)
    assert "Going on from" in run(longer, folder)
    grown = jc.load(folder)
    assert not any("again" in note for note in grown.notes)
    assert grown.manifest["earlier_versions"] == [stored.manifest["versions"]]
    assert_same_study(jc.run(asked), stored)
    assert_same_study(grown, jc.run(longer))


def test_a_wrong_result_of_0_2_0_is_found_and_corrected(released_2):
    folder = released_2 / "piecewise"
    before = {file: file.read_bytes() for file in folder.rglob("*.*")}
    process = command("verify", folder)
    assert "differ in cell 1" in process.communicate()[0]
    assert process.returncode == 3
    assert {file: file.read_bytes() for file in folder.rglob("*.*")} == before
    assert "could not confirm" in run(study_of(released_2, "piecewise"), folder)
    # Given its sample, the posterior mean is (5 + failures)/(1250 + exposure), about the truth of 0.004.
    assert figure(jc.load(folder), "late", "squared", "mean").value == pytest.approx(0.004, rel=0.1)


@pytest.mark.parametrize(
    "folder",
    [
        RELEASED_2 / "methods",
        *(
            pytest.param(x, marks=pytest.mark.extended)
            for x in (RELEASED / "resamples", RELEASED_2 / "stress")
        ),
    ],
    ids=lambda folder: folder.name,
)
def test_right_results_are_verified(folder):
    found = jc.verify(folder)
    assert found.agrees
    assert found.replications >= 100


def test_a_coverage_that_the_replications_do_not_bear_out_is_found():
    results = jc.run(study(replications=3000))
    assert jc.verify(results)
    results.summary.loc[(results.summary.measure == "coverage") & (results.summary.cell == 2), "value"] = (
        0.775
    )
    assert jc.verify(results).differences[["cell", "what"]].to_numpy().tolist() == [[2, "coverage"]]


def test_a_folder_with_python_objects_is_verified_with_its_study():
    with pytest.raises(jc.InputError, match=r"call jc.verify\(folder, study\)"):
        jc.verify(RELEASED / "functions")
    with pytest.raises(jc.InputError, match="Give the study that was run"):
        jc.verify(RELEASED / "functions", study())
    assert jc.verify(RELEASED / "functions", objects.functions())


@pytest.mark.parametrize("is_wrong", [False, True])
def test_a_cell_of_intervals_alone_is_kept_over_an_upgrade_only_if_it_repeats(
    tmp_path, monkeypatch, is_wrong
):
    class Steady(jc.Family):
        rate: jc.Positive

        def cumulative_hazard(self, t):
            return self.rate * t

    lifetime, measure = {"family": Steady, "truth": {"rate": 2}}, {"estimators": [], "intervals": ["wald"]}
    asked = study(replications=200, lifetime=lifetime, plans={"n": 8}, measure=measure)
    with monkeypatch.context() as earlier:
        earlier.setattr(Checkpoint.__new__, "__defaults__", tuple(Checkpoint(version="0.2.9")))
        if is_wrong:
            earlier.setattr(Moments, "of", lambda values, higher, of=Moments.of: of(values * 1.01, higher))
        run(asked, tmp_path)
    assert ("Computed again" in run(asked, tmp_path)) == is_wrong
    assert_same_study(jc.load(tmp_path), jc.run(asked))
