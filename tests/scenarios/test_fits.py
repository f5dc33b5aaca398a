"""Other families and wrong known values on the same samples, and selection among them."""

import numpy as np
import pytest
from scipy import special, stats

import jaxcens as jc
from tests.scenarios.examples import WEIBULL, asked, assert_rate, row
from tests.studies.examples import assert_near


def test_the_wrong_family_and_a_wrong_known_value_see_the_same_samples():
    held = {"name": "memoryless", "family": "weibull", "known": {"shape": 1}}
    results = jc.run(asked(WEIBULL, fit=["weibull", "exponential", held], targets=["mean", "scale"]))
    wrong = row(results, fitted="exponential", target="mean", measure="mean")
    assert_near(wrong, special.gamma(1.5), stats.weibull_min(2).std() / 20**0.5)
    assert row(results, fitted="memoryless", target="scale", measure="mean").value == pytest.approx(
        wrong.value
    )
    assert row(results, fitted="memoryless", target="scale", measure="bias").value == pytest.approx(
        wrong.value - 1
    )
    assert results.summary.query("fitted == 'exponential' and target == 'scale'").empty
    assert any("scale is skipped when exponential is fitted" in note for note in results.notes)
    alone = jc.run(asked(WEIBULL, targets=["mean", "scale"]))
    assert "fitted" not in alone.summary
    ours = results.summary.query("fitted == 'weibull'").value
    np.testing.assert_allclose(ours, alone.summary.value[: len(ours)], rtol=1e-6)


def test_selection_is_the_share_of_replications_with_the_lowest_criterion():
    rates = np.random.default_rng(0).exponential(size=(400_000, 12))
    exponential = -12 * np.log(rates.mean(1)) - 12
    rayleigh = np.log(2 * rates).sum(1) - 12 * np.log(np.mean(rates**2, 1)) - 12
    twin = {"name": "twin", "family": "weibull", "known": {"shape": 1}}
    results = jc.run(asked(plans={"n": 12}, fit=["exponential", "rayleigh", twin], select=["aic", "bic"]))
    expected = np.mean(rayleigh > exponential)
    for method in ("aic", "bic"):
        assert_rate(row(results, fitted="rayleigh", method=method), expected)
        shares = results.summary.query("method == @method").value.tolist()
        assert shares[0] == shares[2]
        assert sum(shares) == pytest.approx(1)


def test_a_family_with_no_mle_is_not_selected_and_loses_no_replication():
    results = jc.run(
        asked(replications=300, fit=["exponential", "lomax"], select="aicc", targets="quantile(0.5)")
    )
    assert results.statuses.query("fitted == 'lomax' and method == 'mle'").no_finite_mle.item() > 100
    assert results.summary.query("method == 'aicc'").used.tolist() == [300, 300]


def test_replications_in_which_no_family_can_be_selected_are_noted():
    """AICc needs three failures for one parameter, and each unit fails with the chance 1/2."""
    plans = {"n": 4, "stop_at": np.log(2)}
    results = jc.run(asked(replications=400, plans=plans, fit=["exponential", "rayleigh"], select="aicc"))
    used = row(results, fitted="rayleigh", method="aicc").used
    assert stats.binomtest(int(used), 400, 5 / 16).pvalue > 1e-4
    fitted = results.statuses.query("method == 'aicc'").ok.max()
    assert any(f"{fitted - used} replications with a fit are left out" in note for note in results.notes)


def test_each_fit_takes_the_priors_and_the_methods_that_suit_it():
    own = {"name": "tight", "family": "exponential", "priors": {"rate": "gamma(1e6, 5e5)"}}
    priors = {"rate": "gamma(2, 1)", "scale": "inverse-gamma(3, 2)"}
    fits = ["exponential", own, {"family": "weibull", "known": {"shape": 1}}]
    methods = ["umvu", {"method": "squared", "targets": ["mean"]}]
    study = asked(replications=40, priors=priors, fit=fits, targets=["mean", "hazard(1)"], estimators=methods)
    results = jc.run(study)
    total = 20 * row(jc.run(asked(replications=40, targets="mean")), measure="mean", target="mean").value
    means = results.summary.query("method == 'squared' and measure == 'mean'")
    assert means.target.tolist() == ["mean"] * 3
    np.testing.assert_allclose(means.value, [(1 + total) / 21, 0.5, (2 + total) / 22], rtol=1e-3)
    assert set(results.summary.query("method == 'umvu'").target) == {"hazard(1)"}


def test_a_model_is_fitted_with_other_sharing_and_other_families():
    truth = {"family": "exponential", "truth": {"rate": {"x": 1, "y": 3}}}
    pooled = {"name": "pooled", "family": "exponential", "shared": ["rate"]}
    plans = {"samples": {"x": {"n": 10}, "y": {"n": 10}}}
    results = jc.run(
        asked(truth, plans, 2000, fit=["exponential", pooled, "rayleigh"], targets=["mean[x]", "rate[x]"])
    )
    assert_near(row(results, fitted="pooled", target="mean[x]", measure="mean"), 2 / 3, (100 / 9) ** 0.5 / 20)
    assert set(results.summary.query("target == 'rate[x]'").fitted) == {"exponential"}
    assert row(results, fitted="rayleigh", target="mean[x]", measure="mean").used == 2000


@pytest.mark.parametrize(
    ("measure", "words"),
    [
        ({"fit": ["weibull"]}, "Nothing is asked of the fit weibull"),
        ({"fit": ["weibull"], "targets": ["rate"]}, "rate is a parameter of the truth's model"),
        ({"fit": ["exponential", "exponential"]}, "Two fits are called exponential"),
        ({"fit": [{"family": "weibull", "knwon": {}}]}, r"fit\[1\].*Did you mean 'known'"),
        ({"fit": [{"family": "weibull", "known": {"shape": -1}}]}, "shape must be above 0"),
        ({"fit": ["weibul"]}, "Did you mean 'weibull'"),
        ({"select": ["aic"]}, "needs families to choose among"),
        ({"fit": ["exponential", "gamma"], "select": ["dic"]}, "Unknown criterion"),
        ({"fit": ["gamma"], "targets": "mean", "estimators": "squared"}, "fit gamma: .* prior for"),
        (
            {"fit": ["exponential"], "priors": {"shape": "flat"}},
            "No fitted family has a free parameter shape",
        ),
        ({"estimators": [{"method": "mle", "targets": ["mean"]}]}, "not among the targets"),
        ({"estimators": [{"method": "mle"}]}, "for some targets"),
    ],
)
def test_what_makes_no_sense_is_refused(measure, words):
    with pytest.raises(jc.InputError, match=words):
        jc.run(asked(**measure))
