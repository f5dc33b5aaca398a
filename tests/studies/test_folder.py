import errno
import os
import random
import shutil
import signal
import time
from pathlib import Path

import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.studies.run import ledger
from tests.studies.examples import TOML, command, figure, run, study

OFTEN = "import jaxcens.studies.run.ledger as r; r._SECONDS_BETWEEN_CHECKPOINTS = r._WORK_PER_CHECKPOINT = 0"
STORED = Path(__file__).parent / "format_1"


def summary(folder):
    return (folder / "summary.csv").read_bytes()


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    run(study(), folder)
    return folder


@pytest.fixture
def finished(unbroken, tmp_path):
    return shutil.copytree(unbroken, tmp_path / "copy")


def test_load_gives_what_run_gave(unbroken):
    loaded = jc.load(unbroken)
    pd.testing.assert_frame_equal(
        loaded.summary, jc.run(study()).summary, check_dtype=False, check_exact=True
    )
    assert {"format", "study", "versions", "device", "precision"} <= loaded.manifest.keys()


def test_more_replications_and_cells_reuse_the_work(unbroken, tmp_path):
    run(study(replications=9001, plans={"n": 12, "m": 8}), tmp_path)
    assert "Going on from 8,192" in run(study(), tmp_path)
    assert summary(tmp_path) == summary(unbroken)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 4}, "seed changed from 3 to 4"),
        ({"replications": 10}, "replications fell"),
        ({"plans": {"n": 12, "m": 8}}, "plans changed"),
        ({"lifetime": {"family": "exponential", "truth": {"rate": 3}}}, "truth changed"),
        ({"measure": {"intervals": ["wald"], "level": 0.9}}, "level changed"),
        ({"measure": {"intervals": []}}, "methods changed"),
    ],
)
def test_any_other_change_is_refused(finished, unbroken, change, named):
    with pytest.raises(jc.InputError, match=named):
        run(study(**change), finished)
    assert jc.load(finished).summary.equals(jc.load(unbroken).summary)


def test_a_changed_family_file_is_refused(tmp_path):
    code = (
        "import jaxcens as jc\nclass Mine(jc.Family):\n    rate: jc.Positive\n    multiplier = 'rate'\n   "
        " def cumulative_hazard(self, t):\n        return self.rate * t\n"
    )
    (tmp_path / "mine.py").write_text(code)
    (tmp_path / "study.toml").write_text(TOML.replace("exponential", "mine.py:Mine"))
    run(jc.read_study(tmp_path / "study.toml"), tmp_path / "out")
    (tmp_path / "elsewhere" / "deep").mkdir(parents=True)
    (tmp_path / "link").symlink_to(tmp_path / "elsewhere" / "deep")
    run(jc.read_study(tmp_path / "study.toml"), tmp_path / "link")
    (tmp_path / "mine.py").write_text(code + "# A remark changes nothing.\n")
    assert "Going on" in run(jc.read_study(tmp_path / "study.toml"), tmp_path / "out")
    assert jc.replay(tmp_path / "out", 1, 0).rows == jc.replay(tmp_path / "link", 1, 0).rows
    (tmp_path / "mine.py").write_text(code.replace("* t", "* t * 2"))
    with pytest.raises(jc.InputError, match="family's code changed"):
        run(jc.read_study(tmp_path / "study.toml"), tmp_path / "out")
    with pytest.raises(jc.InputError, match="has changed"):
        jc.replay(tmp_path / "out", 1, 0)


def test_overwrite_deletes_only_our_files(finished, unbroken):
    theirs = [finished / "notes.txt", finished / "checkpoints" / "mine.json"]
    for file in theirs:
        file.write_text("keep")
    run(study(seed=4), finished, overwrite=True)
    assert summary(finished) != summary(unbroken)
    assert [file.read_text() for file in theirs] == ["keep"] * 2
    assert len(list((finished / "checkpoints").iterdir())) == 3


def test_someone_elses_summary_is_never_replaced(tmp_path):
    (tmp_path / "summary.csv").write_text("keep")
    with pytest.raises(jc.InputError, match="no record"):
        run(study(), tmp_path, overwrite=True)
    assert summary(tmp_path) == b"keep"


@pytest.mark.parametrize(
    "damage",
    [lambda text: text[: len(text) // 2], lambda text: text.replace("16384", "16385", 1), lambda text: ""],
)
def test_a_damaged_checkpoint_is_recomputed(finished, unbroken, damage):
    file = next((finished / "checkpoints").iterdir())
    file.write_text(damage(file.read_text()))
    assert "damaged" in run(study(), finished)
    assert summary(finished) == summary(unbroken)


def test_a_second_run_is_refused_while_the_first_lives(tmp_path):
    def intrude(results):
        _, errors = command("run", tmp_path / "study.toml", "--out", tmp_path).communicate()
        raise RuntimeError(errors)

    (tmp_path / "study.toml").write_text(TOML)
    with pytest.raises(RuntimeError, match="Another run is writing"):
        run(study(), tmp_path, on_finish=intrude)


def test_a_full_disk_loses_nothing(unbroken, tmp_path, monkeypatch):
    monkeypatch.setattr(ledger, "_SECONDS_BETWEEN_CHECKPOINTS", 0)
    monkeypatch.setattr(ledger, "_WORK_PER_CHECKPOINT", 0)
    room = iter(range(4))

    def sync(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(os, "fsync", sync)
        run(study(), tmp_path)
    with pytest.raises(jc.InputError, match="has not finished"):
        jc.load(tmp_path)
    assert "Going on from 4,096" in run(study(), tmp_path)
    assert summary(tmp_path) == summary(unbroken)


@pytest.mark.extended
def test_a_run_killed_at_random_moments_ends_byte_identical(tmp_path):
    (tmp_path / "study.toml").write_text(TOML)
    chance, out, stored = random.Random(0), tmp_path / "out", None

    def newest():
        return max((file.stat().st_mtime_ns for file in out.glob("checkpoints/*.json")), default=None)

    for stop in (signal.SIGKILL, signal.SIGINT, signal.SIGKILL):
        process = command(
            "run",
            tmp_path / "study.toml",
            "--out",
            out,
            "--replications",
            4 * 10**9,
            "--until-mcse",
            0.0012,
            "--workers",
            1,
            setup=OFTEN,
        )
        while newest() == stored:
            assert process.poll() is None, process.communicate()
            time.sleep(0.02)
        time.sleep(chance.uniform(0, 0.1))
        process.send_signal(stop)
        errors = process.communicate()[1]
        assert process.returncode == (130 if stop == signal.SIGINT else -stop)
        assert "Traceback" not in errors
        stored = newest()
    asked = study(replications=4 * 10**9)
    assert "Going on" in run(asked, out, until_mcse=0.0012)
    run(asked, tmp_path / "unbroken", until_mcse=0.0012)
    assert summary(out) == summary(tmp_path / "unbroken")


def test_the_stored_folder_of_format_1_opens_replays_and_grows(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "stored")
    stored = jc.load(folder)
    assert stored.manifest["format"] == 1
    assert b"Mean squared error: rate" in jc.report(stored)
    extreme = stored.notable.iloc[0]
    assert jc.replay(folder, 1, int(extreme.replication)).lifetime.rate == pytest.approx(
        2 + extreme.error, rel=1e-9
    )
    asked = jc.Study(**stored.manifest["study"]).replace(replications=3000)
    assert "Going on from 1,024" in run(asked, folder)
    assert figure(jc.load(folder), "rate", "mle", "mse").value == pytest.approx(
        figure(jc.run(asked), "rate", "mle", "mse").value, rel=1e-9
    )
