"""Ramps of stress and Eyring's law, against SciPy's integrals."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import jaxcens as jc
from jaxcens.backend.interpreter.entry import interpret
from tests.marks import some_extended

RANKS = (np.arange(20) + 0.5) / 20
# Each has its law, its slope, the ramp's start and rise, and the pace of ageing at a level.
RAMPS = {
    "power from zero": ("power(2)", -3.0, (0, 2), lambda s: (s / 2) ** 3),
    "power, with a logarithm": ("power(2)", 1.0, (1, 2), lambda s: 2 / s),
    "falling": ("linear(1)", 0.5, (5, -1), lambda s: np.exp((1 - s) / 2)),
    "eyring": ("eyring(300 K)", 0.6, (280, 15), lambda s: s / 300 * np.exp(6962.7108 * (1 / 300 - 1 / s))),
}


@pytest.mark.parametrize("name", some_extended(RAMPS, "falling"))
def test_a_unit_ages_by_the_integral_of_its_pace(name):
    law, slope, (start, rise), pace = RAMPS[name]
    life, twin = (
        jc.model(jc.Weibull, stress={"v": law})(shape=2.0, scale=1.0, slope=slope),
        stats.weibull_min(2),
    )
    plans = jc.Plans(n=30, m=20, stress={"v": f"ramp({start}, {rise})"})

    def both(key):
        sample = jc.simulate(key, life, plans)
        return (
            sample,
            jc.log_likelihood(life, sample),
            jc.simulate(key, jc.Weibull(2.0, 1.0), jc.Plan(30, 20)),
        )

    sample, height, at_use = interpret(jax.jit(both), jax.random.key(0))
    ages = [integrate.quad(lambda u: pace(start + rise * u), 0, t)[0] for t in sample.time]
    np.testing.assert_allclose(ages, at_use.time, rtol=1e-8)
    densities = twin.logpdf(ages) + np.log(pace(start + rise * sample.time))
    assert height == pytest.approx(sample.failed @ densities + sample.censored @ twin.logsf(ages), abs=1e-7)


def test_two_rates_tell_the_slope_from_a_weibulls_shape():
    # At the rate r and the slope −2, the age is r²t³/3. So the times are Weibull, with three times the shape.
    ages = stats.weibull_min(1.5).ppf(RANKS)
    data = pd.DataFrame({"time": np.cbrt(3 * np.append(ages, ages / 16)), "s": ["a"] * 20 + ["b"] * 20})
    request = {"stress": {"v": "power(1)"}, "steps": {"v[a]": "ramp(0, 1)", "v[b]": "ramp(0, 4)"}, "by": "s"}
    result = jc.fit(data, "weibull", shared=["shape", "scale", "slope"], intervals=[], **request)
    shape, _, scale = stats.weibull_min.fit(ages, floc=0)
    np.testing.assert_allclose(result.summary.estimate, [shape, scale, -2], rtol=1e-4)
    with pytest.raises(jc.InputError, match="one ramp from zero"):
        jc.fit(data, "weibull", shared=["shape", "slope"], **request)


@pytest.mark.parametrize(("use", "levels"), [("300 K", (350, 400)), ("26.85", (76.85, 126.85))])
def test_eyrings_slope_has_a_closed_form_at_two_levels(use, levels):
    data = pd.DataFrame({"time": [1000.0, 3000, 300, 500], "oven": np.repeat(levels, 2)})
    result = jc.fit(data, "exponential", stress={"oven": f"eyring({use})"}, targets=["slope[oven]"])
    expected = np.log(2000 * 350 / (400 * 400)) / (11604.518 * (1 / 350 - 1 / 400))
    assert result.summary.estimate[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("ramp", "reason"),
    [("ramp(5, -1)", "falling ramp"), ("ramp(1)", "wrong number"), ("ramp(0, 0)", "above 0")],
)
def test_what_is_no_ramp_is_refused(ramp, reason):
    with pytest.raises(jc.InputError, match=reason):
        jc.fit([1.0, 2, 3], "exponential", stress={"v": "power(1)"}, steps={"v": ramp})
