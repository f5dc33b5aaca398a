import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from jax.extend.random import threefry_2x32
from scipy import stats

from jaxcens.backend.lanes import lanewise
from jaxcens.backend.random_keys import fold_in, key_words, threefry, unrolled
from jaxcens.numerics import random
from jaxcens.numerics.incomplete_gamma import log_upper_tail
from jaxcens.numerics.lbfgs import climb
from jaxcens.numerics.logs import log1mexp
from jaxcens.numerics.newton import Outcome, maximise
from jaxcens.numerics.roots import increasing_root
from jaxcens.numerics.sorting import sort


def test_our_generator_is_jaxs():
    key = jax.random.key(5)
    ours = threefry(key_words(key), jnp.uint32(7), jnp.uint32(9))
    assert list(ours) == list(threefry_2x32(jax.random.key_data(key), jnp.array([7, 9], jnp.uint32)))
    assert fold_in(key, jnp.uint32(3)) == jax.random.fold_in(key, 3)

    def draws(key):
        return jax.random.normal(jax.random.fold_in(jax.random.split(key, 3)[2], 5), (2, 3))

    np.testing.assert_array_equal(*jax.jit(lambda key: (draws(unrolled(key)), draws(key)))(key))


@pytest.mark.parametrize("shape", [0.3, 1.0, 21.0])
def test_gamma_draws_follow_the_gamma(shape):
    draws = np.exp(jax.jit(random.log_gammas, static_argnums=2)(key_words(jax.random.key(1)), shape, 50_000))
    assert stats.kstest(draws, stats.gamma(shape).cdf).pvalue > 1e-3


def test_log1mexp_keeps_its_digits():
    x = np.geomspace(1e-200, 700, 400).tolist() + np.linspace(0.05, 40, 400).tolist()
    with mp.workdps(330):
        exact = [float(mp.log(-mp.expm1(-mp.mpf(value)))) for value in x]
    np.testing.assert_allclose(jax.jit(log1mexp)(np.array(x)), exact, rtol=4e-15)


@pytest.mark.parametrize("shape", [0.01, 0.5, 2.1, 30.0, 1500.0])
def test_incomplete_gamma_and_its_curvature_in_the_shape(shape):
    def exact(a, x):
        return mp.log(mp.gammainc(a, x, mp.inf, regularized=True))

    curvature = jax.jit(jax.jacfwd(jax.jacfwd(lambda a, x: log_upper_tail(a, x)[0])))
    for x in (0.9 * shape, shape + 2, shape + 3 * shape**0.5 + 2, 2 * shape + 900):
        with mp.workdps(40):
            assert float(log_upper_tail(shape, x)[0]) == pytest.approx(float(exact(shape, x)), rel=1e-11)
            assert float(curvature(shape, x)) == pytest.approx(
                float(mp.diff(lambda a, x=x: exact(a, x), shape, 2)), rel=1e-7
            )


def test_roots_have_implicit_derivatives_and_may_not_exist():
    def cube_root(y):
        return increasing_root(lambda x: x**3 - y, jnp.zeros(()), 100.0)

    assert jax.jit(jax.grad(jax.grad(cube_root)))(8.0) == pytest.approx(-2 / 9 * 8 ** (-5 / 3))
    assert increasing_root(lambda x: jnp.tanh(x) - 2, jnp.zeros(()), 100.0) == np.inf


def test_newton_tells_a_peak_from_a_plateau():
    banana = maximise(lambda u: -((1 - u[0]) ** 2) - 100 * (u[1] - u[0] ** 2) ** 2, [-1.2, 1.0])
    assert banana.outcome == Outcome.PEAK
    np.testing.assert_allclose(banana.point, 1, atol=1e-5)
    assert maximise(lambda u: -jnp.exp(-u[0]), [0.0]).outcome == Outcome.PLATEAU


def test_lbfgs_climbs_where_the_curvature_is_useless():
    found = jax.jit(lambda start: climb(lambda u: -jnp.sum(jnp.abs(u - 3) ** 1.2), start))(
        jnp.array([40.0, -9.0])
    )
    np.testing.assert_allclose(found, 3, atol=1e-3)


def test_any_nest_of_vmaps_fills_the_lanes():
    weighted = lanewise(lambda x, w: jnp.sum(x * w, axis=0), like=np.zeros(()))
    x, w = np.arange(12.0).reshape(3, 4), np.arange(8.0).reshape(2, 4)
    np.testing.assert_allclose(jax.vmap(jax.vmap(weighted, (None, 0)), (0, None))(x, w), x @ w.T)
    np.testing.assert_allclose(jax.vmap(jax.grad(weighted))(x, x), x)


@given(st.lists(st.floats(allow_subnormal=False), min_size=8, max_size=8))
def test_sort_agrees_with_numpy(values):
    np.testing.assert_array_equal(jax.jit(sort)(jnp.array(values)), np.sort(values))
