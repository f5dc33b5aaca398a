import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import special
from scipy import integrate, optimize, stats

import jaxcens as jc
from tests.families import printed
from tests.families.printed import TWINS, family
from tests.references import scipy_log_likelihood

SHARES = np.array([1e-3, 0.3, 0.6, 0.9, 0.999])
BEYOND = np.array([1.5, 2.2, 4.6, 8.7, 29.0])
# One of each kind: a heavy tail, a tail that rounds, an end that comes back, and a density.
USUAL = (printed.Frechet, printed.LogLogistic, printed.ToppLeone, printed.GammaDensity)


def cases(*families):
    return pytest.mark.parametrize(
        "own",
        [pytest.param(f, id=f.__name__, marks=() if f in USUAL else pytest.mark.extended) for f in families],
    )


@cases(*TWINS)
def test_a_printed_family_agrees_with_scipy(pure, own):
    jc.check_family(own)

    @pure.jit
    def values(life, t):
        return life.cdf(t), life.density(t), life.quantile(SHARES), life.mean(), life.cdf(BEYOND * t[-1])

    for parameters in ((1.05, 1.5), (2.0, 3.0), (3.0, 0.6)):
        twin = TWINS[own](*parameters)
        t, mean = twin.ppf(SHARES), twin.mean()
        wanted = SHARES, twin.pdf(t), t, mean, twin.cdf(BEYOND * t[-1])
        for ours, theirs in zip(values(own(*parameters), t), wanted, strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=2e-5)


@cases(
    printed.GammaDensity,
    printed.Nakagami,
    printed.BetaPrime,
    printed.ByErf,
    printed.BetaDensity,
    printed.Sine,
)
def test_its_fit_is_scipys(own):
    truth = np.array([2.0, 3.0])
    sample = jc.Sample(TWINS[own](*truth).ppf(np.arange(1, 17) / 18), np.ones(16), np.tile([0, 0, 0, 1], 4))

    def loss(values):
        with np.errstate(all="ignore"):
            return np.nan_to_num(-scipy_log_likelihood(TWINS[own](*values), sample), nan=1e9)

    best = optimize.minimize(loss, truth, method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-13})
    result = jc.fit(sample, own)
    np.testing.assert_allclose([result.lifetime.a, result.lifetime.b], best.x, rtol=1e-5)
    assert result.log_likelihood == pytest.approx(-best.fun, abs=1e-7)


def test_a_time_limit_past_the_end_of_the_support_never_acts():
    sample = jc.simulate(jax.random.key(0), printed.ToppLeone(2.0, 1.0), jc.Plan(n=2000, stop_at=2.2))
    assert sample.failures == 2000
    assert stats.kstest(sample.time, TWINS[printed.ToppLeone](2.0, 1.0).cdf).pvalue > 1e-3


@pytest.mark.extended
def test_a_cdf_that_rounds_to_one_still_gives_a_posterior_and_a_far_hazard():
    times = np.array([0.02, 0.11, 0.35, 0.8, 1.4, 2.6, 4.9, 11, 400])
    result = jc.fit(
        times,
        printed.AlphaPower,
        known={"a": 3.0},
        priors={"b": "lognormal(2, 0.1)"},
        estimators=["squared"],
        engine="quadrature",
    )

    def weight(b):
        twin, prior = TWINS[printed.AlphaPower](3.0, b), stats.lognorm(0.1, scale=np.exp(2))
        return np.exp(twin.logpdf(times).sum() + prior.logpdf(b) + 60)

    first, total = (integrate.quad(lambda b, k=k: b**k * weight(b), 3, 30)[0] for k in (1, 0))
    assert times[-1] / (first / total) > 37
    assert result.summary.estimate[0] == pytest.approx(first / total, rel=1e-6)
    assert printed.AlphaPower(3.0, 2.0).hazard(200.0) == pytest.approx(0.5, rel=1e-8)


def test_lost_precision_is_said_with_its_cure():
    # Half of this mean lies beyond the last time at which 1 − F has any digits.
    assert np.isnan(jax.jit(printed.AlphaPowerLogNormal(6.0, 1.0).mean)())
    result = jc.fit([1.0, 2.0, 4.0], printed.AlphaPower, known={"a": 3.0}, targets=["reliability(200)"])
    assert any("lost precision" in note and "survival(self, t)" in note for note in result.notes)


def test_a_failure_beyond_the_rounding_keeps_its_reverse_gradient():
    # NUTS differentiates in reverse, where a NaN in an unused branch would spread.
    time = np.array([1.0, 3.0, 400.0])
    sample, twin = jc.Sample(time, [1, 1, 1], [0, 2, 0]), TWINS[printed.AlphaPower]
    slope = jax.jit(jax.grad(jc.log_likelihood))(printed.AlphaPower(3.0, 2.0), sample).b
    above, below = (scipy_log_likelihood(twin(3.0, b), sample) for b in (2 + 1e-5, 2 - 1e-5))
    assert slope == pytest.approx((above - below) / 2e-5, rel=1e-7)


def test_a_stated_method_may_call_a_derived_one():
    class Circular(printed.Lomax):
        def survival(self, t):
            return jnp.exp(-self.cumulative_hazard(t))

        def density(self, t):
            return self.hazard(t) * self.survival(t)

    jc.check_family(Circular)
    assert Circular(2.0, 1.0).density(1.0) == pytest.approx(0.25)


def test_a_parameter_may_act_only_late():
    stepped = family(
        "Stepped", cumulative_hazard=lambda a, b, t: a * jnp.where(t <= 500, t, 500 + b * (t - 500))
    )
    life = jc.fit([200, 400, 520, 550, 630], stepped).lifetime
    assert (life.a, life.a * life.b) == pytest.approx((2 / 2100, 3 / 200), rel=1e-6)


def test_a_multiplier_with_an_upper_bound_stays_below_it():
    class Fraction(jc.Family):
        q: jc.Probability
        multiplier = "q"

        def cumulative_hazard(self, t):
            return self.q * t

    assert jc.fit([0.1, 0.2, 0.3], Fraction).status == "no_finite_mle"
    assert jc.fit([1.0, 2.0, 3.0], Fraction).lifetime.q == pytest.approx(0.5)


def weibull(**methods):
    return type("Mine", (family("Base", cumulative_hazard=lambda a, b, t: (t / b) ** a),), methods)


def test_right_overrides_pass():
    jc.check_family(
        weibull(
            log_mean=lambda self: jnp.log(self.b) + special.gammaln(1 + 1 / self.a),
            quantile=lambda self, q: self.b * (-jnp.log1p(-q)) ** (1 / self.a),
            survival=lambda self, t: 1 - self.cdf(t),
        )
    )


@pytest.mark.parametrize(
    ("own", "advice"),
    [
        (weibull(log_mean=lambda self: jnp.log(self.b)), "log_mean does not agree"),
        (weibull(quantile=lambda self, q: self.b * q ** (1 / self.a)), "quantile does not agree"),
        (weibull(density=lambda self, t: jnp.exp(-t)), "density does not agree"),
        (family("Double", density=lambda a, b, t: 2 * printed.gamma_density(a, b, t)), "integrates to 2,"),
        (family("Half", density=lambda a, b, t: jnp.where(t < b, a * t ** (a - 1) / b**a / 2, 0)), "to 0.5"),
        (family("Early", cdf=lambda a, b, t: (t / b * (1 - t / b)) ** a), "falls near"),
    ],
    ids=range(6),
)
def test_a_wrong_formula_is_named(own, advice):
    with pytest.raises(jc.InputError, match=advice):
        jc.check_family(own)
