import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxcens as jc
from jaxcens.backend.execution import blocks
from jaxcens.digits import with_error
from tests.studies.examples import TOML, assert_near, figure, study

LOMAX = {
    "lifetime": {"family": "lomax", "truth": {"shape": 1, "scale": 1}},
    "plans": {"n": 12, "m": 8},
    "measure": {"intervals": []},
}


@pytest.fixture(scope="module")
def results():
    return jc.run(study())


def test_every_measure_agrees_with_exact_theory(results):
    estimate = stats.invgamma(8, scale=16)
    half = stats.norm.ppf(0.975) / 8**0.5
    mse = 4 * 10 / (7 * 6)
    variance, kurtosis = estimate.stats("vk")
    squared_error = (estimate.expect(lambda x: (x - 2) ** 4) - mse**2) ** 0.5
    exact = {
        "mean": (estimate.mean(), estimate.std()),
        "bias": (2 / 7, estimate.std()),
        "sd": (estimate.std(), (variance * (kurtosis + 2)) ** 0.5 / 2),
        "mse": (mse, squared_error),
        "rmse": (mse**0.5, squared_error / (2 * mse**0.5)),
        "median": (estimate.median(), 0.5 / estimate.pdf(estimate.median())),
    }
    for measure, (value, spread) in exact.items():
        assert_near(figure(results, "rate", "mle", measure, 2), value, spread)
    typical = figure(results, "rate", "mle", "median_abs_error", 2).value
    assert estimate.cdf(2 + typical) - estimate.cdf(2 - typical) == pytest.approx(
        0.5, abs=4.5 * 0.5 / 20000**0.5
    )
    coverage = estimate.cdf(2 / (1 - half)) - estimate.cdf(2 / (1 + half))
    assert_near(figure(results, "rate", "wald", "coverage", 2), coverage, stats.bernoulli(coverage).std())
    assert_near(
        figure(results, "rate", "wald", "length", 2), 2 * half * estimate.mean(), 2 * half * estimate.std()
    )
    spacings = 1 / np.arange(5, 13) / 2
    assert_near(figure(results, "duration", "observed", "mean", 2), spacings.sum(), np.linalg.norm(spacings))


def test_numbers_do_not_depend_on_workers_cells_or_methods(results):
    pd.testing.assert_frame_equal(jc.run(study(), workers=1).summary, results.summary, check_exact=True)
    alone = jc.run(
        study(plans=[jc.Plan(removals="0*7, 4")], measure={"estimators": ["umvu", "mle"], "intervals": []})
    )
    assert figure(alone, "rate", "mle", "mse").value == pytest.approx(
        figure(results, "rate", "mle", "mse", 2).value, rel=1e-12
    )
    assert (
        figure(jc.run(study(seed=4)), "rate", "mle", "mse").value
        != figure(results, "rate", "mle", "mse").value
    )


def test_cells_of_one_shape_compile_once(monkeypatch, all_compiled):
    traces, trace = [], blocks.vectorised
    monkeypatch.setattr(blocks, "vectorised", lambda *given, **how: traces.append(1) or trace(*given, **how))
    plans = {
        "n": [20, 30],
        "m": [13, 16],
        "removals": ["binomial(0.2)", "binomial(0.5)"],
        "group_size": [1, 2],
        "stop_at": [1, np.inf],
    }
    assert len(jc.run(study(replications=50, plans=plans)).cells) == 32
    assert len(traces) == 1


def test_missing_estimates_are_counted_and_can_be_replayed(tmp_path):
    results = jc.run(study(**LOMAX, replications=3000), tmp_path, keep_replications=True)
    counts, kept = (
        results.statuses.iloc[0],
        results.replications().query("target == 'scale'").set_index("replication"),
    )
    assert counts.ok + counts.no_finite_mle == len(kept) == 3000
    assert counts.ok == figure(results, "scale", "mle", "mse").used == kept.estimate.count() < 2500
    assert figure(results, "scale", "mle", "mean").value == pytest.approx(kept.estimate.mean())
    assert f"{counts.no_finite_mle:,} of 3,000 replications have the status no_finite_mle" in results.notes[0]
    assert "dominate the MSE" in results.notes[1]
    bias = figure(results, "scale", "mle", "bias")
    for view in (repr(results), results._repr_html_(), repr(jc.load(tmp_path))):
        assert with_error(bias.value, bias.mcse) in view
        assert all(note in " ".join(view.split()) for note in results.notes)
    notable = results.notable.query("target == 'scale'").drop_duplicates("reason").set_index("reason")
    assert notable.replication["extreme"] == kept.estimate.idxmax()
    assert jc.replay(tmp_path, 1, int(notable.replication["no_finite_mle"])).status == "no_finite_mle"
    ordinary = int(kept.estimate.first_valid_index())
    assert jc.replay(tmp_path, 1, ordinary).lifetime.scale == pytest.approx(kept.estimate[ordinary], rel=1e-9)


def test_float32_agrees_with_float64():
    weibull = {
        "lifetime": {"family": "weibull", "truth": {"shape": 1.5, "scale": 100}},
        "plans": {"n": 30, "m": 20, "removals": "binomial(0.3)"},
    }
    single, double = (
        jc.run(study(**weibull, precision=precision)).summary for precision in ("float32", "float64")
    )
    assert not single.value.equals(double.value)
    assert (abs(single.value - double.value) <= double.mcse).all()


@pytest.mark.extended
def test_credible_intervals_cover_when_the_truth_is_drawn_from_the_prior():
    priors = {"shape": "gamma(6, 4)", "scale": "uniform(1, 4)"}
    results = jc.run(
        jc.Study(
            replications=600,
            lifetime={"family": "weibull", "truth": priors},
            plans={"removals": "2,0,3,0,0,2,0,5", "stop_at": 1.2},
            priors=priors,
            measure={
                "targets": ["reliability(1)"],
                "estimators": ["squared"],
                "intervals": ["credible", "hpd"],
                "level": 0.8,
            },
        )
    )
    assert (results.statuses.ok == 600).all()
    # No posterior mean errs more widely than the prior's own mean does.
    shape, scale = stats.gamma(6, scale=1 / 4).rvs(10**5, 0), stats.uniform(1, 3).rvs(10**5, 1)
    bias = figure(results, "reliability(1)", "squared", "bias")
    assert abs(bias.value) <= 4.5 * bias.mcse <= 4.5 * np.exp(-(scale**-shape)).std() / 600**0.5
    for method in ("credible", "hpd"):
        assert_near(figure(results, "reliability(1)", method, "coverage"), 0.8, 0.4)


@pytest.mark.extended
def test_a_nuts_study_with_two_sizes_on_two_threads_finds_the_posterior_means(tmp_path):
    asked = study(
        replications=16,
        plans={"n": 30, "m": [10, 20]},
        priors={"rate": "gamma(2, 1)"},
        measure={"estimators": ["mle", "squared"], "intervals": [], "engine": "nuts", "draws": 2000},
    )
    kept = jc.run(asked, tmp_path, workers=2, keep_replications=True).replications()
    mle, mean = (kept[kept.method == method].reset_index() for method in ("mle", "squared"))
    failures = 10 * mle.cell
    exact = stats.gamma(2 + failures, scale=1 / (1 + failures / mle.estimate))
    # A fifth of the draws is a low guess at their effective number.
    assert (abs(mean.estimate - exact.mean()) < 4.5 * exact.std() / 400**0.5).all()


def test_prior_sets_share_their_samples():
    priors = {"a": {"rate": "gamma(0, 0)"}, "b": {"rate": "gamma(4, 2)"}}
    results = jc.run(study(priors=priors, measure={"estimators": ["mle", "squared"], "intervals": []}))
    mle, flat, informed = (
        figure(results, "rate", method, "mse", prior=prior).value
        for method, prior in (("mle", ""), ("squared", "a"), ("squared", "b"))
    )
    assert flat == pytest.approx(mle, rel=1e-9)
    assert informed < mle


def test_a_bootstrap_nests_in_a_study():
    plans = {"n": 12, "m": 8, "removals": "binomial(0.3)"}
    results = jc.run(
        study(
            replications=2000,
            plans=plans,
            measure={"estimators": ["bootstrap"], "intervals": ["bootstrap-t"], "resamples": 199},
        )
    )
    assert_near(figure(results, "rate", "bootstrap-t", "coverage"), 0.95, stats.bernoulli(0.95).std())
    assert_near(
        figure(results, "rate", "bootstrap", "mean"),
        2 * (8 / 7) ** 2,
        8 / 7 * stats.invgamma(8, scale=16).std(),
    )
    assert figure(results, "p", "bootstrap", "mean").used == 2000


def test_until_mcse_stops_early_and_repeats():
    first, second = (
        jc.run(study(replications=10**7), until_mcse=0.005, workers=workers) for workers in (1, 2)
    )
    rmse = figure(first, "rate", "mle", "rmse")
    assert 0.003 < rmse.mcse / rmse.value <= 0.005
    pd.testing.assert_frame_equal(first.summary, second.summary, check_exact=True)


def test_replicate_equals_a_loop():
    key = jax.random.key(2)
    draws = jc.replicate(key, lambda key: {"x": jax.random.normal(key, (2,))}, 1001, block=16)
    np.testing.assert_allclose(
        draws["x"][[0, 517, 1000]],
        [jax.random.normal(jax.random.fold_in(key, i), (2,)) for i in (0, 517, 1000)],
    )


def test_a_study_file_as_windows_saves_it(tmp_path):
    text = (
        TOML.replace("seed", "Seed")
        .replace("[measure]", "[MEASURE]")
        .replace('"exponential"', '"Exponential"')
        .replace("20000", "2e4")
    )
    for encoding in ("utf-8-sig", "utf-16"):
        (tmp_path / "study.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
        assert (
            jc.replay(jc.read_study(tmp_path / "study.toml"), 2, 19999).lifetime
            == jc.replay(study(), 2, 19999).lifetime
        )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("replications", "replicatons", "Did you mean 'replications'"),
        ("n = 12", "n = 12\nstopat = 1", r"plans\[1\].*Did you mean 'stop_at'"),
        ("n = 12", "n = 12\nseed = 1", "belongs at the top"),
        ("n = 12", "n = 7", r"plans\[1\]: m = 8"),
        ("n = 12", 'n = "12"', "valid integer"),
        ("rate = 2", "rate = [2, -1]", "truth: rate must be above 0"),
        ("rate = 2", "rat = 2", "Did you mean 'rate'"),
        ("rate = 2", 'rate = "normal(2, 1)"', "outside its range"),
        ("rate = 2", 'rate = "flat"', "improper"),
        ("20000", "0", "replications"),
        ('"wald"]', '"walt"]', "Did you mean 'wald'"),
        ('[measure]\nintervals = ["wald"]', 'stop_at = 1\n[measure]\nintervals = ["exact"]', "time limit"),
        ("n = 12", f"n = {list(range(12, 200))}\ngroup_size = {list(range(1, 200))}", "past the limit"),
        ("[lifetime]", "[lifetime", "not valid TOML"),
    ],
    ids=range(14),
)
def test_a_bad_study_is_refused_before_any_work(tmp_path, old, new, message):
    (tmp_path / "study.toml").write_text(TOML.replace(old, new))
    with pytest.raises(jc.InputError, match=message):
        jc.run(tmp_path / "study.toml", tmp_path / "out")
    assert not (tmp_path / "out").exists()
