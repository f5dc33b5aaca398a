"""The quadratures inside a likelihood have their error measured, on the data at hand."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, optimize

import jaxcens as jc
from jaxcens.backend.interpreter.entry import interpret
from tests.families.published import PUBLISHED

EXPONENTIAL_RATE = 1e-3
ENDS, WORN, SHOCKED, LEFT = np.array([0.0, 830, 1500]), np.array([60, 15]), np.array([40, 5]), 3


class LateMode(jc.Family):
    """Only at a scale far above 1 does the second mode lie apart from the first."""

    scale: jc.Positive

    def density(self, t):
        far = 1 + (self.scale / 8) ** 4
        return t * jnp.exp(-(t**2)) + t / far**2 * jnp.exp(-((t / far) ** 2))


def test_a_density_with_two_modes_has_its_survival():
    case, times = PUBLISHED["TwoModesByDensity"], np.geomspace(0.1, 24, 40)
    found = interpret(jax.jit(case.family.survival), case.life, times)
    np.testing.assert_allclose(found, [float(case.survival(t)) for t in times], rtol=1e-5)


def worn_hazard(t, a, b):
    return a * min(t, 500) + b * max(t - 500, 0)


def chance(lower, upper, a, b, is_worn):
    def density(t):
        hazard = (a if t < 500 else b) if is_worn else EXPONENTIAL_RATE
        return hazard * np.exp(-worn_hazard(t, a, b) - EXPONENTIAL_RATE * t)

    return integrate.quad(density, lower, upper, points=[500])[0]


def test_causes_share_an_interval_that_holds_a_change_point():
    def log_likelihood(b, a=2e-4):
        terms = [
            counts[j] * np.log(chance(ENDS[j], ENDS[j + 1], a, b, is_worn))
            for counts, is_worn in [(WORN, True), (SHOCKED, False)]
            for j in range(2)
        ]
        return sum(terms) - LEFT * (worn_hazard(ENDS[-1], a, b) + EXPONENTIAL_RATE * ENDS[-1])

    best = optimize.minimize_scalar(lambda x: -log_likelihood(np.exp(x)), (-7, -5))
    sample = jc.Sample(np.repeat(ENDS[1:], 2), np.column_stack([WORN, SHOCKED]).ravel(), [0, 0, 0, LEFT])
    data = jc.Samples(sample, cause=["wear", "shock"] * 2, lower=np.repeat(ENDS[:-1], 2))
    kind = jc.model({"wear": PUBLISHED["Piecewise"].family, "shock": jc.Exponential}, causes=data.causes)
    fit = jc.fit(data, kind, known={"a": 2e-4, "rate": EXPONENTIAL_RATE}, intervals=[])
    assert fit.lifetime["wear"].b == pytest.approx(np.exp(best.x), rel=1e-3)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=0.04)


@pytest.mark.extended
def test_a_second_mode_that_only_the_data_show():
    times = np.array([0.3, 0.6, 0.9, 1.4, 2.2, 2.6, 300, 700, 900, 1300, 1500, 2100])
    censored = np.array([0, 0, 0, 2, 3, 3, 0, 0, 0, 0, 0, 0])

    def log_likelihood(scale):
        far = 1 + (scale / 8) ** 4
        near, late = np.exp(-(times**2)), np.exp(-((times / far) ** 2))
        return np.log(times * near + times / far**2 * late).sum() + censored @ np.log((near + late) / 2)

    best = optimize.minimize_scalar(lambda scale: -log_likelihood(scale), (40, 50))
    fit = jc.fit(jc.Sample(times, np.ones(12), censored), LateMode, intervals=[])
    assert fit.lifetime.scale == pytest.approx(best.x, rel=1e-3)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=0.02)


@pytest.mark.extended
def test_a_study_with_a_change_point_between_inspections_fails_its_spot_check():
    lifetime = {
        "family": {"wear": PUBLISHED["Piecewise"].family, "shock": "exponential"},
        "causes": ["wear", "shock"],
        "truth": {"a": 2e-4, "b": 3e-3, "rate": EXPONENTIAL_RATE},
        "known": ["a", "rate"],
    }
    plan = {"n": 2000, "remove_at": "830, 1500", "inspected": True}
    found = jc.run(jc.Study(replications=200, lifetime=lifetime, plans=plan, measure={"intervals": []}))
    assert found.manifest["checked"]["plain_cells"] == [1]
    bias = found.summary.query("measure == 'bias'").iloc[0]
    assert abs(bias.value) < 4 * bias.mcse
