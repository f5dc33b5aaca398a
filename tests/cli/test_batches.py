"""What a batch script does: keys from the command line, JSON and CSV, shards, and exit codes."""

import errno
import io
import json
import shutil
import sys
from pathlib import Path

import filelock
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from typer.testing import CliRunner

import jaxcens as jc
from jaxcens.backend.execution import cores
from jaxcens.cli.app import app
from jaxcens.studies.run import api, ledger, routes, shards
from jaxcens.studies.run.options import Shard
from jaxcens.studies.spec.cells import cells_of
from jaxcens.studies.spec.keys import parse_setting
from tests.studies.examples import TOML, study

STUDY = TOML.replace("20000", "9000").replace("n = 12", "n = 12\nstop_at = 0.2")


def command(words, code=0):
    done = CliRunner().invoke(app, words.split(), catch_exceptions=False)
    assert done.exit_code == code
    return done


def refused(words, match):
    with pytest.raises(jc.InputError, match=match):
        command(words)


def files_in(folder):
    paths = (path for path in Path(folder).rglob("*") if path.is_file() and not path.name.startswith("."))
    return {path.relative_to(folder): path.read_bytes() for path in paths}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The page takes longer than the study, and is a function of the tables.
    monkeypatch.setattr(api, "leave_report", lambda results: None)
    Path("study.toml").write_text(STUDY)


def run_shards(count, flags="", name="part"):
    for number in range(1, count + 1):
        command(f"run study.toml --shard {number}/{count} --out {name}{number} {flags}")
    return " ".join(f"{name}{number}" for number in reversed(range(1, count + 1)))


@pytest.mark.parametrize(("count", "flags"), [(1, ""), (5, "--keep-replications"), (13, "")])
def test_a_merge_has_every_byte_of_one_run(count, flags):
    command(f"run study.toml --out whole {flags}")
    command(f"merge {run_shards(count, flags)} --out merged")
    assert files_in("merged") == files_in("whole")
    assert jc.load("merged").manifest["checked"]["replications"] > 0
    for folder in ("whole", "merged"):
        command(f"run study.toml --out {folder} --replications 17000 {flags}")
    assert files_in("merged") == files_in("whole")


def test_a_stopped_shard_goes_on(monkeypatch):
    command("run study.toml --out whole")
    add, added = ledger.Ledger.add, []

    def stopping(*arguments):
        add(*arguments)
        added.append(1)
        if len(added) == 2:
            raise jc.InputError("stopped")

    monkeypatch.setattr(ledger.Ledger, "add", stopping)
    refused("run study.toml --shard 1/3 --out part1", "stopped")
    for number in (2, 3):
        command(f"run study.toml --shard {number}/3 --out part{number}")
    refused("merge part1 part2 part3 --out merged", "part1, shard 1 of 3, has not finished")
    assert "Going on from 2,048" in command("run study.toml --shard 1/3 --out part1").stderr
    command("merge part1 part2 part3 --out merged")
    assert files_in("merged") == files_in("whole")


def test_wrong_shards_are_refused_and_nothing_is_written():
    run_shards(3)
    shutil.copytree("part2", "copy")
    for name, flags in {
        "seed": "--set seed=4",
        "long": "--replications 9001",
        "more": "--set plans.m=[7,8,9]",
    }.items():
        command(f"run study.toml --shard 2/3 --out {name} {flags}")
    command("run study.toml --shard 2/4 --out fourth")
    command("run study.toml --out whole --replications 10")
    before = files_in(".")
    for folders, match in {
        "part1 part3": "Missing: shard 2 of 3",
        "part1 part2 copy part3": "part2 and copy both hold shard 2 of 3",
        "part1 seed part3": "seed is not of the same study as part1: seed changed from 3 to 4",
        "part1 long part3": "replications changed from 9000 to 9001",
        "part1 more part3": "the cells changed",
        "part1 fourth part3": "count of shards changed from 3 to 4",
        "part1 whole": "whole holds a whole run",
        "part1 nowhere": "nowhere is not a result folder",
    }.items():
        refused(f"merge {folders} --out merged", match)
    refused("merge part1 part2 part3 --out part1 --overwrite", "is one of the shards")
    refused("merge part1 part2 part3 --out whole", "holds a finished run")
    refused("run study.toml --shard 1/3 --out part2", "it is shard 2 of 3, and this is shard 1 of 3")
    refused("run study.toml --out part2", "and this is a whole run")
    refused("run study.toml --shard 2/3 --out part2 --replications 20000", "a shard cannot grow")
    refused("run study.toml --shard 1/3 --until-mcse 0.01", "Leave out --until-mcse")
    refused("report part1", "Join all the shards first")
    for shard in ("0/3", "4/3", "3", "a/b"):
        refused(f"run study.toml --shard {shard}", "such as 3/64")
    assert files_in(".") == before


@settings(derandomize=True, max_examples=25, deadline=None, database=None)
@given(st.integers(1, 300_000), st.integers(1, 20))
def test_shards_hold_each_replication_once(replications, count):
    import jax

    cells = cells_of(study())
    own = routes.routes_of(cells, replications, jax.devices()[0])
    spans = [x for k in range(count) for x in shards._spans(cells, own, replications, Shard(k + 1, count))]
    for cell in cells:
        ends = [
            end for identity, span in spans if identity == cell.identity for end in (span.start, span.stop)
        ]
        assert (ends[0], ends[-1], ends[1:-1:2]) == (0, replications, ends[2::2])


def test_keys_are_set_and_the_results_come_as_json_and_csv():
    changes = "--set seed=7 --set lifetime.truth.rate=[1,5] --set plans.m=6 --set title=Mine"
    found = json.loads(command(f"run study.toml --out out {changes} --json").stdout)
    by_hand = {"lifetime": {"family": "exponential", "truth": {"rate": [1, 5]}}, "title": "Mine"}
    expected = jc.run(study(seed=7, replications=9000, plans={"n": 12, "m": 6, "stop_at": 0.2}, **by_hand))
    assert [row["value"] for row in found["summary"]] == expected.summary.value.tolist()
    assert found["statuses"] == expected.statuses.to_dict("records")
    assert found["notes"] == expected.notes != []
    table = pd.read_csv(io.StringIO(command("report out --format csv --measure rmse").stdout))
    np.testing.assert_allclose(table.value, expected.summary.query("measure == 'rmse'").value, rtol=1e-14)


@pytest.mark.parametrize(
    ("setting", "match"),
    [
        ("seed", "takes KEY=VALUE"),
        ("sead=1", "Did you mean 'seed'"),
        ("seed=many", "seed should be a valid integer"),
        ("seed.a=1", "holds a value"),
        ("plans.2.n=4", "there is no table 2"),
        ("lifetime..truth=4", "is not a key"),
        ("measure.estimators=[mle]", "needs quotes"),
        ("lifetime.truth.scale=4", "scale"),
    ],
)
def test_a_bad_setting_is_refused(setting, match):
    refused(f"run study.toml --set {setting}", match)


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(
    st.lists(st.sampled_from([*'.[]"=12 ', "plans", "lifetime", "truth", "rate", "n", "priors"]), max_size=9)
)
def test_any_setting_is_taken_or_refused_with_a_message(pieces):
    try:
        key, value = parse_setting("".join(pieces) + "=3")
        changed = study().replace(**{key: value})
    except jc.InputError:
        return
    assert isinstance(changed, jc.Study)


def test_replace_takes_numpy_numbers_and_dotted_keys():
    causes = {"family": "exponential", "causes": ["a", "b.c"], "truth": {"rate": {"a": 1, "b.c": 2}}}
    first = study(lifetime=causes, plans=[{"n": 9}, {"n": 10}])
    changes = {"lifetime.truth.rate.a": np.float32(0.5), "lifetime.truth.rate[b.c]": np.arange(3, 5)}
    changes |= {"plans.m": np.int32(4), "plans[2].n": [np.int64(11)], "measure.level": np.float32(0.5)}
    changed = first.replace(seed=np.int64(5), replications=np.uint16(7), **changes)
    assert changed.lifetime.truth == {"rate[a]": [0.5], "rate[b.c]": [3, 4]}
    assert [(plan.n, plan.m) for plan in changed.plans] == [([9], [4]), ([11], [4])]
    assert (changed.seed, changed.replications, changed.measure.level) == (5, 7, 0.5)
    assert first.plans[1].n == [10]


def test_a_study_with_no_result_exits_with_3():
    done = command("run study.toml --replications 20 --set plans.stop_at=1e-9", code=3)
    assert "No replication has a result" in done.stderr
    assert jc.load("results/study").statuses.no_failures.min() == 20


@pytest.mark.parametrize(
    ("own", "files", "expected"),
    [
        ("0::/", {"cpu.max": "150000 100000\n"}, [1.5]),
        ("0::/a/b", {"a/b/cpu.max": "max 100000\n", "a/cpu.max": "400000 100000\n"}, [4]),
        ("0::/", {}, []),
        ("3:cpu,cpuacct:/docker/x\n2:memory:/", {"cpu,cpuacct/cpu.cfs_quota_us": "50000\n"}, [0.5]),
        ("3:cpu,cpuacct:/", {"cpu,cpuacct/cpu.cfs_quota_us": "-1\n"}, []),
    ],
)
def test_a_container_s_quota_is_read(own, files, expected):
    for name, text in (files | {"own": own, "cpu,cpuacct/cpu.cfs_period_us": "100000\n"}).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    assert list(cores._quotas(Path("own"), Path())) == expected


def test_the_quota_limits_the_cores(monkeypatch):
    monkeypatch.setattr(cores, "_quotas", lambda *_: [0.5, 64])
    monkeypatch.setattr(cores, "_cores_by_quota", cores._cores_by_quota.__wrapped__)
    assert cores.available_cores() == 1


@pytest.mark.skipif(sys.platform == "win32", reason="it has no flock")
def test_without_flock_a_killed_run_s_marker_is_named(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", refuse)
    command("run study.toml --out out --replications 10")
    with filelock.SoftFileLock("out/.jaxcens.running"):
        refused("run study.toml --out out", r"delete .*out/\.jaxcens\.running")
    command("run study.toml --out out")


def test_a_table_that_is_open_in_excel_is_named(monkeypatch):
    command("run study.toml --out out --replications 10")
    before, replace = Path("out/summary.csv").read_bytes(), Path.replace

    def as_on_windows(self, target):
        if target.name == "summary.csv":
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(self, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", as_on_windows)
        refused("run study.toml --out out", "summary.csv cannot be replaced.*Excel")
    assert Path("out/summary.csv").read_bytes() == before
    assert not list(Path("out").glob(".*.partial"))
    assert "Going on from 18,000" in command("run study.toml --out out").stderr
