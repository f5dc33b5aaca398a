import os
import re
import signal

import jax
import numpy as np
import pytest

import jaxcens as jc
from jaxcens.backend.cpu_hints import fence
from jaxcens.backend.reductions import max_down, sum_down
from jaxcens.inference.strategy import Effort, TailCheck
from jaxcens.studies.run.replication import replication
from jaxcens.studies.spec.cells import cells_of
from tests.studies.examples import TOML, command, study


@pytest.mark.extended
def test_several_devices_agree_with_one(tmp_path):
    (tmp_path / "study.toml").write_text(TOML.replace("20000", "400000"))
    process = command(
        "run",
        tmp_path / "study.toml",
        "--out",
        tmp_path / "out",
        env=os.environ | {"JAX_NUM_CPU_DEVICES": "3"},
    )
    assert process.communicate()[0]
    several = jc.load(tmp_path / "out")
    assert several.manifest["devices"] == 3
    np.testing.assert_allclose(
        several.summary.value, jc.run(study(replications=400_000)).summary.value, rtol=1e-9
    )


@pytest.mark.extended
@pytest.mark.parametrize(
    "measure",
    [
        {"estimators": ["mle", "bootstrap"], "intervals": ["wald", "bootstrap-t"], "resamples": 8},
        {"estimators": ["least-squares", "squared@lindley", "squared@tierney-kadane"], "intervals": []},
        *(
            {"estimators": ["squared"], "intervals": ["hpd"], "engine": engine}
            for engine in ("quadrature", "gibbs", "nuts")
        ),
        {
            "targets": ["removed(1, 1)", "failures-by(9)"],
            "estimators": ["mle", "linex(1)"],
            "intervals": ["plug-in", "calibrated", "hpd"],
            "resamples": 8,
        },
    ],
    ids=["mle and bootstrap", "approximations", "quadrature", "gibbs", "nuts", "predictions"],
)
def test_every_kernel_lowers_for_cuda_without_a_callback(measure):
    lifetime = {"family": "lomax", "truth": {"shape": 1, "scale": 1}}
    priors = dict.fromkeys(["shape", "scale"], "gamma(1, 2)")
    (cell,) = cells_of(
        study(
            lifetime=lifetime, plans={"n": 50, "m": 40, "removals": "uniform"}, priors=priors, measure=measure
        )
    )
    assert_lowers_for_cuda(cell)


@pytest.mark.extended
@pytest.mark.parametrize(
    ("lifetime", "plan"),
    [
        ({"truth": {"rate": 1, "threshold": 0.1}, "threshold": True}, {"n": 20}),
        ({"truth": {"rate": {"a": 1, "b": 2}}, "causes": ["a", "b"]}, {"n": 20, "inspected": True}),
        ({"truth": {"rate": {"x": 1, "y": 2}}}, {"samples": {"x": {"n": 8}, "y": {"n": 9}}, "pooled": True}),
    ],
    ids=["threshold", "inspected causes", "pooled"],
)
def test_models_and_timed_plans_lower_for_cuda(lifetime, plan):
    timed = {"remove_at": "0.3, 0.9", "removals": "2"}
    (cell,) = cells_of(study(lifetime=lifetime | {"family": "exponential"}, plans=plan | timed))
    assert_lowers_for_cuda(cell)


def assert_lowers_for_cuda(cell):
    part = cell.part(cell.wholes[0])
    passes = {TailCheck.EVERYWHERE, part.analysis.strategy.tail_check}
    parts = [part.changed(effort=Effort.LBFGS, tail_check=tail_check) for tail_check in passes]
    parts += [part.changed(one_peak=True, from_truth=True)]
    kernel = jax.jit(jax.vmap(lambda key: jax.tree.leaves([replication(key, *x.arguments()) for x in parts])))
    module = jax.export.export(kernel, platforms=["cuda"])(jax.random.split(part.key, 8)).mlir_module()
    assert "stablehlo.while" in module
    assert not [target for target in re.findall(r"custom_call @(\w+)", module) if "callback" in target]


def test_what_shapes_a_cpu_s_loops_is_left_out_for_cuda():
    def lowered(platform):
        terms = jax.jit(lambda x: sum_down(fence(x)) + max_down(x))
        return jax.export.export(terms, platforms=[platform])(np.ones((20, 8))).mlir_module()

    for operation in ("stablehlo.optimization_barrier", "stablehlo.dot_general", "stablehlo.slice"):
        assert operation in lowered("cpu")
        assert operation not in lowered("cuda")


def test_a_missing_gpu_names_the_extra():
    if jax.default_backend() != "cpu":
        pytest.skip("this machine has an accelerator")
    with pytest.raises(jc.InputError, match="cuda extra"):
        jc.run(study(), device="gpu")


@pytest.mark.extended
def test_a_dask_cluster_that_loses_a_worker_gives_the_same_bytes(tmp_path):
    distributed = pytest.importorskip("distributed")
    file = tmp_path / "mine.py"
    file.write_text(
        "import jaxcens as jc\nclass Mine(jc.Family):\n    rate: jc.Positive\n    multiplier = "
        "'rate'\n    def cumulative_hazard(self, t):\n        return self.rate * t\n"
        "def double(life):\n    return 2 * life.rate\n"
        "@jc.estimator\ndef shrunk(test, target):\n"
        "    return target(test.mle.lifetime) * (1 - 1 / test.plan.m)\n"
    )
    asked = study(
        lifetime={"family": f"{file}:Mine", "truth": {"rate": 2}},
        measure={"targets": [f"{file}:double"], "estimators": ["mle", f"{file}:shrunk"], "baseline": "mle"},
        replications=900_000,
    )
    jc.run(asked, tmp_path / "local")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "silence_logs": 50,
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        victims = list(client.run(os.getpid).values())[:1]

        def sabotage(done, total):
            # With the file gone, the restarted worker can only get the family from its task.
            file.unlink(missing_ok=True)
            if done > total / 4 and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        jc.run(asked, tmp_path / "cluster", client=client, progress=sabotage)
    assert not victims
    assert (tmp_path / "cluster" / "summary.csv").read_bytes() == (
        tmp_path / "local" / "summary.csv"
    ).read_bytes()


def test_no_pure_function_leaves_a_float32_product_to_become_tf32():
    sample, priors = (
        jc.Sample([1.0, 3.0, 4.0], [1, 1, 1], [0, 0, 1]),
        dict.fromkeys(("shape", "scale"), "gamma(2, 1)"),
    )

    def everything(key, time):
        own, life = sample._replace(time=time), jc.Weibull(time[0], time[1])
        engines = ("quadrature", "importance", "gibbs", "nuts")
        return (
            jax.grad(lambda time: jc.mle(jc.Weibull, own._replace(time=time)).lifetime.shape)(time),
            [jc.posterior(key, jc.Weibull, own, priors, engine=engine).model for engine in engines],
            jc.expected_information(life, jc.Plan(n=6, m=4)),
        )

    with jax.enable_x64(False):
        text = str(jax.make_jaxpr(everything)(jax.random.key(0), np.float32(sample.time)))
    products = re.findall(r"dot_general\[(.*?)\] ", text, re.DOTALL)
    assert products
    assert all("HIGHEST" in settings for settings in products)
