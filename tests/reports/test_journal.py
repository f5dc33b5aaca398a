import dataclasses
import io
import shutil
import subprocess
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from matplotlib.figure import Figure

import jaxcens as jc
from jaxcens.cli.app import app
from tests.studies.examples import study

SYMBOLS = {"rate": r"$\lambda$", "MLE": r"$\hat\lambda_{ML}$", "first": "I", "last": "II & <III>"}
STYLE = {"journal": True, "decimals": 2, "best": True, "symbols": SYMBOLS}
# For each method, in every cell.
PLANTED = {
    "bias": {"mle": -0.3, "umvu": 0.1},
    "mse": {"mle": 0.201, "umvu": 0.204},
    "coverage": {"wald": 0.99, "exact": 0.94},
    "length": {"wald": 1.0, "exact": 2.0},
}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    plans = [{"sizes": [[9, 5], [12, 8]], "removals": scheme} for scheme in ("first", "last")]
    measure = {"estimators": ["mle", "umvu"], "intervals": ["wald", "exact"]}
    return jc.run(study(replications=50, plans=plans, measure=measure), tmp_path_factory.mktemp("journal"))


@pytest.fixture(scope="module")
def results(stored):
    summary = stored.summary
    values = [PLANTED.get(row.measure, {}).get(row.method, row.value) for row in summary.itertuples()]
    return dataclasses.replace(stored, summary=summary.assign(value=values, mcse=0.004))


def test_measures_stand_under_methods_and_rows_in_groups(results):
    lines = jc.report(results, "markdown", **STYLE, fragment=True).decode().splitlines()
    numbers = "| -0.30 | **0.20** | **0.10** | **0.20** |"
    assert lines[:9] == [
        r"## Bias and mean squared error: $\lambda$",
        "",
        r"|  |  |  | $\hat\lambda_{ML}$ |  | umvu |  |",
        "| --- | --- | --- | --: | --: | --: | --: |",
        "| $n$ | $m$ | scheme | Bias | MSE | Bias | MSE |",
        f"| 9 | 5 | I {numbers}",
        rf"|  |  | II \& \<III\> {numbers}",
        f"| 12 | 8 | I {numbers}",
        rf"|  |  | II \& \<III\> {numbers}",
    ]
    assert "Largest Monte Carlo standard error: 0.004 (Bias)" in lines[10]
    assert "| 9 | 5 | I | 0.99 | **1.00** | **0.94** | 2.00 |" in lines


def test_each_row_keeps_its_own_cell_s_figure(stored):
    rows = (
        jc.report(stored, measures=["sd"], journal=True, decimals=9, fragment=True).decode().splitlines()[4:8]
    )
    expected = (
        stored.summary.query("measure == 'sd' and method == 'umvu'").sort_values(["n", "removals"]).value
    )
    assert [float(row.split("|")[-2]) for row in rows] == pytest.approx(expected.tolist())


def test_html_has_spans_and_mathematics(results):
    table = jc.report(results, "html", **STYLE, fragment=True).decode()
    assert table.lstrip().startswith("<table>")
    assert '<th colspan="2" scope="colgroup"><math' in table
    assert "<mi>λ</mi>" in table
    assert "II &amp; &lt;III&gt;" in table
    assert "<b>0.10</b>" in table
    risky = jc.report(results, "html", symbols={"rate": r"$\text{<script>}$"}, fragment=True)
    assert b"<script>" not in risky


def test_a_workbook_has_every_digit(results):
    sheet = openpyxl.load_workbook(io.BytesIO(jc.report(results, "xlsx", **STYLE))).worksheets[1]
    assert (sheet["D2"].value, "D2:E2" in sheet.merged_cells) == ("λ̂_ML", True)
    assert [cell.value for cell in sheet[4]] == [9, 5, "I", -0.3, 0.201, 0.1, 0.204]
    assert [(cell.font.bold, cell.number_format) for cell in sheet[4][3:5]] == [
        (False, "0.00"),
        (True, "0.00"),
    ]


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="pdflatex is not installed")
def test_a_fragment_compiles_in_a_paper_and_fits_its_page(results, tmp_path):
    measures = ["mean", "bias", "sd", "mse", "rmse", "coverage"]
    fragment = jc.report(results, "latex", measures, **STYLE | {"decimals": None}, fragment=True)
    assert b"\\multicolumn{5}{c}{$\\hat\\lambda_{ML}$}" in fragment
    assert b"(continued)" in fragment
    assert b"In brackets" in fragment
    (tmp_path / "tables.tex").write_bytes(fragment)
    paper = r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{tables}\end{document}"
    done = subprocess.run(["pdflatex", "-halt-on-error", paper], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stdout[-800:]
    assert b"Overfull" not in done.stdout


@pytest.mark.parametrize(
    ("style", "message"),
    [
        ({"symbols": {"rte": "r"}}, "Did you mean 'rate'"),
        ({"symbols": {"rate": r"\lambda$"}}, "unpaired"),
        ({"symbols": {"rate": r"$\hat{x$"}}, "Close each brace"),
        ({"symbols": ["rate"]}, "a text for each name"),
        ({"decimals": -1}, "decimals must be"),
    ],
)
def test_a_bad_style_is_refused(results, style, message):
    with pytest.raises(jc.InputError, match=message):
        jc.report(results, **style)


def test_the_heat_map_colours_a_coverage_by_its_distance_from_the_level(results):
    ax = jc.plot.heat_map(results, "rate", "coverage", Figure().subplots())
    np.testing.assert_allclose(ax.images[0].get_array(), [[0.04, -0.01]] * 4)
    assert [text.get_text() for text in ax.texts[:2]] == ["0.990", "0.940"]
    assert ax.get_yticklabels()[1].get_text() == "12 / 8 / first"


def test_the_methods_paragraph_and_the_flags(stored, tmp_path, capsys):
    flags = "--journal --decimals 3 --best --fragment --measure bias,mse --symbol mle=A=B"
    app(f"report {stored.folder} {flags} --heat-map {tmp_path / 'map.svg'}".split(), standalone_mode=False)
    assert "| A=B |  | umvu |" in capsys.readouterr().out
    assert "Mean squared error: rate" in (tmp_path / "map.svg").read_text()
    paragraph = jc.report(stored, "methods").decode()
    for words in ("50 life tests in each of 4", "(9, 5) or (12, 8)", "rate = 2", "95% intervals", "seed 3"):
        assert words in paragraph
    assert f"jaxcens {jc.__version__} (JAX " in paragraph


@pytest.mark.parametrize(
    "manifest",
    sorted(Path(__file__).parents[1].glob("studies/**/manifest.json")),
    ids=lambda x: x.parent.name,
)
def test_every_released_folder_gets_a_journal_s_table_and_its_own_version(manifest):
    results = jc.load(manifest.parent, partial=True)
    text = jc.report(results, journal=True, best=True, decimals=4).decode()
    assert f"run with jaxcens {results.manifest['versions']['jaxcens']} " in text
    duration = results.summary.query("target == 'duration'").value.iloc[0]
    assert f"{duration:.4f}" in text
