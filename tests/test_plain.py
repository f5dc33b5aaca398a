"""The plain route: it gives what the fast one gives, and takes over when the backend fails."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcens as jc
from jaxcens.backend import plain
from jaxcens.backend.execution import routes
from jaxcens.backend.interpreter import elementwise, self_test
from jaxcens.backend.interpreter.entry import interpret
from jaxcens.studies.run.replication import replication
from jaxcens.studies.spec.cells import cells_of
from tests.studies.examples import TOML, assert_same_study, command, run, study

TIMES = np.array([3.1, 5.8, 7.4, 9.9, 12.6])


class Chen(jc.Family):
    shape: jc.Positive
    rate: jc.Positive

    def cdf(self, t):
        return 1 - jnp.exp(self.rate * (1 - jnp.exp(t**self.shape)))


@jc.estimator
def shrunk(test, target):
    return target(test.mle.lifetime) * (1 - 1 / test.sample.failures) + jax.random.uniform(test.key) / 100


TRUTH = {"shape": 0.8, "rate": 0.5}
# Each model's changes to the lifetime and to the plan, and a target.
MODELS = {
    "one": ({}, {}, "quantile(0.5)"),
    "known": ({"known": ["shape"]}, {}, "reliability(1)"),
    "threshold": ({"threshold": True, "truth": TRUTH | {"shape": 2.5, "threshold": 1}}, {}, "quantile(0.5)"),
    "samples": (
        {"truth": TRUTH | {"rate": {"x": 0.5, "y": 1}}},
        {"samples": {"x": {}, "y": {}}},
        "outlasts(x, y)",
    ),
    "causes": ({"causes": ["x", "y"], "truth": TRUTH | {"rate": {"x": 0.5, "y": 0.3}}}, {}, "share[x]"),
    "stress": (
        {"stress": {"volts": "power(1)"}, "truth": TRUTH | {"slope": -1}},
        {"samples": {"low": {"stress": {"volts": 1}}, "high": {"stress": {"volts": 2}}}},
        "quantile(0.5)",
    ),
}
PLANS = {
    "progressive": {"n": 40, "m": 30, "removals": "even"},
    "adaptive": {"n": 40, "m": 30, "removals": "binomial(0.2)", "adapt_at": 1.0},
    "hybrid": {"n": 40, "m": 35, "group_size": 2, "stop_at": 2.0},
    "inspected": {"n": 60, "remove_at": "0.3, 0.8, 1.5, 2.5", "inspected": True},
}
METHODS = {
    "wald": {"estimators": ["mle", shrunk], "intervals": ["wald", "wald-log"]},
    "profile": {"estimators": [], "intervals": ["profile"]},
    "spacings": {"estimators": ["mps", "least-squares"], "intervals": []},
    "bootstrap": {"estimators": ["bootstrap"], "intervals": ["percentile"], "resamples": 39},
    "bayes": {"estimators": ["squared", "linex(1)"], "intervals": ["credible", "hpd"]},
    "gibbs": {"estimators": ["squared"], "intervals": [], "engine": "gibbs", "draws": 200, "warmup": 50},
    "prediction": {"targets": ["future(2, 5)"], "estimators": ["mle"], "intervals": ["plug-in"]},
}
# Every model, plan and method is here. Each row compiles two programs, so their whole product is not.
TABLE = [
    ("one", "progressive", "wald"),
    *(
        pytest.param(*row.split(), marks=pytest.mark.extended)
        for row in (
            "one hybrid spacings",
            "one inspected profile",
            "known hybrid bayes",
            "known adaptive bootstrap",
            "known inspected gibbs",
            "threshold adaptive wald",
            "samples progressive wald",
            "causes progressive wald",
            "stress hybrid prediction",
        )
    ),
]


@pytest.mark.parametrize(("model", "plan", "methods"), TABLE)
def test_the_production_kernel_gives_what_the_plain_route_gives(
    model, plan, methods, kept_code, unchecked, monkeypatch
):
    lifetime, own, target = MODELS[model]
    asked = jc.Study(
        replications=64,
        lifetime={"family": Chen, "truth": TRUTH} | lifetime,
        plans=PLANS[plan] | own,
        priors={"rate": "gamma(3, 4)"} if methods in ("bayes", "gibbs") else {},
        measure={"targets": [target]} | METHODS[methods],
    )
    expected = jc.run(asked, plain=True)
    assert not list(kept_code.iterdir())
    monkeypatch.setattr(routes, "MOST_INTERPRETED", -1)
    found = jc.run(asked)
    assert list(kept_code.iterdir())
    assert expected.statuses.ok.min() > 32
    assert_same_study(found, expected, share=0.03)


def test_the_plain_route_traces_none_of_our_primitives():
    (cell,) = cells_of(
        study(lifetime={"family": Chen, "truth": TRUTH}, plans={"n": 9, "removals": "uniform"})
    )

    part = cell.part(cell.wholes[0])

    def traced():
        return str(jax.make_jaxpr(lambda key: replication(key, *part.arguments()))(part.key))

    assert "deferred" in traced()
    with plain.plainly():
        assert not any(word in traced() for word in ("deferred", "fence", "sum_down", "fry-unrolled"))


def test_a_plain_fit_and_plain_replications(monkeypatch):
    expected = jc.fit(TIMES, "exponential")
    monkeypatch.setattr("jaxcens.backend.interpreter.entry.run_with_numpy", None)
    monkeypatch.setattr("jaxcens.backend.execution.blocks.vectorised", None)
    assert jc.fit(TIMES, "exponential", plain=True).rows[1]["upper"] == pytest.approx(
        expected.rows[1]["upper"]
    )
    keys = jax.vmap(lambda index: jax.random.fold_in(jax.random.key(0), index))(jnp.arange(40))
    found = jc.replicate(jax.random.key(0), jax.random.uniform, 40, plain=True)
    np.testing.assert_array_equal(found, jax.vmap(jax.random.uniform)(keys))


def test_asking_for_the_plain_route_replaces_stored_sums(tmp_path):
    run(study(replications=200), tmp_path)
    fast = jc.load(tmp_path)
    assert "Cell 2 is computed again from the start" in run(study(replications=200), tmp_path, plain=True)
    assert jc.load(tmp_path).manifest["checked"]["plain_cells"] == [1, 2]
    assert_same_study(jc.load(tmp_path), fast)


@pytest.fixture
def wrong_rule(monkeypatch):
    """Makes the interpreter wrong about one primitive."""

    def plant(name):
        right = elementwise._PLAIN[name]
        monkeypatch.setitem(elementwise._PLAIN, name, lambda *x: right(*x) * 1.01)
        self_test.check_interpreter.cache_clear()
        # A trace that is kept has its schedule of the right rules.
        jax.clear_caches()

    yield plant
    plain._faults.clear()
    jax.clear_caches()


def test_a_wrong_rule_fails_the_self_test(wrong_rule):
    wrong_rule("exp")
    found = jc.fit(TIMES, "exponential")
    assert found.lifetime.rate == pytest.approx(5 / TIMES.sum())
    assert "the interpreter gives a wrong value for exp" in found.notes[0]


@pytest.mark.parametrize("role", ["family", "target", "estimator"])
def test_a_rule_that_only_a_users_function_meets_is_caught(wrong_rule, role):
    wrong_rule("rsqrt")
    root, rate = jax.lax.rsqrt, 5 / TIMES.sum()

    class Rooted(jc.Family):
        spread: jc.Positive

        def cumulative_hazard(self, t):
            return t * root(self.spread)

    asked = {
        "family": {"family": Rooted},
        "target": {"family": "exponential", "targets": [lambda life: root(life.rate) ** 4]},
        "estimator": {
            "family": "exponential",
            "estimators": [jc.estimator(lambda test, target: root(test.mle.lifetime.rate) ** 4)],
        },
    }
    found = jc.fit(TIMES, intervals=[], **asked[role])
    assert found.rows[0]["estimate"] == pytest.approx(rate**-2)
    assert "the interpreter and JAX give different values" in found.notes[0]


def test_a_result_that_rounding_decides_is_no_fault_of_the_interpreter():
    def noise(life):
        return 1e16 * (jnp.exp(jnp.log1p(life.rate)) - 1 - life.rate)

    assert len(jc.fit(TIMES, "exponential", targets=[noise], intervals=[]).notes) == 1


def test_a_print_is_printed(capfd):
    def talks(x):
        jax.debug.print("saw {}", x)
        return 2 * x

    assert interpret(jax.jit(talks), 1.5) == 3
    jax.effects_barrier()
    assert capfd.readouterr().out == "saw 1.5\n"


BREAKS = {
    "batching": "from jax.interpreters import batching; del batching.primitive_batchers",
    "dead-code": "from jax.interpreters import partial_eval; del partial_eval.dce_jaxpr",
    "generators": "from jax.extend import random; del random.define_prng_impl",
    "programs": "from jax.extend import core; core.ClosedJaxpr = None",
    "primitives": "from jax.extend import core; core.Primitive = core.Literal = None",
}


@pytest.mark.extended
@pytest.mark.parametrize("name", BREAKS)
def test_a_study_survives_a_change_in_jaxs_internals(tmp_path, name):
    (tmp_path / "own.py").write_text(
        "import jax.numpy as jnp, jaxcens as jc\nclass Life(jc.Family):\n    rate: jc.Positive\n"
        "    def cdf(self, t):\n        return 1 - jnp.exp(-self.rate * t)\n"
    )
    (tmp_path / "study.toml").write_text(
        TOML.replace('"exponential"', '"own.py:Life"').replace("20000", "2000")
    )
    setup = f"{BREAKS[name]}; from jaxcens.backend.execution import routes; routes.MOST_INTERPRETED = -1"
    process = command("run", "study.toml", "--out", "out", setup=setup, cwd=tmp_path)
    errors = process.communicate()[1]
    assert process.returncode == 0, errors
    assert "the plain route was taken" in errors
    assert_same_study(jc.load(tmp_path / "out"), jc.run(tmp_path / "study.toml"))


OWN_JIT = """
import jax, jaxcens as jc
from jax.interpreters import mlir
from jaxcens.backend import cpu_hints, deferred, reductions
mlir.register_lowering({primitive}, lambda *_, **__: 1 / 0, platform="cpu")
sample = jc.Sample(time=[1.0, 2.0, 5.0], failed=[1, 1, 1], censored=[0, 0, 0])
pair = jax.tree.map(lambda x: jax.numpy.stack([x, x]), sample)
print(jax.jit(jax.vmap(lambda sample: jc.mle(jc.Weibull, sample).lifetime.shape))(pair)[1])
"""


@pytest.mark.extended
@pytest.mark.parametrize("primitive", ["deferred._DEFERRED", "cpu_hints._FENCE", "reductions._SUM_DOWN"])
def test_a_users_own_jit_survives_a_primitive_that_jax_cannot_lower(primitive):
    program = OWN_JIT.format(primitive=primitive)
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "Taking the plain route" in done.stderr
    assert float(done.stdout) == pytest.approx(stats.weibull_min.fit([1, 2, 5], floc=0)[0], rel=1e-4)


@pytest.mark.extended
def test_the_plain_flags_keep_no_code(tmp_path):
    (tmp_path / "study.toml").write_text(TOML)
    (tmp_path / "times.txt").write_text("1\n3\n")
    for line in ("run study.toml --plain", "fit times.txt --family exponential --plain"):
        settings = {"XDG_CACHE_HOME": str(tmp_path), "HOME": str(tmp_path)}
        subprocess.run(
            [sys.executable, "-m", "jaxcens", *line.split()], cwd=tmp_path, env=settings, check=True
        )
    assert not list((tmp_path / "jaxcens").iterdir())
