"""The product in a real Jupyter kernel, and its bar in a terminal."""

import io
import sys

import nbclient
import nbformat

import jaxcens as jc
from tests.studies.examples import study

CELLS = [
    "import jaxcens as jc\ntimes = [3.1, 5.8, 7.4, 9.9, 12.6]",
    "test = jc.fit(times, 'exponential')\ntest",
    "jc.plot.probability_paper(test);",
    "jc.compare(times, ['exponential', 'rayleigh'], resamples=0)",
    "jc.best_plans(jc.Exponential(1.0), n=6, m=3)",
    "lifetime = {'family': 'exponential', 'truth': {'rate': 1}}\n"
    "jc.run(jc.Study(replications=300, lifetime=lifetime, plans={'n': [5, 6]}), progress=True)",
]


def test_each_result_shows_as_a_table_and_a_run_as_a_bar(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS)))
    nbclient.execute(notebook, cwd=tmp_path, timeout=300)
    outputs = [[output for output in cell.outputs if "data" in output] for cell in notebook.cells]
    _, (fit,), (plot,), (ranking,), (design,), (bar, results) = outputs
    assert "image/png" in plot.data
    assert '<progress value="1.000"' in bar.data["text/html"]
    assert "600 of 600 replications" in bar.data["text/html"]
    for output, cell in [(fit, f"{5 / 38.8:.5g}"), (ranking, "rayleigh"), (design, "6"), (results, "2")]:
        assert f">{cell}</td>" in output.data["text/html"]
        assert cell in output.data["text/plain"]


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_terminal_gets_a_bar(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    jc.run(study(replications=100), progress=True)
    assert "200 of 200 replications" in terminal.getvalue()
