"""What a study's first pass finds out about a user's family."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import jaxcens as jc
from jaxcens.backend.interpreter.entry import interpret
from jaxcens.families.multiplier import Multiplier, undeclared_multiplier
from jaxcens.families.quick_moments import quick_deviation, quick_log_mean
from jaxcens.models.grid_sums import total_at_each
from jaxcens.models.terms import Observed
from tests.studies.examples import run


def family(**statement):
    return type("Own", (jc.Family,), {"__annotations__": {"a": jc.Positive, "b": jc.Positive}, **statement})


WEIBULL = family(cumulative_hazard=lambda self, t: (t / self.b) ** self.a)
LOMAX = family(cdf=lambda self, t: 1 - (1 + t / self.b) ** -self.a)
FRECHET = family(cdf=lambda self, t: jnp.exp(-((self.b / t) ** self.a)))


@pytest.mark.parametrize(
    ("own", "expected"),
    [
        (WEIBULL, Multiplier("b", -1, "a")),
        (LOMAX, Multiplier("a", 1)),
        (family(survival=lambda self, t: jnp.exp(-jnp.expm1(t**self.a) / self.b**2)), Multiplier("b", -2)),
        (FRECHET, None),
        (family(cumulative_hazard=lambda self, t: self.a * t + self.b * t**2), None),
        (family(cumulative_hazard=lambda self, t: self.a * jnp.log1p(self.b * t) + 1e-6 * t), None),
    ],
    ids=["Weibull", "Lomax", "Chen", "Fréchet", "linear hazard", "nearly"],
)
def test_a_multiplier_is_found_only_where_there_is_one(own, expected):
    assert undeclared_multiplier(own) == expected


def test_an_inverse_from_the_table_keeps_its_digits_whatever_stands_beside_it(pure):
    invert = pure.jit(FRECHET(1.5, 2.0).inverse_cumulative_hazard)
    usual = np.geomspace(1e-6, 3, 2048)
    # These need a second step, or lie beyond the table and need the safeguards.
    mixed = np.r_[usual[:1024], np.geomspace(1e-12, 200, 1024)]
    log_cdf = np.where(mixed > 1, np.log1p(-np.exp(-mixed)), np.log(-np.expm1(-mixed)))
    np.testing.assert_allclose(invert(mixed), 2 * (-log_cdf) ** (-1 / 1.5), rtol=1e-13)
    np.testing.assert_array_equal(invert(mixed)[:1024], invert(usual)[:1024])


@pytest.mark.extended
def test_a_study_s_shortcuts_reach_the_peak_that_a_fit_does(tmp_path, all_compiled):
    lifetime = {"family": WEIBULL, "truth": {"a": 4, "b": 300}}
    asked = jc.Study(replications=3, lifetime=lifetime, plans={"n": 9, "m": 3}, measure={"intervals": []})
    run(asked, tmp_path, keep_replications=True)
    kept = jc.load(tmp_path).replications().set_index(["target", "replication"]).estimate
    for number in range(3):
        sample = jc.replay(asked, 1, number).sample
        shape, weights = (
            kept["a", number],
            (sample.failed + sample.censored) * sample.time ** kept["a", number],
        )
        score = 1 / shape + np.log(sample.time).mean() - weights @ np.log(sample.time) / weights.sum()
        assert abs(score * shape) < 1e-6
        assert kept["b", number] == pytest.approx((weights.sum() / 3) ** (1 / shape), rel=1e-7)


@pytest.mark.parametrize(
    ("own", "mean", "least_sure"),
    [
        (WEIBULL, lambda a: special.gamma(1 + 1 / a), 0.6),
        (LOMAX, lambda a: np.where(a > 1, 1 / (a - 1), np.inf), 3),
        (FRECHET, lambda a: np.where(a > 1, special.gamma(1 - 1 / a), np.inf), 3),
    ],
    ids=["Weibull", "Lomax", "Fréchet"],
)
def test_a_quick_mean_is_right_or_says_that_it_is_not_sure(own, mean, least_sure):
    shapes = np.geomspace(0.05, 200, 80)
    found = np.exp(interpret(jax.jit(quick_log_mean), own(shapes, np.full(80, 7.0))))
    sure = ~np.isnan(found)
    assert sure[shapes > least_sure].all()
    np.testing.assert_allclose(found[sure], 7 * mean(shapes[sure]), rtol=3e-8)


def test_a_quick_deviation_is_right_or_says_that_it_is_not_sure():
    shapes = np.geomspace(0.1, 30, 30)
    found = interpret(jax.jit(quick_deviation), WEIBULL(shapes, 2.0 + 0 * shapes))
    is_sure = ~np.isnan(found)
    assert is_sure[shapes > 0.4].all()
    assert not is_sure[0]
    np.testing.assert_allclose(found[is_sure], stats.weibull_min.std(shapes[is_sure], scale=2), rtol=2e-8)


@pytest.mark.parametrize("misses_by", [0, 9])
def test_a_root_from_a_tangent_keeps_its_digits_however_far_off_that_is(monkeypatch, misses_by):
    right = jc.Family._on_the_tangent
    monkeypatch.setattr(jc.Family, "_on_the_tangent", lambda life, log_z: right(life, log_z) + misses_by)
    shapes = np.geomspace(0.2, 20, 40)
    hazards = np.geomspace(1e-9, 30, 32)[:, None] + np.zeros_like(shapes)
    found = interpret(jax.jit(lambda life, z: life.inverse_cumulative_hazard(z)), LOMAX(shapes, 2.0), hazards)
    np.testing.assert_allclose(found, 2 * np.expm1(hazards / shapes), rtol=1e-11)


def test_a_grid_integrates_a_density_at_the_censored_slots_alone():
    own = family(density=lambda self, t: self.a / self.b * (1 + t / self.b) ** (-self.a - 1))
    times, censored = np.array([0.2, 0.5, 0.9, 1.4, 2.5, 4.0, 7.0]), np.array([0, 2, 0, 0, 1, 0, 3.0])
    failed = np.array([1, 1, 2, 1, 0, 1, 1.0])
    shape, scale = np.linspace(0.5, 4, 20), np.linspace(0.5, 5, 20)[:, None]
    found = interpret(jax.jit(total_at_each), own(shape, scale), Observed(times, failed, failed + censored))
    life, slots = stats.lomax(shape, scale=scale), zip(times, failed, censored, strict=True)
    np.testing.assert_allclose(found, sum(d * life.logpdf(t) + r * life.logsf(t) for t, d, r in slots), 1e-8)
