"""A small study whose results are known exactly, and which compiles quickly."""

import subprocess
import sys
import tomllib

import jaxcens as jc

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


def assert_near(row, expected):
    assert abs(row.value - expected) <= 4.5 * row.mcse


def command(*arguments, setup="", **options):
    return subprocess.Popen(
        [sys.executable, "-c", f"{setup}\nfrom jaxcens.cli.app import main; main()", *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        **options,
    )
