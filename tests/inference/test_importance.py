"""Importance sampling, against dense grids, closed forms and NumPyro."""

import json
import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import jaxcens as jc
from jaxcens.backend.interpreter.entry import interpret
from jaxcens.inference.bayes import importance
from jaxcens.inference.bayes.weighted_quantiles import Ordered
from jaxcens.studies.spec.cells import cells_of
from jaxcens.studies.store.manifest import origins_in
from tests.studies.examples import figure

TIMES = stats.burr12(2, 1.5).ppf((np.arange(30) + 0.5) / 30)
PRIORS = {"power": "gamma(4, 2)", "shape": "gamma(4, 3)", "scale": "gamma(4, 4)"}


def burr_study(replications=20, **measure):
    return jc.Study(
        replications=replications,
        lifetime={"family": "burr-xii", "truth": {"power": 2, "shape": 1.5, "scale": 1}},
        plans={"n": 30},
        priors=PRIORS,
        measure={"estimators": ["squared"], "intervals": ["hpd"]} | measure,
    )


def dense_marginals(times):
    """Each parameter's values and masses, in the order of `PRIORS`."""
    axes = np.linspace(0.5, 6, 90), np.geomspace(0.08, 9, 90), np.geomspace(0.1, 5, 90)
    c, k, s = np.meshgrid(*axes, indexing="ij", sparse=True)
    exposure = sum(np.log1p((t / s) ** c) for t in times)
    log_likelihood = len(times) * np.log(c * k / s**c) + (c - 1) * np.log(times).sum() - (k + 1) * exposure
    mass = special.softmax(log_likelihood + 3 * np.log(c) + 4 * np.log(k * s) - 2 * c - 3 * k - 4 * s)
    return [(x, mass.sum(tuple({0, 1, 2} - {axis}))) for axis, x in enumerate(axes)]


def shortest_of(values, mass, level=0.95):
    def ends(below):
        return np.interp([below, below + level], np.cumsum(mass) - mass / 2, values)

    return ends(optimize.minimize_scalar(lambda x: np.diff(ends(x))[0], bounds=(0, 1 - level)).x)


def test_one_data_set_agrees_with_a_dense_grid():
    fit = jc.fit(
        TIMES, "burr-xii", priors=PRIORS, estimators=["squared"], intervals=["hpd"], engine="importance"
    )
    rows = fit.summary.set_index(["target", "method"])
    for name, (values, mass) in zip(PRIORS, dense_marginals(TIMES), strict=True):
        mean, variance = mass @ values, mass @ values**2 - (mass @ values) ** 2
        assert rows.estimate[name, "squared"] == pytest.approx(mean, rel=1e-3)
        assert rows.risk[name, "squared"] == pytest.approx(variance, rel=2e-2)
        found = rows.loc[name, "hpd"][["lower", "upper"]].tolist()
        np.testing.assert_allclose(found, shortest_of(values, mass), atol=0.05 * variance**0.5)
    assert any(note.startswith("Importance sampling: 16,384 points") for note in fit.notes)
    with pytest.raises(jc.InputError, match="weighted points"):
        _ = fit.posterior.draws


def test_its_own_error_adds_under_a_thousandth_to_a_studys_mse(tmp_path):
    asked = burr_study(12)
    kept = jc.run(asked, tmp_path, keep_replications=True).replications()
    assert json.loads((tmp_path / "manifest.json").read_text())["beyond_grids"] == "importance"
    means = kept.query("method == 'squared'").pivot(index="replication", columns="target", values="estimate")
    classical = asked.replace(measure={"intervals": []})
    samples = (jc.replay(classical, 1, number).sample for number in range(12))
    exact = np.array([[mass @ x for x, mass in dense_marginals(sample.time)] for sample in samples])
    own, whole = (np.mean((exact - other) ** 2, axis=0) for other in (means[list(PRIORS)], [2, 1.5, 1]))
    assert np.all(own < 1e-3 * whole)
    replayed = jc.replay(asked, 1, 5).summary.query("method == 'squared'")
    np.testing.assert_allclose(replayed.estimate, means.loc[5, replayed.target], rtol=1e-6)


def test_causes_that_share_nothing_are_sampled_apart():
    times = np.array([0.3, 0.5, 0.6, 0.8, 0.9, 1.1, 1.2, 1.4, 1.7, 2.0, 2.2, 2.6])
    causes = np.array(list("xyxyyxxyxxyx"))
    priors = {"shape": "gamma(6, 3)", "scale": "gamma(8, 4)"}
    fit = jc.fit(
        pd.DataFrame({"time": times, "cause": causes}),
        "weibull",
        cause_column="cause",
        priors=priors,
        targets=["shape[x]", "scale[y]", "reliability(1)"],
        estimators=["squared"],
        intervals=[],
        engine="importance",
    )
    shape, scale = np.linspace(0.1, 7, 500), np.linspace(0.3, 8, 500)[:, None]

    def mass(cause):
        life, slots = stats.weibull_min(shape, scale=scale), zip(times, causes, strict=True)
        log_likelihood = sum(life.logpdf(t) if own == cause else life.logsf(t) for t, own in slots)
        return special.softmax(log_likelihood + 5 * np.log(shape) + 7 * np.log(scale) - 3 * shape - 4 * scale)

    survival = np.prod([np.sum(mass(cause) * np.exp(-(scale**-shape))) for cause in "xy"])
    expected = [np.sum(mass("x") * shape), np.sum(mass("y") * scale), survival]
    np.testing.assert_allclose(fit.summary.estimate, expected, rtol=1e-3)
    assert sorted(map(sorted, fit.posterior.factors)) == [["scale[x]", "shape[x]"], ["scale[y]", "shape[y]"]]


def test_a_weight_carries_the_derivative_in_the_data():
    def mean(stretch):
        sample = jc.Sample(stretch * TIMES, np.ones(30), np.zeros(30))
        prior = {"rate": "lognormal(0, 1)"}
        post = jc.posterior(None, jc.Exponential, sample, prior, engine="importance", draws=1024)
        return jc.bayes_estimate(post, "rate").value

    rate = np.geomspace(0.1, 5, 4000)
    mass = special.softmax(30 * np.log(rate) - rate * TIMES.sum() - np.log(rate) ** 2 / 2)
    variance = mass @ rate**2 - (mass @ rate) ** 2
    found = interpret(jax.jit(jax.value_and_grad(mean)), 1.0)
    np.testing.assert_allclose(found, [mass @ rate, -TIMES.sum() * variance], rtol=5e-3)


def test_a_proposal_that_starts_badly_is_adapted(monkeypatch):
    def too_narrow(self, mode, right=importance._Coordinates.proposal_at):
        centre, scatter = right(self, mode)
        return importance._Proposal(centre + 0.2, scatter / 6)

    monkeypatch.setattr(importance._Coordinates, "proposal_at", too_narrow)
    measure = {"estimators": ["squared"], "intervals": [], "engine": "importance", "draws": 2048}
    fit = jc.fit(TIMES, "burr-xii", priors=PRIORS, **measure)
    assert fit.posterior.factors is not None
    expected = [mass @ values for values, mass in dense_marginals(TIMES)]
    np.testing.assert_allclose(fit.summary.estimate, expected, rtol=1e-2)


def test_the_quantiles_of_weighted_points():
    values = np.append(np.linspace(0, 30, 3000), [np.nan, np.inf])
    log_weight = np.append(stats.gamma(3).logpdf(values[:-2]), [0, -np.inf])
    order = np.random.default_rng(0).permutation(len(values))

    def found(values, log_weight):
        ordered = Ordered.of(values, log_weight)
        return ordered.quantile(jnp.array([0.025, 0.5, 0.975])), ordered.shortest(0.9)

    quantiles, shortest = interpret(jax.jit(found), values[order], log_weight[order])
    np.testing.assert_allclose(quantiles, stats.gamma(3).ppf([0.025, 0.5, 0.975]), rtol=1e-4)
    exact = shortest_of(values[:-2], special.softmax(log_weight[:-2]), 0.9)
    assert np.diff(shortest) == pytest.approx(np.diff(exact), rel=1e-3)
    np.testing.assert_allclose(shortest, exact, atol=0.03)


def test_an_infinite_expectation_is_still_found():
    # Where power·shape is under 1 the mean life is infinite, and the posterior has mass there.
    counts = jc.run(burr_study(5, targets=["shape", "mean"], intervals=[])).statuses
    assert (counts.ok.tolist(), counts.undefined.tolist()) == ([5, 0], [0, 5])


class PowerLomax(jc.Family):
    shape: jc.Positive
    power: jc.Positive
    scale: jc.Positive

    def cdf(self, t):
        return 1 - (1 + t**self.power / self.scale) ** -self.shape


def test_a_likelihood_that_climbs_back_from_a_depth_is_no_divergence():
    # All times are under 1, so a large power makes up for a small scale, just before the formula underflows.
    times = np.sqrt(np.expm1(np.sort(np.random.default_rng(6).exponential(size=80))[:50] / 1.5))
    sample = jc.Sample(times, np.ones(50), np.append(np.zeros(49), 30))
    priors = {"shape": "gamma(4, 2.67)", "power": "gamma(4, 2)", "scale": "gamma(4, 4)"}
    measure = {"estimators": ["squared"], "intervals": [], "engine": "importance", "draws": 1024}
    tails = (fit := jc.fit(sample, PowerLomax, priors=priors, **measure)).posterior.tails
    assert fit.status == "ok"
    assert interpret(jax.jit(lambda x: x._replace(log_bound=x.log_mass).diverges(0.0)), tails)


def test_a_users_method_keeps_its_chains():
    @jc.estimator
    def from_draws(test, target):
        return test.posterior.draws["shape"].mean()

    engines = [
        cells_of(burr_study(estimators=[estimator], intervals=[]))[0].analyses[0].beyond_grids
        for estimator in (from_draws, "squared")
    ]
    assert engines == ["nuts", "importance"]


def test_a_folder_that_began_before_it_goes_on_with_chains(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "studies/released_2/methods", tmp_path / "old")
    engines = [
        cells_of(burr_study(), origins_in(tmp_path / folder, burr_study()))[0].analyses[0].beyond_grids
        for folder in ("old", "new")
    ]
    assert engines == ["nuts", "importance"]


@pytest.mark.extended
def test_where_the_weights_fail_nuts_takes_over_and_agrees(monkeypatch):
    asked = burr_study(6, intervals=[])
    expected = jc.run(asked)
    monkeypatch.setattr("jaxcens.inference.bayes.by_engine.is_uneven", lambda log_weight: True)
    monkeypatch.setattr("jaxcens.studies.run.runner._checked", lambda *_: (expected.manifest["checked"], []))
    jax.clear_caches()
    try:
        found = jc.run(asked)
    finally:
        jax.clear_caches()
    assert any("failed its check in 6 replications" in note for note in found.notes)
    for name in PRIORS:
        ours, theirs = (figure(results, name, "squared", "mean").value for results in (expected, found))
        # A posterior's deviation is under 0.6, and each of the six chains' effective size over 2,000.
        assert 0 < abs(ours - theirs) < 4.5 * 0.6 / (6 * 2000) ** 0.5
