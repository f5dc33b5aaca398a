"""What a researcher builds on the pure functions: terms, penalties, intervals' derivatives and bridges."""

import pickle
import subprocess
import sys
import types
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro.infer import Predictive
from scipy import optimize, special, stats

import jaxcens as jc
from tests.studies.examples import study

TIMES, REMOVED = np.array([3.1, 5.8, 7.4, 9.9, 12.6]), np.array([2.0, 0, 0, 1, 2])
SAMPLE, EXPOSURE = jc.Sample(TIMES, np.ones(5), REMOVED), TIMES @ (REMOVED + 1)
KEY = jax.random.key(0)


def kumaraswamy(a, b):
    beta = stats.beta(1, b)
    return types.SimpleNamespace(
        cdf=lambda t: beta.cdf(t**a), logpdf=lambda t: beta.logpdf(t**a) + np.log(a * t ** (a - 1))
    )


def slope_of(function, at, step=1e-5):
    return (np.array(function(at + step)) - np.array(function(at - step))) / (2 * step)


def test_each_slot_s_term_is_scipy_s():
    life, padded = stats.weibull_min(1.5, scale=10), jc.Sample(*(np.append(x, 0) for x in SAMPLE[:3]))
    terms = jc.log_likelihood(jc.Weibull(1.5, 10.0), padded, pointwise=True)
    np.testing.assert_allclose(terms, [*(life.logpdf(TIMES) + REMOVED * life.logsf(TIMES)), 0])


@pytest.mark.extended
def test_a_model_s_terms_and_their_gradient():
    causes = jc.model(jc.Exponential, causes=["a", "b"])
    data = jc.Samples(
        jc.Sample([1.0, 2.0, 3.0], [1, 1, 1], [0, 2, 0]), cause=["a", "?", "b"], entry=[0.5, 0, 0]
    )

    def terms(rate):
        return jc.log_likelihood(causes(rate={"a": rate, "b": 2.0}), data, pointwise=True)

    values, slopes = jax.jvp(terms, (0.5,), (1.0,))
    np.testing.assert_allclose(values, np.log([0.5, 2.5, 2]) - 2.5 * np.array([0.5, 6, 3]))
    np.testing.assert_allclose(slopes, [2 - 0.5, 0.4 - 6, -3])


@pytest.mark.parametrize(
    "call",
    [
        lambda life: jc.log_likelihood(life, SAMPLE),
        lambda life: jc.simulate(KEY, life, jc.Plan(n=6, m=4)),
        lambda life: jc.expected_duration(life, jc.Plan(n=4)),
    ],
)
@pytest.mark.parametrize("shape", [(4,), (5, 1), (2, 3)])
def test_a_parameter_of_the_wrong_shape_is_refused(call, shape):
    with pytest.raises(jc.InputError, match="rate has the shape"):
        call(jc.Exponential(np.ones(shape)))


def test_each_unit_has_its_own_parameters_and_its_own_slot():
    rates, count = np.array([0.2, 3.0, 1.0, 0.5]), 4000
    samples = jax.vmap(lambda key: jc.simulate(key, jc.Exponential(rates), jc.Plan(n=4, m=1)))(
        jax.random.split(KEY, count)
    )
    shares = rates / rates.sum()
    assert (abs(samples.failed.mean(axis=0) - shares) < 4 * np.sqrt(shares * (1 - shares) / count)).all()
    assert samples.duration.mean() * rates.sum() == pytest.approx(1, abs=4 / count**0.5)


@pytest.mark.extended
def test_a_penalised_rate_and_its_derivatives(compilations):
    def fit(weight, sample=SAMPLE):
        return jc.mle(jc.Exponential, sample, penalty=lambda life: weight * life.rate - jnp.log(life.rate))

    first = fit(2.0)
    rate = 6 / (EXPOSURE + 2)
    expected = rate, rate**2 / 6, 5 * np.log(rate) - rate * EXPOSURE
    np.testing.assert_allclose(
        [first.lifetime.rate, first.covariance[0, 0], first.log_likelihood], expected, 1e-7
    )
    compilations.clear()
    assert fit(3.0).lifetime.rate == pytest.approx(6 / (EXPOSURE + 3))
    assert "jit(maximum)" not in compilations
    no_failures = jc.Sample(TIMES, np.zeros(5), REMOVED + 1)
    assert fit(2.0, no_failures).lifetime.rate == pytest.approx(1 / (EXPOSURE + 2))
    slopes = jax.vmap(jax.grad(lambda weight: fit(weight).lifetime.rate))(jnp.array([1.0, 9.0]))
    np.testing.assert_allclose(slopes, -6 / (EXPOSURE + np.array([1, 9])) ** 2, 1e-6)


@pytest.mark.extended
def test_a_penalty_that_ties_two_samples_together_is_scipy_s():
    pair, weights = jc.model(jc.Exponential, samples=["x", "y"]), np.array([3.0, -3.0])
    data = jc.Samples({"x": SAMPLE, "y": SAMPLE._replace(time=4 * TIMES)})
    fit = jc.mle(
        pair, data, penalty=lambda life: (weights @ jnp.log(jnp.stack([life["x"].rate, life["y"].rate]))) ** 2
    )
    best = optimize.minimize(
        lambda u: (weights @ u) ** 2 - 5 * u.sum() + EXPOSURE * np.exp(u) @ [1, 4], [-3, -3], tol=1e-12
    )
    np.testing.assert_allclose(list(fit.lifetime.parameters.values()), np.exp(best.x), 1e-5)


def test_a_penalty_that_is_no_number_is_named():
    with pytest.raises(jc.InputError, match=r"The penalty .* must return one number"):
        jc.mle(jc.Exponential, SAMPLE, penalty=lambda life: life.rate * TIMES)


@pytest.mark.extended
def test_a_profile_s_ends_move_as_scipy_s_do():
    def exact(last, level):
        exposure = EXPOSURE + 3 * (last - TIMES[-1])
        ratios = (-special.lambertw(-np.exp(-1 - stats.chi2.ppf(level, 1) / 10), k).real for k in (0, -1))
        return [5 * ratio / exposure for ratio in ratios]

    def ours(last, level):
        fit = jc.mle(jc.Exponential, SAMPLE._replace(time=jnp.append(TIMES[:-1], last)))
        return jnp.stack(jc.profile_interval(fit, "rate", level)[:2])

    in_time, in_level = jax.jit(jax.jacrev(ours, (0, 1)))(12.6, 0.9)
    np.testing.assert_allclose(in_time, slope_of(lambda x: exact(x, 0.9), 12.6), 1e-4)
    np.testing.assert_allclose(in_level, slope_of(lambda x: exact(12.6, x), 0.9), 1e-4)


@pytest.mark.extended
def test_an_unbounded_profile_end_spoils_no_gradient():
    sample = jc.Sample(np.array([0.1, 0.3, 2.0, 9.0, 40.0]), np.ones(5), np.zeros(5))

    def ends(stretch):
        found = jc.profile_interval(
            jc.mle(jc.Lomax, own := sample._replace(time=stretch * sample.time)), own, "scale", 0.999
        )
        return found.lower, found.upper

    (lower, upper), slope = jax.jit(jax.value_and_grad(ends, has_aux=True))(1.0)
    assert upper == np.inf
    assert slope == pytest.approx(float(lower), rel=1e-4)


def test_a_fit_that_has_passed_through_jit_asks_for_its_sample():
    fit = jax.tree.map(lambda x: x, jc.fit(SAMPLE, "exponential").mle)
    with pytest.raises(jc.InputError, match="Give the sample too"):
        jc.profile_interval(fit, "rate")


@pytest.mark.extended
@pytest.mark.parametrize(("engine", "tolerance"), [("auto", 1e-5), ("quadrature", 5e-3)])
def test_an_hpd_interval_s_ends_move_as_scipy_s_do(engine, tolerance):
    def exact(shape):
        law = stats.gamma(shape + 5, scale=1 / (EXPOSURE + 2))
        below = optimize.brentq(
            lambda q: np.diff(law.logpdf(law.ppf([q, q + 0.9])))[0], 1e-9, 0.09, xtol=1e-15
        )
        return law.ppf([below, below + 0.9])

    def ours(shape):
        posterior = jc.posterior(
            None, jc.Exponential, SAMPLE, {"rate": dist.Gamma(shape, 2.0)}, engine=engine
        )
        return jnp.stack(jc.hpd_interval(posterior, "rate", 0.9)[:2])

    np.testing.assert_allclose(jax.jit(jax.jacrev(ours))(1.5), slope_of(exact, 1.5), tolerance)


@pytest.mark.extended
@pytest.mark.parametrize(
    ("settings", "result", "message"),
    [
        ({"engine": "gibbs"}, jc.bayes_estimate, "draws have no derivative"),
        ({"engine": "importance"}, jc.hpd_interval, "comes from points"),
        ({"engine": "importance"}, jc.credible_interval, "comes from points"),
        (
            {"priors": {"shape": "gamma(2, 1)", "scale": "gamma(2, empirical)"}},
            jc.bayes_estimate,
            "empirical prior",
        ),
    ],
)
def test_what_has_no_derivative_says_so(settings, result, message):
    def value(time):
        own = {"priors": dict.fromkeys(("shape", "scale"), "gamma(2, 1)")} | settings
        return result(jc.posterior(KEY, jc.Weibull, SAMPLE._replace(time=time), **own), "scale")[0]

    with pytest.raises(jc.InputError, match=message):
        jax.eval_shape(jax.grad(value), TIMES)


@pytest.mark.extended
def test_conjugate_draws_follow_their_laws():
    causes = jc.model(jc.Exponential, causes=["a", "b"])

    def mean(shape):
        priors, data = {"rate": dist.Gamma(shape, 2.0)}, jc.Samples(SAMPLE, cause=list("ababa"))
        return jc.bayes_estimate(
            jc.posterior(KEY, causes, data, priors, engine="conjugate"),
            lambda life: 1 / (life["a"].rate + life["b"].rate),
        ).value

    # The rates add up to a gamma of shape 2a + 5. One draw's derivative varies by about half of its mean.
    assert jax.jit(jax.grad(mean))(2.0) == pytest.approx(
        -2 * (EXPOSURE + 2) / 8**2, rel=4 * 0.6 / 20_000**0.5
    )


def test_a_lifetime_as_a_numpyro_distribution_is_scipy_s():
    scales = np.array([2.0, 5.0])
    ours, theirs = jax.jit(jc.as_numpyro)(jc.Weibull(1.5, scales)), stats.weibull_min(1.5, scale=scales)
    times = np.array([[-1.0], [3.0]])
    np.testing.assert_allclose(jax.jit(lambda law: law.log_prob(times))(ours), theirs.logpdf(times))
    np.testing.assert_allclose(
        [ours.cdf(3.0), ours.icdf(0.3), ours.mean], [theirs.cdf(3), theirs.ppf(0.3), theirs.mean()]
    )
    draws = ours.expand((500, 2)).sample(KEY)
    assert stats.kstest(theirs.cdf(draws).ravel(), "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    ("distribution", "scipy_s", "times"),
    [
        (dist.Weibull, lambda x: stats.weibull_min(x.concentration, scale=x.scale), TIMES),
        (dist.HalfCauchy, lambda x: stats.halfcauchy(scale=x.scale), TIMES),
        pytest.param(
            dist.Kumaraswamy,
            lambda x: kumaraswamy(x.concentration1, x.concentration0),
            TIMES / 14,
            marks=pytest.mark.extended,
        ),
    ],
)
def test_a_numpyro_distribution_as_a_family(distribution, scipy_s, times):
    fit = jc.fit(SAMPLE._replace(time=times), jc.from_numpyro(distribution))
    law = scipy_s(fit.lifetime)
    assert fit.log_likelihood == pytest.approx(
        np.sum(law.logpdf(times) + REMOVED * np.log1p(-law.cdf(times)))
    )


@pytest.mark.parametrize("given", [dist.Poisson, dist.Pareto, dist.Weibull(1.0, 1.0)])
def test_what_is_no_family_of_lifetimes_is_refused(given):
    with pytest.raises(jc.InputError, match=r"not a family of lifetimes|the class itself"):
        jc.from_numpyro(given)


def test_the_model_draws_from_priors_that_are_cut_to_their_range():
    draw = Predictive(jc.numpyro_model, num_samples=400)
    draws = draw(KEY, jc.Weibull, SAMPLE, {"shape": dist.Normal(0.5, 1.0), "scale": "uniform(5, 9)"})
    assert stats.kstest(draws["shape"], stats.truncnorm(-0.5, np.inf, 0.5).cdf).pvalue > 1e-3
    assert stats.kstest(draws["scale"], stats.uniform(5, 4).cdf).pvalue > 1e-3
    with pytest.raises(jc.InputError, match="An improper prior has no draws"):
        draw(KEY, jc.Exponential, SAMPLE, {"rate": "gamma(0, 0)"})


@pytest.mark.parametrize("engine", ["auto", "importance", pytest.param("gibbs", marks=pytest.mark.extended)])
def test_arviz_s_loo_is_the_conjugate_one(engine):
    arviz = pytest.importorskip("arviz")
    times = stats.expon.ppf((np.arange(30) + 0.5) / 30)
    fit = jc.fit(times, "exponential", priors={"rate": "gamma(2, 1)"}, estimators=["squared"], engine=engine)
    found = arviz.loo(fit.to_arviz(), pointwise=True)
    exact = stats.lomax.logpdf(times, 31, scale=1 + times.sum() - times)
    # Four Monte Carlo errors of the largest term, whose log-likelihood has a standard deviation of 0.6.
    np.testing.assert_allclose(
        found.elpd_i if hasattr(found, "elpd_i") else found.loo_i, exact, atol=4 * 0.6 / 4000**0.5
    )


def test_a_fit_with_no_posterior_has_nothing_for_arviz():
    with pytest.raises(jc.InputError, match="no posterior"):
        jc.fit(TIMES, "exponential").to_arviz()


def test_replicate_keeps_its_code_until_the_function_changes(compilations):
    offset = 0.0

    def run(scale):
        return jc.replicate(
            KEY,
            lambda key, life: life.quantile(jax.random.uniform(key)) + offset,
            64,
            args=(jc.Exponential(1 / scale),),
        )

    first = run(1.0)
    compilations.clear()
    np.testing.assert_allclose(run(3.0), 3 * first)
    assert compilations == []
    offset = 5.0
    np.testing.assert_allclose(run(1.0), first + 5)
    with pytest.raises(jc.InputError, match=r"functools\.partial"):
        jc.replicate(KEY, lambda key, name: key, 4, args=("weibull",))


@pytest.mark.extended
def test_results_and_classes_pickle_into_another_process(tmp_path):
    pair, priors = jc.model(jc.Weibull, samples=["x", "y"]), {"rate": "gamma(1, 2)"}
    fit, plan = jc.mle(jc.Exponential, SAMPLE), jc.Plan(removals=REMOVED)
    results = [
        jc.fit(SAMPLE, "exponential", priors=priors, estimators=["squared"]),
        jc.fit(TIMES, "exponential", threshold=True),
        jc.fit(jc.Samples({"x": SAMPLE, "y": SAMPLE}), pair),
        jc.fit(TIMES, jc.from_numpyro(dist.Weibull)),
        jc.compare(TIMES, ["weibull", "exponential"], resamples=0),
        jc.best_plans(jc.Exponential(1.0), n=5, m=3),
        jc.run(
            study(
                replications=20,
                lifetime={"family": pair, "truth": {"shape": 1, "scale": 1}},
                plans={"samples": {"x": {"n": 5}, "y": {"n": 6}}},
            )
        ),
    ]
    pure = [
        fit,
        jc.mle(jc.Exponential, SAMPLE, penalty=lambda life: life.rate),
        jc.bootstrap(KEY, fit, plan, 8),
        *(
            jc.posterior(None, jc.Exponential, SAMPLE, priors, engine=engine)
            for engine in ("auto", "lindley")
        ),
        jc.wald_interval(fit, "rate"),
        jc.Plans({"x": plan}, stress={"v": "1, 2 at 3"}),
        jc.as_numpyro(pair(shape=1, scale=2)["x"]),
    ]
    classes = [pair, jc.from_numpyro(dist.Weibull), type(results[1].lifetime)]
    assert pickle.loads(pickle.dumps(classes)) == classes
    (tmp_path / "all").write_bytes(pickle.dumps((results, pure, classes)))
    code = "import pickle, sys; print(*pickle.load(open(sys.argv[1], 'rb'))[0])"
    printed = subprocess.check_output([sys.executable, "-c", code, tmp_path / "all"], text=True)
    assert printed.split() == " ".join(map(str, results)).split()


@pytest.mark.extended
def test_an_editor_sees_the_types_of_results(tmp_path):
    code = """if True:
        from typing import assert_type
        import jax, jaxcens as jc
        sample = jc.simulate(jax.random.key(0), jc.Weibull(1.0, 2.0), jc.Plan(n=3))
        assert_type(sample, jc.Sample)
        assert_type(jc.simulate(jax.random.key(0), jc.Weibull(1.0, 2.0), jc.Plans(n=3)), jc.Samples)
        assert_type(jc.mle(jc.Weibull, sample).lifetime, jc.Weibull)
        assert_type(jc.mps(jc.Lomax, sample).lifetime, jc.Lomax)
    """
    (tmp_path / "typed.py").write_text(code)
    done = subprocess.run(
        [sys.executable, "-m", "mypy", tmp_path / "typed.py"],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout
