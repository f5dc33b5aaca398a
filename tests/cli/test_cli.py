import io
import json
import subprocess
import sys

import pytest

from jaxcens.cli.app import main
from tests.studies.examples import TOML


@pytest.fixture
def jaxcens(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "100")

    def run(line, stdin=""):
        monkeypatch.setattr(sys, "argv", ["jaxcens", *line.split()])
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin.encode())))
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


def test_help_and_import_are_light_and_change_no_setting():
    code = (
        "import sys, jaxcens.cli.app; assert not {'jax', 'numpy', 'pandas'} & set(sys.modules);"
        "import jax, jaxcens as jc; before = dict(jax.config.values); "
        "[getattr(jc, name) for name in jc.__all__];"
        "assert before.items() <= dict(jax.config.values).items()"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_starter_study_runs_and_is_never_overwritten(jaxcens, tmp_path):
    assert jaxcens("init")[0] == 0
    (tmp_path / "study.toml").write_text((tmp_path / "study.toml").read_text() + "# mine")
    assert jaxcens("init")[0] == 2
    assert (tmp_path / "study.toml").read_text().endswith("# mine")
    code, table, notes = jaxcens("run study.toml --replications 500")
    assert code == 0
    assert "Coverage: quantile(0.1)" in table
    assert max(map(len, table.splitlines())) <= 100
    assert "results/study" in notes
    assert jaxcens("report results/study --format latex")[1].startswith("\\documentclass")


def test_replay_saves_a_file_that_fit_reads(jaxcens, tmp_path):
    (tmp_path / "study.toml").write_text(TOML.replace("[7, 8]", "8\ngroup_size = 3"))
    assert "duration" in jaxcens("run study.toml --out out")[1]
    replayed = json.loads(jaxcens("replay out --cell 1 --replication 77 --out one.csv --json")[1])
    fitted = json.loads(jaxcens("fit one.csv --family exponential --json")[1])
    assert fitted["results"][0] == pytest.approx(replayed["results"][0])


def test_simulate_pipes_into_fit(jaxcens):
    data = jaxcens("simulate --family exponential --truth rate=2 --n 30 --m 20 --removals binomial(0.3)")[1]
    rows = [list(map(float, line.split(","))) for line in data.splitlines()[1:]]
    code, out, _ = jaxcens("fit - --family exponential --removals binomial --json", data)
    answer = json.loads(out)
    assert (code, answer["status"]) == (0, "ok")
    assert [row["target"] for row in answer["results"]] == ["rate", "rate", "p", "p"]
    assert answer["results"][0]["estimate"] == pytest.approx(
        20 / sum(time * count for time, _, count in rows)
    )
    assert answer["results"][0]["lower"] is None


def test_a_missing_result_exits_with_3_and_still_prints(jaxcens):
    code, out, notes = jaxcens("fit - --family exponential --json", "time,status\n4,0\n")
    assert (code, json.loads(out)["status"], json.loads(out)["log_likelihood"]) == (3, "no_failures", None)
    assert "no failures" in notes


def test_compare_and_design_print_and_plot(jaxcens, tmp_path):
    code, out, _ = jaxcens(
        "compare - --family rayleigh --family exponential --resamples 99 --plot c.svg", "7 8 9 10 11 12 14"
    )
    assert code == 0
    assert out.index("rayleigh") < out.index("exponential")
    code, out, _ = jaxcens("design --family weibull --truth shape=2,scale=1 --n 10 --m 4 --plot d.png")
    assert code == 0
    assert "Enumerated all 84 schemes" in out
    assert {file.name for file in tmp_path.iterdir()} == {"c.svg", "d.png"}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit nowhere.csv --family weibull", "Cannot read nowhere.csv"),
        ("fit - --family wiebull", "Did you mean 'weibull'"),
        ("fit - --family weibull --known scale", "NAME=VALUE"),
        ("fit - --family nowhere.py:Chen", "Cannot read the family file"),
        ("fit - --family weibull --plot a.doc", "end the name in"),
        ("simulate --family weibull --truth shape=1 --n 5", "lacks scale"),
        ("simulate --family rayleigh --truth scale=1 --n 5 --m 9", "m = 9"),
        ("design --family rayleigh --truth scale=1 --n 5: --m 2", "--n takes"),
        ("report .", "not a result folder"),
        ("init /dev/null/study.toml", "/dev/null"),
    ],
)
def test_bad_input_gets_one_message_and_code_2(jaxcens, line, message):
    code, out, errors = jaxcens(line, "1 2 3")
    assert (code, out, len(errors.splitlines())) == (2, "", 1)
    assert message in errors
