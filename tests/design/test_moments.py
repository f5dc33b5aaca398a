import jax
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import special

import jaxcens as jc

SCHEME = [3, 0, 0, 2, 0, 1]


def at_risk(scheme, group_size=1):
    return group_size * np.cumsum(np.array(scheme[::-1]) + 1.0)[::-1]


def exponential_moments(rates):
    variances = np.cumsum(rates**-2.0)
    return np.cumsum(1 / rates), np.minimum.outer(variances, variances)


@settings(max_examples=20)
@given(st.lists(st.integers(0, 300), min_size=6, max_size=6), st.integers(1, 5), st.floats(1e-3, 1e3))
def test_the_exponentials_are_sums_over_the_spacings(scheme, group_size, rate):
    ours = jc.order_moments(jc.Exponential(rate), jc.Plan(removals=scheme, group_size=group_size))
    for found, wanted in zip(ours, exponential_moments(rate * at_risk(scheme, group_size)), strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-7)


def test_many_failures_lose_no_digits():
    scheme = [0] * 199 + [1500]
    ours = jc.order_moments(jc.Exponential(1), jc.Plan(removals=scheme))
    np.testing.assert_allclose(ours.covariance, exponential_moments(at_risk(scheme))[1], rtol=1e-7)


@pytest.mark.parametrize("shape", [3.0, 0.8, 0.4])
def test_the_lomaxs_are_products_until_they_are_infinite(shape):
    """1 + X = exp(Z/shape), and each spacing's generating function is γ/(γ − s)."""
    rates = shape * at_risk(SCHEME)
    first, second = (np.cumprod(np.where(rates > s, rates / np.abs(rates - s), np.inf)) for s in (1, 2))
    with np.errstate(invalid="ignore"):
        upper = np.nan_to_num(np.outer(second / first - first, first), nan=np.inf, posinf=np.inf)
    ours = jc.order_moments(jc.Lomax(shape, 1.0), jc.Plan(removals=SCHEME))
    np.testing.assert_allclose(ours.mean, first - 1, rtol=1e-7)
    np.testing.assert_allclose(np.triu(ours.covariance), np.triu(upper), rtol=1e-6)


def test_a_weibulls_first_failure_and_its_gradient():
    plan = jc.Plan(removals=SCHEME)
    mean, covariance = jc.order_moments(jc.Weibull(0.5, 2.0), plan)
    assert mean[0] == pytest.approx(2 * special.gamma(3) / 12**2, rel=1e-7)
    assert covariance[0, 0] == pytest.approx(4 * (24 - 4) / 12**4, rel=1e-7)
    slope = jax.grad(lambda life: jc.order_moments(life, plan).mean[-1])(jc.Weibull(0.5, 2.0))
    assert slope.scale == pytest.approx(mean[-1] / 2)


def test_a_plan_that_is_not_fixed_is_refused():
    with pytest.raises(jc.InputError, match="fixed scheme"):
        jc.order_moments(jc.Exponential(1), jc.Plan(removals=SCHEME, stop_at=1))
