"""The wait for a first answer: whole processes, on every core, with no compiled code kept."""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.workloads import WEIBULL_SCHEME

_REPLICATIONS = 1000
_FILES = {
    "test.csv": "time,status\n312,1\n540,0\n598,1\n871,1\n944,1\n1100,0\n1265,1\n1400,0\n",
    "study.toml": f"replications = {_REPLICATIONS}\n"
    '[lifetime]\nfamily = "weibull"\ntruth = { shape = 1.5, scale = 2 }\n'
    f'[[plans]]\nremovals = {json.dumps(WEIBULL_SCHEME)}\n[measure]\nintervals = ["wald"]\n',
}
_READ = "import pandas; d = pandas.read_csv('test.csv'); failed = d.status == 1; "
_SPLIT = "failures=d.time[failed].values, right_censored=d.time[~failed].values"
_CENSORED = "from scipy import stats; data = stats.CensoredData.right_censored(d.time, ~failed); "
_R_READ = "library(survival); d <- read.csv('test.csv'); "

Command = list[str]


def _jaxcens(arguments: str) -> Command:
    return [sys.executable, "-m", "jaxcens", *arguments.split()]


def _python(code: str) -> Command:
    return [sys.executable, "-c", code]


def _loop(peer: str) -> Command:
    return _python(f"from benchmarks.peers.{peer} import run; print(run('2', {_REPLICATIONS}))")


JOBS: dict[str, dict[str, Command]] = {
    "a Weibull fit of eight rows": {
        "jaxcens": _jaxcens("fit test.csv --family weibull"),
        "lifelines": _python(
            f"{_READ}import lifelines; print(lifelines.WeibullFitter().fit(d.time, failed).summary)"
        ),
        "reliability": _python(
            f"{_READ}from reliability import Fitters; "
            f"Fitters.Fit_Weibull_2P({_SPLIT}, show_probability_plot=False)"
        ),
        "R": ["Rscript", "-e", f"{_R_READ}summary(survreg(Surv(time, status) ~ 1, d))"],
        "SciPy": _python(f"{_READ}{_CENSORED}print(stats.weibull_min.fit(data, floc=0))"),
    },
    "ranking the families on them": {
        "jaxcens": _jaxcens("compare test.csv --resamples 0"),
        "lifelines": _python(
            f"{_READ}from lifelines import utils; print(utils.find_best_parametric_model(d.time, failed))"
        ),
        "reliability": _python(
            f"{_READ}from reliability import Fitters; Fitters.Fit_Everything({_SPLIT}, "
            "show_histogram_plot=False, show_PP_plot=False, show_probability_plot=False, "
            "show_best_distribution_probability_plot=False)"
        ),
        "R": [
            "Rscript",
            "-e",
            f"{_R_READ}sapply(c('exponential', 'weibull', 'rayleigh', 'lognormal', 'loglogistic'), "
            "function(name) AIC(survreg(Surv(time, status) ~ 1, d, dist = name)))",
        ],
        "SciPy": _python(
            f"{_READ}{_CENSORED}print([getattr(stats, name).fit(data, floc=0) for name in "
            "'expon weibull_min rayleigh gompertz lomax burr12 exponweib lognorm fisk gamma'.split()])"
        ),
    },
    f"{_REPLICATIONS:,} replications of workload 2": {
        "jaxcens": _jaxcens("run study.toml --out out"),
        "lifelines": _loop("lifelines_loop"),
        "reliability": _loop("reliability_loop"),
        "R": _loop("survreg_loop"),
        "SciPy": _loop("scipy_loop"),
    },
}
PAPER: dict[str, dict[str, Command]] = {
    "a Bayes study of three parameters": {
        "jaxcens": [*_jaxcens("run --out out"), str(Path(__file__).with_name("three_parameters.toml"))],
        "Numba": _python("from benchmarks.peers.numba_three_parameters import run; print(run())"),
    }
}


def _is_installed(tool: str) -> bool:
    if tool != "R":
        return importlib.util.find_spec(tool.lower()) is not None
    check = ["Rscript", "-e", "library(survival)"]
    return bool(shutil.which("Rscript")) and subprocess.run(check, capture_output=True).returncode == 0


def _seconds(command: Command, fonts: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        for name, text in _FILES.items():
            Path(folder, name).write_text(text)
        environment = os.environ | {
            "JAX_COMPILATION_CACHE_DIR": folder,
            "MPLCONFIGDIR": fonts,
            "MPLBACKEND": "agg",
            "PYTHONPATH": str(Path(__file__).resolve().parents[1]),
        }
        start = time.perf_counter()
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"{' '.join(command)} failed:\n{done.stderr}")
        return time.perf_counter() - start


def tools_in(jobs: dict[str, dict[str, Command]]) -> list[str]:
    return list(next(iter(jobs.values())))


def measure(
    jobs: dict[str, dict[str, Command]], rounds: int
) -> Iterator[tuple[str, list[list[float] | None]]]:
    """Each job's name, and each tool's seconds in each round, or None if it is not installed."""
    tools = list(filter(_is_installed, tools_in(jobs)))
    with tempfile.TemporaryDirectory() as fonts:
        # Matplotlib lists a machine's fonts once, which is no part of any tool's wait.
        _seconds(_python("import matplotlib.pyplot"), fonts)
        for name, commands in jobs.items():
            taken = [{tool: _seconds(commands[tool], fonts) for tool in tools} for _ in range(rounds)]
            yield name, [[times[tool] for times in taken] if tool in tools else None for tool in commands]
