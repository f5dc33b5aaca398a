"""Published families against mpmath: nothing that a formula does far from its data may matter."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

import jaxcens as jc
from jaxcens.backend.interpreter.entry import interpret
from jaxcens.families.ends import never_fails
from tests.families.published import PUBLISHED
from tests.studies.examples import assert_same_study

QUICK = ("Xgamma", "ExponentiatedTeissier", "UnitWeibull", "Piecewise", "TwoModes")
every = pytest.mark.parametrize(
    "case",
    [
        pytest.param(x, id=name, marks=[] if name in QUICK else pytest.mark.extended)
        for name, x in PUBLISHED.items()
    ],
)


def study_of(case, **more):
    lifetime = {"family": case.family, "truth": case.truth}
    return jc.Study(replications=64, lifetime=lifetime, plans={"n": 60, "m": 50, "removals": "even"}, **more)


@every
def test_it_is_accepted_and_has_its_moments(case):
    jc.check_family(case.family)
    jc.check_family(case.life)
    assert not interpret(never_fails, case.life)
    found = interpret(
        jax.jit(lambda life: [life.mean(), life.standard_deviation(), life.quantile(0.7)]), case.life
    )
    mean = case.moment(1)
    np.testing.assert_allclose(
        found[:2], [float(mean), float(mpmath.sqrt(case.moment(2) - mean**2))], rtol=2e-5
    )
    assert float(case.survival(float(found[2]))) == pytest.approx(0.3, rel=1e-6)


# Two modes from a density alone take so many nodes that their study is too slow for CI.
@pytest.mark.extended
@pytest.mark.parametrize("name", [name for name in PUBLISHED if name != "TwoModesByDensity"])
def test_a_study_is_the_same_when_it_is_compiled(name, request, monkeypatch):
    case = PUBLISHED[name]
    asked = study_of(case, measure={"targets": [*case.truth, "quantile(0.5)"]})
    interpreted = jc.run(asked)
    request.getfixturevalue("all_compiled")
    request.getfixturevalue("unchecked")
    # A pilot is many times the study's own work, which takes minutes in code that is not optimised.
    monkeypatch.setattr("jaxcens.studies.run.pilot.is_small", lambda load: True)
    compiled = jc.run(asked)
    assert interpreted.statuses.ok.min() >= 60
    assert_same_study(compiled, interpreted)
    assert interpreted.manifest["checked"]["plain_cells"] == []


@pytest.mark.parametrize("name", ["Piecewise", "TwoModes"])
def test_a_mean_has_its_gradient_past_a_kink_or_a_gap(pure, name):
    case = PUBLISHED[name]
    found = pure.jit(jax.grad(case.family.mean))(case.life)
    for key, value in case.truth.items():
        expected = mpmath.diff(lambda x, key=key: case.moment(1, **{key: x}), value, h=value * 1e-5)
        assert getattr(found, key) == pytest.approx(float(expected), rel=1e-4)


def test_only_the_lifetimes_that_need_it_are_integrated_again(pure):
    early, late = np.geomspace(1e-4, 1e-1, 30)[:, None], np.array([1e-4, 4e-3, 1e-1])
    left = np.exp(-500 * early)
    found = pure.jit(PUBLISHED["Piecewise"].family.mean)(PUBLISHED["Piecewise"].family(early, late))
    np.testing.assert_allclose(found, (1 - left) / early + left / late, rtol=2e-5)


@pytest.mark.parametrize(("power", "has_deviation"), [(1.05, False), (2.1, True), (50.0, True)])
def test_a_kink_and_a_heavy_tail_together(power, has_deviation):
    class Spliced(jc.Family):
        power: jc.Positive

        def cumulative_hazard(self, t):
            return jnp.minimum(t, 1) + self.power * jnp.log(jnp.maximum(t, 1))

    left = np.exp(-1)
    mean = 1 - left + left / (power - 1)
    deviation = np.sqrt(2 - 4 * left + 2 * left / (power - 2) - mean**2) if has_deviation else np.inf
    found = interpret(jax.jit(lambda life: [life.mean(), life.standard_deviation()]), Spliced(power))
    np.testing.assert_allclose(found, [mean, deviation], rtol=2e-5)


@pytest.mark.parametrize("name", ["Piecewise", pytest.param("TwoModes", marks=pytest.mark.extended)])
def test_a_prediction_past_a_kink_or_a_gap(name):
    case = PUBLISHED[name]
    times = np.asarray(interpret(jax.jit(case.family.quantile), case.life, (np.arange(12) + 0.5) / 12))
    fit = jc.fit(times, case.family, targets=["future(2, 3)"], estimators=["mle"], intervals=[])

    def later(t):
        left = case.survival(t, **fit.lifetime.parameters)
        return left**2 * (3 - 2 * left)

    bends = sorted({*case.bends, *times})
    assert fit.rows[0]["estimate"] == pytest.approx(float(mpmath.quad(later, [0, *bends])), rel=2e-5)


@pytest.mark.parametrize("name", ["Xgamma", "Piecewise", "TwoModes"])
def test_the_chance_of_outlasting_an_exponential(name):
    case = PUBLISHED[name]
    rate = 1 / float(case.moment(1))
    pair = jc.model({"x": case.family, "y": jc.Exponential}, samples=["x", "y"])(**case.truth, rate=rate)
    expected = mpmath.quad(lambda t: rate * mpmath.exp(-rate * t) * case.survival(t), [0, *case.bends])
    assert interpret(jax.jit(lambda pair: pair.outlasts("x", "y")), pair) == pytest.approx(
        float(expected), rel=2e-5
    )


def test_the_information_past_a_change_point():
    case, plan = PUBLISHED["Piecewise"], jc.Plan(n=20)
    late = np.exp(-0.5)
    expected = np.diag([20 * (1 - late) / 0.001**2, 20 * late / 0.004**2])
    np.testing.assert_allclose(jc.expected_information(case.life, plan).value, expected, rtol=1e-3)
    assert np.isnan(
        interpret(jax.jit(lambda life: jc.expected_information(life, plan).value), case.life)
    ).all()


@pytest.mark.extended
@pytest.mark.parametrize(("name", "needs_two_refinements"), [("Piecewise", False), ("TwoModes", True)])
def test_the_moments_of_failures_are_refined_or_missing(name, needs_two_refinements):
    def mean(life):
        return jc.order_moments(life, jc.Plan(n=1)).mean[0]

    life, exact = PUBLISHED[name].life, float(PUBLISHED[name].moment(1))
    assert mean(life) == pytest.approx(exact, rel=1e-4)
    np.testing.assert_allclose(jax.jit(mean)(life), np.nan if needs_two_refinements else exact, rtol=2e-4)


def test_a_share_that_never_fails_is_seen_through_an_overflow():
    class Cured(jc.Family):
        a: jc.Positive

        def survival(self, t):
            return 0.3 + 0.7 * (1 + self.a * t + (self.a * t) ** 2 / 2) * jnp.exp(-self.a * t)

    assert interpret(jax.jit(Cured.survival), Cured(2.0), np.inf) == pytest.approx(0.3)
    with pytest.raises(jc.InputError, match="some units never fail"):
        jc.run(jc.Study(lifetime={"family": Cured, "truth": {"a": 2}}, plans={"n": 5}))


def test_a_declared_multiplier_must_hold_after_a_late_change_point():
    class Late(PUBLISHED["Piecewise"].family):
        multiplier = "a"

    with pytest.raises(jc.InputError, match="not proportional to the multiplier a"):
        jc.check_family(Late)
