"""Values and derivatives at the awkward times: 0, infinity, before a threshold and past a support's end."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcens as jc
from jaxcens.backend.interpreter.entry import interpret
from jaxcens.families.axis import is_real
from jaxcens.families.catalogue import BUILT_IN
from jaxcens.lifetimes.identity import example
from tests.families import printed
from tests.families.published import PUBLISHED


class Shifted(jc.Family):
    shape: jc.Positive
    start: jc.Threshold

    def cumulative_hazard(self, t):
        return (t - self.start) ** self.shape


class Ending(jc.Family):
    shape: jc.Positive
    end: jc.Positive

    def survival(self, t):
        return (1 - t / self.end) ** self.shape


LIVES = {name: example(family) for name, family in BUILT_IN.items()} | {
    "pareto": jc.Pareto(1.5, 0.3),
    "small-gamma": jc.Gamma(0.01, 1.0),
    "cured": jc.Gompertz(-0.5, 0.6),
    "shifted": Shifted(2.5, 0.3),
    "ending": Ending(2.5, 0.95),
    "frechet": printed.Frechet(1.5, 0.5),
    "nakagami": printed.Nakagami(0.3, 0.5),
    "teissier": PUBLISHED["ExponentiatedTeissier"].family(0.6, 2.0),
    "unit-weibull": PUBLISHED["UnitWeibull"].life,
    "sujatha": PUBLISHED["Sujatha"].life,
    "causes": jc.model(jc.Weibull, causes=["x", "y"])(shape={"x": 0.7, "y": 2}, scale=1.0),
}
QUICK = ("weibull", "lognormal", "small-gamma", "cured", "shifted", "ending", "sujatha")
TIMES = np.array([0.0, 0.1, 0.6, 0.95, 2.0, np.inf])
FAILED, CENSORED = np.array([0.0, 0, 1, 1, 0]), np.array([1.0, 1, 0, 1, 0])
ROWS = jc.Sample(np.array([0.0, 0.1, 0.5, 0.8, 1e200]), FAILED, CENSORED)
SAMPLES = {
    "exact": ROWS,
    "intervals": jc.Samples(
        ROWS._replace(time=np.array([0, 0.1, 0.5, 2, 2]), censored=CENSORED * (1 - FAILED)),
        lower=[0, 0.1, 0, 0.7, 2],
    ),
    "entry": jc.Samples(ROWS, entry=[0, 0.05, 0.2, 0, 0]),
}


def each_life(*left_out):
    cases = [
        pytest.param(life, id=name, marks=[] if name in QUICK else pytest.mark.extended)
        for name, life in LIVES.items()
        if name not in left_out
    ]
    return pytest.mark.parametrize("life", cases)


def gradients(pure, function, life):
    """In reverse mode and in forward mode."""
    found = pure.jit(lambda life: (jax.jacrev(function)(life), jax.jacfwd(function)(life)))(life)
    return [np.array(jax.tree.leaves(each)) for each in found]


@each_life()
def test_a_function_of_time_has_one_gradient_in_both_modes(pure, life):
    def shares(life):
        return jnp.stack(
            [life.survival(TIMES).sum(), life.cdf(TIMES).sum(), life.cumulative_hazard(TIMES[:3]).sum()]
        )

    reverse, forward = gradients(pure, shares, life)
    assert np.isfinite(reverse).all()
    np.testing.assert_allclose(reverse, forward, rtol=1e-9, atol=1e-12)
    reverse, forward = gradients(pure, lambda life: life.density(TIMES[1:]).sum(), life)
    assert np.isfinite(reverse).all()
    np.testing.assert_allclose(reverse, forward, rtol=1e-9, atol=1e-12)


@each_life("causes")
@pytest.mark.parametrize("kind", SAMPLES)
def test_the_likelihood_has_one_gradient_in_both_modes(pure, life, kind):
    def height(life):
        return jc.log_likelihood(life, SAMPLES[kind])

    reverse, forward = gradients(pure, height, life)
    assert np.isfinite(reverse).all()
    np.testing.assert_allclose(reverse, forward, rtol=1e-9, atol=1e-12)
    name, value = next(iter(life.parameters.items()))
    above, below = (pure.jit(height)(life.replace(**{name: value * x})) for x in (1 + 1e-6, 1 - 1e-6))
    assert reverse[0] == pytest.approx(float(above - below) / (2e-6 * value), rel=1e-4)


@each_life("cured")
def test_the_values_at_the_ends(pure, life):
    def values(life, t):
        return [life.cumulative_hazard(t), life.survival(t), life.cdf(t), life.density(t[1:])]

    found = pure.jit(values)(life, np.array([-np.inf if is_real(life) else 0, np.inf]))
    assert [each.tolist() for each in found] == [[0, np.inf], [1, 0], [0, 1], [0]]


def test_the_share_that_never_fails_has_its_gradient(pure):
    value, slopes = pure.jit(jax.value_and_grad(lambda life: life.survival(jnp.inf)))(LIVES["cured"])
    np.testing.assert_allclose([value, slopes.shape, slopes.rate], np.exp(-1.2) * np.array([1, -2.4, -2]))


def test_at_time_zero_the_slope_is_the_hazard(pure):
    slope = pure.jit(jax.grad(lambda t, life: life.survival(t)))
    assert slope(0.0, jc.Exponential(2.0)) == pytest.approx(-2)
    assert slope(0.0, jc.Weibull(2.0, 1.0)) == pytest.approx(0)
    density = pure.jit(jax.grad(lambda life: life.density(0.0)))
    assert density(jc.Exponential(2.0)).rate == pytest.approx(1)
    assert density(jc.Weibull(2.0, 1.0)).parameters == {"shape": 0, "scale": 0}


def test_the_gradient_in_counts_of_zero(pure):
    times, law = np.array([1.0, 2, 3, 4]), stats.weibull_min(1.5, scale=2)

    def height(failed, censored):
        return jc.log_likelihood(jc.Weibull(1.5, 2.0), jc.Sample(times, failed, censored))

    found = pure.jit(jax.grad(height, (0, 1)))(np.array([1.0, 0, 0, 0]), np.array([0.0, 0, 2, 0]))
    np.testing.assert_allclose(found, [law.logpdf(times), law.logsf(times)])


def test_the_influence_of_a_unit_that_is_not_in_the_sample(pure):
    times, failed = np.array([1.0, 2, 9]), np.array([1.0, 1, 0])

    def rate(failed):
        return jc.mle(jc.Exponential, jc.Sample(times, failed, 0 * times)).lifetime.rate

    np.testing.assert_allclose(pure.jit(jax.grad(rate))(failed), (3 - 2 * times) / 9)


@pytest.mark.parametrize("statement", ["cumulative_hazard", "survival", "density"])
def test_a_guarded_family_can_be_sent_to_a_worker(statement):
    cloudpickle = pytest.importorskip("cloudpickle")
    formulas = {
        "cumulative_hazard": lambda self, t: self.rate * t,
        "survival": lambda self, t: jnp.exp(-self.rate * t),
        "density": lambda self, t: self.rate * jnp.exp(-self.rate * t),
    }
    components = {"__annotations__": {"rate": jc.Positive}, statement: formulas[statement]}
    sent = cloudpickle.loads(cloudpickle.dumps(type("Own", (jc.Family,), components)(2.0)))
    assert interpret(jax.jit(lambda life: life.survival(0.5)), sent) == pytest.approx(np.exp(-1))
