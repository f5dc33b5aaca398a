"""Lindley's and Tierney and Kadane's approximations, against their formulas worked by hand or by mpmath."""

import jax
import mpmath as mp
import numpy as np
import pytest

import jaxcens as jc

# Five failures in 14 units of time on test, under a gamma(3, 2) prior: the posterior is gamma(8, 16).
SAMPLE, PRIOR = jc.Sample([0.5, 1.0, 1.5, 2.0, 3.0], [1] * 5, [0, 1, 0, 1, 1]), {"rate": "gamma(3, 2)"}
TIMES = [0.2617, 0.515, 0.5679, 0.574, 0.7194, 0.8849, 0.9254, 1.514, 1.662, 1.736, 1.946, 2.372]
REMOVED = [2, 0, 3, 0, 0, 1, 0, 0, 2, 0, 0, 4]


def lindley_by_hand(u):
    mle = mp.mpf(5) / 14
    variance, prior_slope, third = mle**2 / 5, 2 / mle - 2, 10 / mle**3
    slope, curve = mp.diff(u, mle), mp.diff(u, mle, 2)
    return u(mle) + (curve / 2 + slope * prior_slope) * variance + third * slope * variance**2 / 2


def tierney_kadane_by_hand(u):
    def laplace(log_density):
        mode = mp.findroot(lambda x: mp.diff(log_density, x), 0.4)
        return mp.exp(log_density(mode)) / mp.sqrt(-mp.diff(log_density, mode, 2))

    return laplace(lambda x: 7 * mp.log(x) - 16 * x + mp.log(u(x))) / laplace(
        lambda x: 7 * mp.log(x) - 16 * x
    )


@pytest.mark.parametrize(
    ("engine", "expect"), [("lindley", lindley_by_hand), ("tierney-kadane", tierney_kadane_by_hand)]
)
def test_each_loss_follows_the_formula(pure, engine, expect):
    posterior = pure.posterior(None, jc.Exponential, SAMPLE, PRIOR, engine=engine)
    wanted = {
        ("rate", "squared"): expect(lambda x: x),
        ("reliability(2)", "squared"): expect(lambda x: mp.exp(-2 * x)),
        ("rate", "linex(-1)"): mp.log(expect(mp.exp)),
        ("rate", "entropy(2)"): expect(lambda x: x**-2) ** -0.5,
        ("rate", "precautionary"): expect(lambda x: x**2) ** 0.5,
    }
    for (target, loss), value in wanted.items():
        assert pure.bayes_estimate(posterior, target, loss).value == pytest.approx(float(value), rel=1e-8)
    with pytest.raises(jc.InputError, match="whole posterior"):
        pure.hpd_interval(posterior, "rate")


def test_a_mean_of_either_sign_is_the_slope_of_the_cumulant_function(pure):
    posterior = pure.posterior(None, jc.Exponential, SAMPLE, PRIOR, engine="tierney-kadane")
    step = mp.mpf("1e-4")
    up, down = (mp.log(tierney_kadane_by_hand(lambda x, s=s: x**s)) for s in (step, -step))
    mean_log = float((up - down) / (2 * step))
    assert pure.bayes_estimate(posterior, "rate", "logarithmic").value == pytest.approx(
        np.exp(mean_log), rel=1e-7
    )
    signed = pure.bayes_estimate(posterior, lambda life: jax.numpy.log(life.rate / 0.4))
    assert signed.value == pytest.approx(mean_log - np.log(0.4), rel=1e-6)
    positive = pure.bayes_estimate(posterior, lambda life: life.rate**3)
    assert positive.value == pytest.approx(float(tierney_kadane_by_hand(lambda x: x**3)), rel=1e-8)


def test_two_parameters_in_the_words_of_a_request():
    result = jc.fit(
        jc.Sample(TIMES, [1] * 12, REMOVED),
        "weibull",
        priors={"shape": "gamma(2, 1)", "scale": "gamma(3, 1)"},
        targets=["reliability(1)"],
        estimators=["squared", "squared@tierney-kadane"],
        engine="lindley",
    )
    np.testing.assert_allclose(result.summary.estimate, [0.74388427, 0.743457191], rtol=1e-6)
    assert result.posterior is None


def test_what_cannot_be_approximated_gets_a_status(pure):
    def status(priors, engine, loss="squared", sample=SAMPLE):
        posterior = pure.posterior(None, jc.Exponential, sample, {"rate": priors}, engine=engine)
        return jc.Status(int(pure.bayes_estimate(posterior, "rate", loss).status))

    assert status("uniform(1, 2)", "lindley") == jc.Status.UNDEFINED
    # The expansion of this positive expectation is negative.
    assert lindley_by_hand(lambda x: mp.exp(-5 * x)) > 0
    assert status("gamma(40, 2)", "lindley", "linex(5)") == jc.Status.UNDEFINED
    no_failures = jc.Sample([4.0], [0], [5])
    assert status("gamma(3, 2)", "lindley", sample=no_failures) == jc.Status.NO_FAILURES
    assert status("gamma(0, 0)", "tierney-kadane", sample=no_failures) == jc.Status.IMPROPER_POSTERIOR
