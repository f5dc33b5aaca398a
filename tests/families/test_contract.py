"""One contract for every built-in family."""

import jax
import mpmath as mp
import numpy as np
import pytest

import jaxcens as jc
from tests.references import LIFETIMES, NAMES, exact_cumulative_hazard, scipy_twin

every_family = pytest.mark.parametrize("life", LIFETIMES, ids=NAMES)
SHARES = np.array([1e-6, 0.05, 0.3, 0.5, 0.8, 0.999])


@every_family
def test_agrees_with_scipy(life):
    twin = scipy_twin(type(life), life.parameters.values())
    t = twin.ppf(SHARES)
    ours = jax.jit(
        lambda f: (f.density(t), f.cdf(t), f.survival(t), f.hazard(t), f.quantile(SHARES), f.mean())
    )(life)
    for got, wanted in zip(
        ours, (twin.pdf(t), SHARES, twin.sf(t), twin.pdf(t) / twin.sf(t), t, twin.mean()), strict=True
    ):
        np.testing.assert_allclose(got, wanted, rtol=2e-8)


@every_family
def test_both_tails_agree_with_mpmath(life):
    levels = np.array([1e-30, 1e-9, 40.0, 700.0])

    @jax.jit
    def tails(life):
        t = jax.numpy.append(life.inverse_cumulative_hazard(levels), np.array([1e-12, 1e12]))
        return t, life.log_survival(t), life.log_hazard(t)

    times, log_survival, log_hazard = jax.device_get(tails(life))
    np.testing.assert_allclose(-log_survival[:4], levels, rtol=1e-11)
    with mp.workdps(60):
        for t, survival, hazard in zip(times, log_survival, log_hazard, strict=True):
            slope = (
                mp.diff(lambda u: exact_cumulative_hazard(life, mp.exp(u)), mp.log(t), h=mp.mpf(10) ** -28)
                / t
            )
            assert -survival == pytest.approx(float(exact_cumulative_hazard(life, t)), rel=1e-11, abs=0)
            assert hazard == pytest.approx(float(mp.log(slope)), rel=1e-11, abs=1e-11)


@every_family
def test_gradients_in_both_modes_under_vmap(life):
    values = np.array(list(life.parameters.values()))
    t = scipy_twin(type(life), values).ppf(SHARES)

    def log_density(values, t):
        return type(life)(*values).log_density(t)

    steps = 1e-6 * np.eye(len(values))
    wanted = [
        (scipy_twin(type(life), values + h).logpdf(t) - scipy_twin(type(life), values - h).logpdf(t)) / 2e-6
        for h in steps
    ]
    both = jax.jit(
        jax.vmap(lambda t: (jax.grad(log_density)(values, t), jax.jacfwd(log_density)(values, t)))
    )(t)
    np.testing.assert_allclose(both, [np.transpose(wanted)] * 2, rtol=1e-5, atol=1e-7)


def test_special_cases_reduce_to_each_other():
    pairs = [
        (jc.Weibull(1, 2), jc.Exponential(0.5)),
        (jc.Gompertz(0, 0.5), jc.Exponential(0.5)),
        (jc.Gamma(1, 0.5), jc.ExpExponential(1, 0.5)),
        (jc.Rayleigh(1), jc.BurrX(1, 2**0.5)),
        (jc.BurrXII(1, 3, 2), jc.Lomax(3, 2)),
        (jc.BurrXII(3, 1, 2), jc.LogLogistic(3, 2)),
        (jc.ExpWeibull(2, 3, 2), jc.BurrX(3, 2)),
    ]
    for one, other in jax.jit(
        lambda pairs: [[f.log_density([0.1, 1.0, 7.0]) for f in pair] for pair in pairs]
    )(pairs):
        np.testing.assert_allclose(one, other, rtol=1e-12)


@every_family
def test_the_standard_deviation_is_scipys(life, pure):
    # SciPy gives NaN for a moment that is infinite.
    wanted = np.nan_to_num(scipy_twin(type(life), life.parameters.values()).std(), nan=np.inf, posinf=np.inf)
    assert pure.jit(lambda f: f.standard_deviation())(life) == pytest.approx(wanted, rel=1e-7)


def test_a_deviation_can_be_infinite_or_that_of_several_causes(pure):
    causes = jc.model(jc.Exponential, causes=["a", "b"])(rate={"a": 1, "b": 3})
    found = pure.jit(lambda lives: [x.standard_deviation() for x in lives])([jc.Lomax(1.5, 1), causes])
    assert found == pytest.approx([np.inf, 0.25])


def test_an_infinite_mean_is_inf():
    heavy = [jc.Lomax(1, 1), jc.BurrXII(2, 0.5, 1), jc.LogLogistic(0.9, 1), jc.Gompertz(-0.1, 1)]
    assert np.isposinf(jax.jit(lambda lives: [life.mean() for life in lives])(heavy)).all()


def test_a_parameter_outside_its_range_is_named():
    with pytest.raises(jc.InputError, match="scale must be above 0"):
        jc.Weibull(1, -2)
