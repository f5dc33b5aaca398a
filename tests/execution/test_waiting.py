"""What is compiled, how often, and what the user can do meanwhile."""

import os
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import jaxcens as jc
from jaxcens.backend.execution import routes
from tests.studies.examples import TOML, command, run, study

TIMES = np.array([410.0, 655, 700, 820, 1010, 1130])
COMPILE_ALL = "from jaxcens.backend.execution import routes; routes.MOST_INTERPRETED = -1"


def python(code, **settings):
    settings = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")} | settings
    done = subprocess.run(
        [sys.executable, "-c", code], env=settings, capture_output=True, text=True, check=True
    )
    return done.stdout


def test_a_small_fit_compiles_nothing_and_loads_nothing_it_does_not_need():
    code = (
        "import sys, jax, jaxcens as jc; seen = []\n"
        "jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: seen.append(event))\n"
        "jc.fit([1.0, 2.0, 4.0], 'weibull', known={'scale': 2}, intervals=['profile', 'percentile'])\n"
        "print([e for e in seen if 'backend_compile' in e], "
        "{'numpyro', 'pandas', 'matplotlib'} & set(sys.modules))"
    )
    assert python(code) == "[] set()\n"


def test_new_data_and_new_values_are_neither_traced_nor_compiled(all_compiled, compilations):
    def upper_end(times, q, level, prior):
        request = {"targets": [f"quantile({q})"], "estimators": ["mle", "squared"], "level": level}
        return jc.fit(times, "exponential", priors={"rate": prior}, **request).rows[-1]["upper"]

    first = upper_end(TIMES, 0.1, 0.9, "gamma(1, 2)")
    assert compilations.count("jit(_attempt)") == 2
    compilations.clear()
    assert upper_end(2 * TIMES[1:], 0.2, 0.8, "gamma(3, 4)") != first
    assert compilations == []


def test_cells_of_any_truth_prior_and_size_share_their_code(all_compiled, compilations):
    def results(rates, q, level):
        lifetime = {"family": "exponential", "truth": {"rate": rates}}
        measure = {"targets": [f"quantile({q})"], "estimators": ["mle", "entropy(3)"], "level": level}
        plans = {"n": 70, "m": [5, 20, 60], "removals": ["first", "last"]}
        priors = {"rate": "around-truth(0.5)"}
        return jc.run(study(replications=50, lifetime=lifetime, plans=plans, priors=priors, measure=measure))

    assert len(results([1, 2], 0.1, 0.9).cells) == 12
    # The classical part and the Bayes part, and the spot check of each.
    assert compilations.count("jit(_blocks)") == 4
    compilations.clear()
    results([3, 4], 0.2, 0.8)
    assert compilations == []


@pytest.mark.extended
def test_both_routes_give_the_same_study(monkeypatch):
    asked = study(replications=3000, lifetime={"family": "lomax", "truth": {"shape": 1, "scale": 1}})
    interpreted = jc.run(asked)
    monkeypatch.setattr(routes, "MOST_INTERPRETED", -1)
    compiled = jc.run(asked)
    pd.testing.assert_frame_equal(interpreted.statuses, compiled.statuses)
    np.testing.assert_allclose(interpreted.summary.value, compiled.summary.value, rtol=1e-4)


def test_a_study_that_outgrows_its_route_ends_as_an_unbroken_one(tmp_path):
    run(study(replications=5000), tmp_path / "grown")
    assert "Going on" not in run(study(replications=400_000), tmp_path / "grown")
    assert "Going on" in run(study(replications=500_000), tmp_path / "grown", workers=1)
    run(study(replications=500_000), tmp_path / "unbroken")
    assert (tmp_path / "grown/summary.csv").read_bytes() == (tmp_path / "unbroken/summary.csv").read_bytes()


@pytest.mark.extended
def test_python_keeps_compiled_code_for_the_next_process_and_sets_nothing(tmp_path):
    code = (
        f"{COMPILE_ALL}\nimport jax, jaxcens as jc; before, seen = dict(jax.config.values), []\n"
        "jax.monitoring.register_event_duration_secs_listener("
        "lambda *a, **k: seen.append((a[0], k.get('fun_name'))))\n"
        "print(round(jc.fit([1.0, 3.0], 'exponential').lifetime.rate, 9), "
        "before.items() <= jax.config.values.items())\n"
        "print(any('backend_compile' in event and 'attempt' in name for event, name in seen))"
    )
    assert python(code, XDG_CACHE_HOME=str(tmp_path)).split() == ["0.5", "True", "True"]
    assert python(code, XDG_CACHE_HOME=str(tmp_path)).split() == ["0.5", "True", "False"]
    (entry,) = (tmp_path / "jaxcens").iterdir()
    entry.write_bytes(entry.read_bytes()[:-9])
    assert python(code, XDG_CACHE_HOME=str(tmp_path)).split() == ["0.5", "True", "True"]


@pytest.mark.parametrize("line", ["run study.toml", "fit times.txt --family exponential"])
def test_a_wait_is_announced_and_ctrl_c_ends_it(tmp_path, line):
    (tmp_path / "study.toml").write_text(TOML)
    (tmp_path / "times.txt").write_text("1\n3\n")
    never_done = (
        f"{COMPILE_ALL}\nimport sys, threading; from jaxcens.backend.execution import compiling\n"
        "compiling.compiled = lambda *_: (print('inside', file=sys.stderr), threading.Event().wait())"
    )
    process = command(*line.split(), setup=never_done, cwd=tmp_path)
    assert process.stderr.readline().startswith("Compiling mle, wald")
    assert process.stderr.readline() == "inside\n"
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == 130


@pytest.mark.parametrize("line", ["run study.toml", "fit times.txt --family exponential"])
def test_ctrl_c_is_heard_when_it_reaches_the_thread_that_compiles(tmp_path, line):
    (tmp_path / "study.toml").write_text(TOML)
    (tmp_path / "times.txt").write_text("1\n3\n")
    interrupted = (
        f"{COMPILE_ALL}\nimport signal, time; from jaxcens.backend.execution import compiling\n"
        "compiling.compiled = lambda *_: (time.sleep(1), signal.raise_signal(signal.SIGINT), time.sleep(99))"
    )
    process = command(*line.split(), setup=interrupted, cwd=tmp_path)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == 130


def test_compare_gives_its_ranking_before_its_p_values():
    early = []
    found = jc.compare(TIMES, ["exponential", "rayleigh"], resamples=19, on_ranking=early.append)
    assert early[0].summary.ks_p.isna().all()
    assert found.summary.ks_p.notna().all()
    assert early[0].summary.family.tolist() == found.summary.family.tolist() == ["rayleigh", "exponential"]


def test_kept_code_is_not_taken_for_code_that_reads_another_input(tmp_path):
    code = (
        "import jax; from jaxcens.backend.execution.compiling import Executables\n"
        "for place in (0, 1):\n"
        "    doubled = Executables(lambda *pair: 2 * pair[place], 'a double')\n"
        "    print(doubled.compile((1.0, 5.0), jax.devices()[0])())"
    )
    assert python(code, XDG_CACHE_HOME=str(tmp_path)).split() == ["2.0", "10.0"]
