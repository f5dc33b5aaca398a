"""A small study whose results are known exactly, and which compiles quickly."""

import subprocess
import sys
import tomllib

import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.studies.run import runner

TOML = """
seed = 3
replications = 20000
[lifetime]
family = "exponential"
truth = { rate = 2 }
[[plans]]
n = 12
m = [7, 8]
[measure]
intervals = ["wald"]
"""


def study(**changes):
    return jc.Study(**tomllib.loads(TOML) | changes)


def figure(results, target, method, measure, cell=1, prior=""):
    rows = results.summary.set_index(["cell", "target", "method", "prior", "measure"]).sort_index()
    return rows.loc[cell, target, method, prior, measure]


def assert_near(row, expected, spread):
    """`spread` is that of one replication, from theory. It sets the allowance, and checks the row's error."""
    error = spread / row.used**0.5
    assert abs(row.value - expected) <= 4.5 * error
    assert row.mcse == pytest.approx(error, rel=0.25)


def run(asked, folder, **options):
    """A run without its HTML page, which takes longer than the study. Returns its notes."""
    notes = []
    runner.run_study(asked, runner.Options(out=folder, on_note=notes.append, **options))
    return " ".join(notes)


def command(*arguments, setup="", **options):
    # A shell starts background jobs with SIGINT ignored, and their children inherit that.
    setup += "\nimport signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    return subprocess.Popen(
        [sys.executable, "-c", f"{setup}\nfrom jaxcens.cli.app import main; main()", *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )


def assert_same_study(ours, theirs, share=0.01):
    """The same statuses, and figures that differ by under this share of their Monte Carlo errors."""
    pd.testing.assert_frame_equal(ours.statuses, theirs.statuses)
    gap = (ours.summary.value - theirs.summary.value).abs().fillna(0)
    assert ours.summary.value.isna().equals(theirs.summary.value.isna())
    assert (gap <= share * theirs.summary.mcse.fillna(0) + 1e-9 * theirs.summary.value.abs().fillna(0)).all()
