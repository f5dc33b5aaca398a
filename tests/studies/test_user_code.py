"""A user's code is known by what it computes."""

import functools
import json
import math

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest

import jaxcens as jc
from tests.studies.examples import figure, run, study

SETTINGS = {"mission": 1.0}


def measuring(target):
    return study(replications=1100, measure={"targets": [target], "intervals": []})


def survival(life, t):
    return life.survival(t)


@pytest.mark.extended
def test_a_changed_global_changes_the_results(monkeypatch, tmp_path):
    """This drops all compiled code, so it runs apart from the tests that share it."""

    def mission(life):
        return life.survival(SETTINGS["mission"])

    class Scaled(jc.Family):
        rate: jc.Positive
        multiplier = "rate"

        def cumulative_hazard(self, t):
            return self.rate * t * SETTINGS["mission"]

    sample = jc.Sample([1.0, 3.0], [1, 1], [1, 1])
    first = jc.run(measuring(mission), tmp_path)
    for time in (1.0, 3.0):
        monkeypatch.setitem(SETTINGS, "mission", time)
        results = jc.run(measuring(mission))
        mean, bias = (figure(results, "mission", "mle", name).value for name in ("mean", "bias"))
        assert mean - bias == pytest.approx(math.exp(-2 * time))
        assert jc.fit(sample, "exponential", targets=[mission]).rows[0]["estimate"] == pytest.approx(
            math.exp(-time / 4)
        )
        assert Scaled(1.0).cumulative_hazard(1.0) == time
        assert jc.mle(Scaled, sample).lifetime.rate == pytest.approx(0.25 / time)
        drawn = [
            jc.simulate(jax.random.key(0), life, jc.Plan(3)).time
            for life in (Scaled(1), jc.Exponential(time))
        ]
        np.testing.assert_allclose(*drawn)
    with pytest.raises(jc.InputError, match="the code of target 1 changed"):
        jc.run(measuring(mission), tmp_path)
    with pytest.raises(jc.InputError, match="has changed since the run"):
        jc.replay(first, 1, 0)


def test_a_folder_resumes_the_same_program_and_no_other(tmp_path):
    run(measuring(functools.partial(survival, t=1.0)), tmp_path)
    with pytest.raises(jc.InputError, match="the code of target 1 changed"):
        run(measuring(functools.partial(survival, t=3.0)), tmp_path)
    assert "Going on" in run(measuring(lambda life: life.survival(1.0)), tmp_path)


def test_code_that_cannot_be_identified_runs_and_does_not_resume(tmp_path):
    def outside(life):
        return life.rate * jax.pure_callback(lambda: np.float64(2), jnp.zeros(()))

    run(measuring(outside), tmp_path)
    with pytest.raises(jc.InputError, match="cannot be identified"):
        run(measuring(outside), tmp_path)


def test_under_another_jax_the_stored_results_vouch_for_the_code(tmp_path):
    run(measuring(functools.partial(survival, t=1.0)), tmp_path)
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    manifest["versions"]["jax"], manifest["code"]["the code of target 1"] = "0.9.87", "traced otherwise"
    (tmp_path / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(jc.InputError, match="does not identify"):
        run(measuring(functools.partial(survival, t=3.0)), tmp_path)
    assert "Going on" in run(measuring(functools.partial(survival, t=1.0)), tmp_path)
    assert jc.load(tmp_path).manifest["earlier_versions"][0]["jax"] == "0.9.87"


def test_different_distributions_are_different_cells():
    from jaxcens.studies.spec.cells import cells_of

    truths = [
        dist.TruncatedNormal(1.0, 1.0, low=0.0),
        dist.TruncatedCauchy(1.0, 1.0, low=0.0),
        dist.Gamma(2.0, 1.0),
        dist.Gamma(1.0, 2.0),
        dist.Gamma(1.0, 2.0),
    ]
    cells = cells_of(study(lifetime={"family": "exponential", "truth": {"rate": truths}}, plans={"n": 4}))
    assert len({cell.labels["true_rate"] for cell in cells}) == len(cells) == 4
    assert cells[2].labels["true_rate"] == "python:Gamma(2.0, 1.0)"


def test_replay_takes_results_and_a_law_given_as_an_object(tmp_path):
    asked = study(replications=10, plans={"n": 12, "m": 8, "removals": jc.Binomial(0.4)})
    results = jc.run(asked, tmp_path)
    samples = [jc.replay(source, 1, 3).sample for source in (asked, results, tmp_path, jc.load(tmp_path))]
    for sample in samples[1:]:
        np.testing.assert_array_equal(sample, samples[0])
    with pytest.raises(jc.InputError, match="Replay a result folder"):
        jc.replay(results.summary, 1, 3)
