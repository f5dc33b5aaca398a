import io
import re
import shutil
import subprocess

import numpy as np
import openpyxl
import pytest
from hypothesis import given, strategies as st
from matplotlib.figure import Figure

import jaxcens as jc
from jaxcens.digits import with_error
from tests.studies.examples import study

TITLE = "=1+1 <script>x</script> \\input{a} 50% & $x_1$ [b] *θ* 寿命\x1b[31m"
LABEL = "=cmd|_$a^$"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    asked = study(
        title=TITLE,
        replications=2000,
        plans={"n": 12, "m": 8, "stop_at": [0.05, 1]},
        priors={LABEL: {"rate": "gamma(1, 1)"}},
        measure={"estimators": ["mle", "squared"], "intervals": ["wald"]},
    )
    return jc.load(jc.run(asked, tmp_path_factory.mktemp("report")).folder)


@pytest.mark.parametrize(
    ("value", "mcse", "text"),
    [
        (0.031913, 0.00031, "0.0319(3)"),
        (0.95012, 0.00154, "0.9501(15)"),
        (-1234.5, 61, "-1230(60)"),
        (3.21e-9, 4e-11, "3.21(4)e-9"),
        (20, 0, "20"),
        (np.nan, np.nan, "–"),
    ],
)
def test_digits_match_the_error(value, mcse, text):
    assert with_error(value, mcse) == text


@given(st.floats(-1e12, 1e12), st.floats(1e-3, 1e9))
def test_rounding_moves_a_value_by_less_than_its_error(value, mcse):
    assert abs(float(re.sub(r"\(\d+\)", "", with_error(value, mcse))) - value) <= max(
        mcse / 5, 1e-3 * abs(value) * (mcse < 1e-13 * abs(value))
    )


def test_markdown_puts_cells_down_and_failures_in_a_footnote(results):
    text = jc.report(results, "markdown", ["rmse"]).decode()
    assert "| cell | stop\\_at | mle | squared" in text
    assert f"{results.statuses.no_failures[0]:,} no\\_failures" in text
    assert "<script>" not in text


def test_the_page_is_self_contained_and_escaped(results):
    page = (results.folder / "report.html").read_text()
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    assert {link[:5] for link in re.findall(r'(?:src|href)="([^"]*)', page)} == {"data:", "#sect"}


def test_spreadsheets_get_text_not_formulas(results):
    book = openpyxl.load_workbook(io.BytesIO(jc.report(results, "xlsx")))
    assert book["About"]["A1"].value.startswith("=1+1")
    assert not [cell for sheet in book for row in sheet.iter_rows() for cell in row if cell.data_type == "f"]
    assert f",'{LABEL}," in (results.folder / "summary.csv").read_text()
    assert LABEL in set(results.summary.prior)


def test_the_latex_compiles(results, tmp_path):
    source = jc.report(results, "latex")
    assert b"\\toprule" in source
    assert b"\\input{" not in source
    if shutil.which("pdflatex") is None:
        pytest.skip("pdflatex is not installed")
    (tmp_path / "report.tex").write_bytes(source)
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "report.tex"],
        cwd=tmp_path,
        capture_output=True,
    )
    assert done.returncode == 0, done.stdout[-800:]


def test_a_study_plot_draws_the_summary(results):
    ax = Figure().subplots()
    assert jc.plot.study(results, "rate", "bias", ax) is ax
    wanted = results.summary.query("method == 'mle' and measure == 'bias'").value
    np.testing.assert_allclose(ax.containers[0].lines[0].get_ydata().astype(float), wanted)
