from pathlib import Path

import pytest

import jaxcens as jc
from jaxcens.cli.app import app
from jaxcens.cli.init import examples
from tests.marks import some_extended

EXAMPLES = examples()
SLOW = ("prediction", "stress-strength", "competing-risks", "new-family", "step-stress", "performance-index")


def command(*arguments):
    return app(list(arguments), standalone_mode=False)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", some_extended(EXAMPLES, *SLOW))
def test_each_example_is_short_and_runs_where_it_is_written(name):
    command("init", "paper/study.toml", "--example", name)
    assert len(Path("paper/study.toml").read_text().splitlines()) <= 22
    results = jc.run("paper/study.toml", replications=12)
    assert (results.statuses.ok >= 11).all()
    assert results.summary.query("measure == 'coverage'").value.fillna(0).ge(0.5).all()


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
