import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxcens as jc
from jaxcens.censoring.plans import as_plans
from jaxcens.censoring.samples import as_samples
from jaxcens.censoring.simulate import generate
from jaxcens.families.catalogue import FROM_ZERO
from jaxcens.inference.goodness import distances, goodness_of_fit
from tests.references import FLUID, FLUID_TIMES, assert_within_error

LIGHT_TAIL = [12.0, 19, 27, 33, 41, 50, 58]


def test_the_insulating_fluid_in_float64_whatever_the_caller_uses():
    with jax.enable_x64(False):
        result = jc.fit(FLUID_TIMES, "Lomax", plan={"removals": "3,0*3,3,0*3,3,0", "adapt_at": 6})
    assert result.log_likelihood == pytest.approx(-39.165309521343545, abs=1e-9)
    np.testing.assert_allclose(result.summary.estimate.dropna(), [0.350331383, 1.63328372], rtol=1e-7)
    assert "wald-log" in repr(result)


def test_no_finite_maximum_names_the_limit():
    result = jc.fit(LIGHT_TAIL, "lomax")
    assert result.status == "no_finite_mle"
    assert result.summary.estimate.isna().all()
    assert "becomes the exponential" in result.notes[0]


def test_one_data_set_gets_the_highest_of_several_modes():
    time = np.array([1e-5, 1, 2, 9, 40])
    scales = np.geomspace(1e-8, 1e4, 20_000)
    total = np.log1p(time / scales[:, None]).sum(1)
    profile = 5 * np.log(5 / total / scales) - total - 5
    assert np.sum((profile[1:-1] > profile[2:]) & (profile[1:-1] > profile[:-2])) == 2
    assert jc.fit(time, "lomax").log_likelihood == pytest.approx(profile.max(), abs=1e-6)


def test_a_failure_at_time_zero():
    with pytest.raises(jc.InputError, match=r"Row 2.*zero"):
        jc.fit([3.0, 0.0, 5.0], "weibull")
    assert jc.fit([3.0, 0.0, 5.0], "exponential").lifetime.rate == pytest.approx(3 / 8)


@pytest.mark.parametrize(
    ("family", "request_", "reason"),
    [
        ("weibul", {}, "Did you mean 'weibull'"),
        ("lognormal", {"estimators": ["umvu"]}, "proportional to a parameter"),
        ("weibull", {"intervals": ["exact"]}, "only free parameter"),
        ("exponential", {"intervals": ["exact"], "plan": {"n": 12, "stop_at": 80}}, "time limit"),
        ("exponential", {"estimators": ["umvu"], "targets": ["mean"]}, "umvu covers"),
        ("weibull", {"known": {"sclae": 1}}, "Did you mean 'scale'"),
        ("weibull", {"known": {"scale": -1}}, "above 0"),
        ("weibull", {"targets": ["quantile(1)"]}, "below 1"),
        ("weibull", {"targets": ["p"]}, "binomial removals"),
        ("weibull", {"targets": ["__import__('os')"]}, "Unknown target"),
        ("weibull", {"estimators": ["linex"]}, r"linex\(a\)"),
        ("weibull", {"estimators": ["squared"], "priors": {"shape": "flat"}}, "prior for scale"),
        ("exponential", {"estimators": ["squared"], "priors": {"rate": "uniform(-2, -1)"}}, "no weight"),
        ("exponential", {"estimators": ["squared"], "priors": {"rate": "gamma(-1, 0)"}}, "shape must be"),
        ("exponential", {"estimators": ["linex(0)"], "priors": {"rate": "flat"}}, "squared"),
        (
            "lognormal",
            {"targets": ["mu"], "estimators": ["entropy(1)"], "priors": {"mu": "flat", "sigma": "flat"}},
            "positive target",
        ),
        (
            "burr-xii",
            {
                "intervals": ["hpd"],
                "engine": "quadrature",
                "priors": dict.fromkeys(jc.BurrXII.domains, "flat"),
            },
            "one or two",
        ),
        ("weibull", {"level": 95}, "between 0 and 1"),
        ("weibull", {"resamples": 10**9}, "past the limit"),
    ],
)
def test_what_is_not_defined_is_refused(family, request_, reason):
    with pytest.raises(jc.InputError, match=reason):
        jc.fit(FLUID_TIMES, family, **request_)


def test_an_improper_posterior_proposes_a_proper_prior():
    result = jc.fit(
        jc.Sample([4.0], [0], [5]),
        "exponential",
        priors={"rate": "gamma(0, 0)"},
        estimators=["squared"],
        intervals=[],
    )
    assert result.status == "improper_posterior"
    assert "proper priors" in result.notes[0]


def test_kaplan_meier_agrees_with_scipy():
    data = stats.CensoredData(FLUID.time, right=np.repeat(FLUID.time, FLUID.censored.astype(int)))
    np.testing.assert_allclose(jc.kaplan_meier(FLUID), stats.ecdf(data).sf.evaluate(FLUID.time))


def test_distances_of_a_complete_sample_are_the_textbooks():
    twin, count = stats.weibull_min(0.8, scale=9), len(FLUID_TIMES)
    rank = np.arange(1, count + 1)
    anderson = -count - np.mean((2 * rank - 1) * (twin.logcdf(FLUID_TIMES) + twin.logsf(FLUID_TIMES)[::-1]))
    ours = jax.jit(distances)(jc.Weibull(0.8, 9.0), as_samples(FLUID._replace(censored=np.zeros(count))))
    np.testing.assert_allclose(ours, [stats.kstest(FLUID_TIMES, twin.cdf).statistic, anderson], rtol=1e-10)


def test_goodness_of_fit_has_its_size_and_some_power():
    plan = as_plans(jc.Plan(30, 20, "binomial(0.3)", stop_at=2.5))

    def p_values(key):
        def under(shape):
            sample = generate(key, jc.Weibull(shape, 1.0), plan)
            return goodness_of_fit(
                jax.random.fold_in(key, 1), [jc.mle(jc.Exponential, sample)], sample, plan, 99
            )[0]

        return jax.vmap(under)(np.array([1.0, 3.0]))

    null, wrong = np.moveaxis(jc.replicate(jax.random.key(0), p_values, 1200), 0, -1)
    for statistic in null:
        assert_within_error(statistic <= 0.05001, 0.05)
    assert np.mean(wrong < 0.05) > 0.9


def test_compare_takes_the_families_from_zero_by_default():
    ranked = jc.compare(LIGHT_TAIL, resamples=0).summary.family
    assert sorted(ranked) == sorted(FROM_ZERO)


def test_known_parameters_of_a_design_may_be_the_keys_of_a_dict():
    life = jc.Weibull(2.0, 1.0)
    by_dict, by_list = (jc.best_plans(life, 6, 3, known=known).summary for known in ({"shape": 2}, ["shape"]))
    pd.testing.assert_frame_equal(by_dict, by_list)


def test_compare_ranks_and_survives_a_failure():
    found = jc.compare(pd.DataFrame({"time": LIGHT_TAIL}), ["lomax", "exponential", "rayleigh"], resamples=0)
    assert found.summary.family.tolist() == ["rayleigh", "exponential", "lomax"]
    assert found.summary.status.tolist() == ["ok", "ok", "no_finite_mle"]
    deviance = -2 * stats.expon(scale=np.mean(LIGHT_TAIL)).logpdf(LIGHT_TAIL).sum()
    np.testing.assert_allclose(
        found.summary.loc[1, ["aicc", "bic"]].astype(float), [deviance + 2 + 4 / 5, deviance + np.log(7)]
    )
