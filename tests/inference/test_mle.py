import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import optimize

import jaxcens as jc
from jaxcens.censoring.samples import as_arrays
from jaxcens.inference.mle import maximum
from jaxcens.inference.strategy import Effort, Strategy
from jaxcens.models.catalogue import model_of
from tests.references import FLUID, LIFETIMES, NAMES, scipy_log_likelihood, scipy_twin

SLOTS = 64
every_family = pytest.mark.parametrize("life", LIFETIMES, ids=NAMES)
# The power of the unit of time that a parameter carries.
UNIT_POWER = {"scale": 1, "rate": -1}


@pytest.fixture(scope="module")
def quick_fit(pure):
    """One shape and one effort, so that each family is traced once for this whole file."""

    @functools.cache
    def fitter(family):
        return pure.jit(
            lambda sample: maximum(model_of(family), as_arrays(sample), {}, Strategy(Effort.RESTARTS))
        )

    def fit(family, time, failed, censored):
        extra = (0, SLOTS - len(time))
        columns = np.pad(time, extra, "edge"), np.pad(failed, extra), np.pad(censored, extra)
        return jax.device_get(fitter(family)(jc.Sample(*(column.astype(float) for column in columns))))

    return fit


def even_sample(life):
    """Failures at even quantiles, and the last quarter censored."""
    time = scipy_twin(type(life), life.parameters.values()).ppf(np.arange(1, 61) / 81)
    return jc.Sample(time, np.ones(60), np.append(np.zeros(59), 20))


@every_family
def test_agrees_with_scipys_maximum_and_curvature(quick_fit, life):
    family, sample = type(life), even_sample(life)
    fit = quick_fit(family, *sample[:3])
    ours = np.array([*fit.lifetime.parameters.values()])

    def loss(values):
        return -scipy_log_likelihood(scipy_twin(family, values), sample)

    best = optimize.minimize(
        loss,
        [*life.parameters.values()],
        method="Nelder-Mead",
        options={"xatol": 1e-9, "fatol": 1e-13, "maxfev": 3000},
    )
    assert fit.status == jc.Status.OK
    np.testing.assert_allclose(ours, best.x, rtol=1e-5)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-9)
    steps = np.diag(1e-4 * ours)
    hessian = [
        [
            (loss(ours + a + b) - loss(ours + a - b) - loss(ours - a + b) + loss(ours - a - b))
            / (4 * a.sum() * b.sum())
            for a in steps
        ]
        for b in steps
    ]
    np.testing.assert_allclose(fit.covariance, np.linalg.inv(hessian), rtol=3e-3)


@every_family
def test_changing_the_unit_of_time_only_rescales(quick_fit, life):
    family, sample = type(life), even_sample(life)
    plain = quick_fit(family, *sample[:3])

    @settings(max_examples=12)
    @given(unit=st.floats(-12, 12).map(lambda exponent: 10**exponent))
    def rescales(unit):
        scaled = quick_fit(family, sample.time * unit, *sample[1:3])
        for name, value in plain.lifetime.parameters.items():
            power = -1 if family is jc.Gompertz else UNIT_POWER.get(name, 0)
            wanted = value + np.log(unit) if name == "mu" else value * unit**power
            assert getattr(scaled.lifetime, name) == pytest.approx(wanted, rel=1e-6, abs=0)
        assert scaled.log_likelihood == pytest.approx(plain.log_likelihood - 60 * np.log(unit), abs=1e-7)

    rescales()


HARD = {
    "99% censored": ([3, 7, 8, 13, 15], [1, 1, 1, 1, 0], [0, 0, 0, 0, 900]),
    "heavy ties": ([1, 2, 3, 4], [40, 90, 30, 5], [0, 3, 0, 9]),
    "single failure": ([5, 9, 12], [1, 0, 0], [0, 2, 4]),
    "tight cluster": ([990, 996, 1000, 1003, 1011], [1, 1, 1, 1, 1], [0, 0, 0, 0, 1]),
    "twenty decades": ([1e-10, 1e-4, 1, 1e3, 1e10], [1, 1, 1, 1, 1], [0, 0, 0, 0, 0]),
}


@every_family
def test_hard_samples_are_solved_or_named(quick_fit, life):
    family = type(life)
    for name, columns in HARD.items():
        sample = jc.Sample(*(np.array(column, float) for column in columns))
        fit = quick_fit(family, *sample[:3])
        values = np.array([*fit.lifetime.parameters.values()])
        if fit.status != jc.Status.OK:
            assert family.limits, name
            assert fit.status == jc.Status.NO_FINITE_MLE, name
            assert np.isnan(values).all()
            continue
        nearby = values * (1 + 1e-5 * np.random.default_rng(0).normal(size=(40, len(values))))
        assert np.all(heights(family, nearby, sample) <= fit.log_likelihood + 1e-9), name


def heights(family, values, sample):
    return _heights(family, values, jc.Sample(*(np.pad(x, (0, 5 - len(x))) for x in sample[:3])))


_heights = jax.jit(
    lambda family, values, sample: jax.vmap(lambda v: jc.log_likelihood(family(*v), sample))(values),
    static_argnums=0,
)


@every_family
def test_samples_without_information_get_a_status(quick_fit, life):
    family = type(life)
    assert quick_fit(family, [4.0, 7.0], [0, 0], [6, 9]).status == jc.Status.NO_FAILURES
    last_alone = quick_fit(family, [4.0, 7.0], [0, 1], [6, 0]).status
    assert last_alone == (jc.Status.OK if len(family.domains) == 1 else jc.Status.NO_FINITE_MLE)


def test_lomax_existence_agrees_with_a_search_of_its_profile(pure, quick_fit):
    plan, keys = jc.Plan(n=30, m=20), jax.random.split(jax.random.key(0), 256)
    samples = jax.vmap(lambda key: jc.simulate(key, jc.Lomax(1.0, 1.0), plan))(keys)
    fits = pure.jit(jax.vmap(lambda sample: jc.mle(jc.Lomax, sample)))(samples)
    time, weight = np.asarray(samples.time), np.asarray(samples.failed + samples.censored)
    scales = np.geomspace(1e-5, 1e6, 3000)[:, None, None]
    logs = np.log1p(time / scales)
    profile = (20 * np.log(20 / (weight * logs).sum(2) / scales[:, 0]) - logs.sum(2) - 20).max(0)
    exponential = 20 * np.log(20 / (weight * time).sum(1)) - 20
    exists = profile > exponential
    assert 20 < (~exists).sum() < 150
    np.testing.assert_array_equal(fits.status, np.where(exists, jc.Status.OK, jc.Status.NO_FINITE_MLE))
    np.testing.assert_allclose(fits.log_likelihood[exists], profile[exists], atol=1e-4)
    np.testing.assert_array_equal(fits.limit[~exists], 0)

    # A batch equals a loop.
    for i in range(12):
        alone = quick_fit(jc.Lomax, *(np.asarray(column[i]) for column in samples[:3]))
        np.testing.assert_allclose(alone.lifetime.scale, fits.lifetime.scale[i], rtol=1e-9)


def test_any_parameter_can_be_known(pure):
    for name, other in (("shape", "scale"), ("scale", "shape")):
        fit = pure.mle(jc.Lomax, FLUID, {name: 1.0})
        best = optimize.minimize_scalar(
            lambda x, other=other: (
                -scipy_log_likelihood(
                    scipy_twin(jc.Lomax, ({"shape": 1, "scale": 1} | {other: x}).values()), FLUID
                )
            ),
            (0.1, 0.3, 50)[::2],
            bounds=(0.01, 50),
            method="bounded",
            options={"xatol": 1e-9},
        )
        assert getattr(fit.lifetime, other) == pytest.approx(best.x, rel=1e-6)
        assert fit.covariance.shape == (1, 1)


def test_a_unit_censored_at_zero_adds_nothing():
    with_zero = jc.Sample(
        *(jnp.append(first, column) for first, column in zip((0.0, 0.0, 4.0), FLUID, strict=False))
    )
    score = jax.jit(jax.value_and_grad(jc.log_likelihood))
    np.testing.assert_allclose(
        *(jax.tree.leaves(score(jc.Weibull(0.5, 9.0), s)) for s in (with_zero, FLUID)), rtol=1e-13
    )
