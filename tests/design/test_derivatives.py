"""The derivatives of a plan's expectations, against the exponential's closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import binom
from scipy import integrate, optimize, stats
from typer.testing import CliRunner

import jaxcens as jc
from jaxcens.cli.app import app
from tests.marks import some_extended

STRESSED = jc.model(jc.Exponential, stress={"v": "linear(0)"})
CAUSES = jc.model(jc.Exponential, causes=["a", "b"])
PAIR = jc.model(jc.Exponential, samples=["x", "y"])


def information(life, plan, **options):
    return jax.tree.map(lambda x: x[0, 0], jc.expected_information(life, plan, **options))


def chance(rate, time):
    return -jnp.expm1(-rate * time)


def failures(rate, end, bound):
    counts = np.arange(7)
    return jnp.sum(binom.pmf(counts, 6, chance(rate, end)) * bound(counts, 3))


def step_plan(x, **settings):
    return jc.Plans(stress={"v": [(0, x[1]), (x[0], 1.0)]}, **settings)


def first_failure_under_a_step(x):
    early, late = 3 * jnp.exp(x[1]), 3 * np.e
    return chance(early, x[0]) / early + jnp.exp(-early * x[0]) / late


def two_causes_counted_once(x):
    def chances(rate):
        failing = chance(rate + 2, x[0])
        return jnp.array([rate / (rate + 2) * failing, 2 / (rate + 2) * failing, 1 - failing])

    return 4 * jnp.sum(jax.jacfwd(chances)(x[1]) ** 2 / chances(x[1]))


def two_failures_by(x):
    first = x[0] + 2
    return 1 + chance(first, x[1]) - (first * jnp.exp(-x[1]) - jnp.exp(-first * x[1])) / (first - 1)


# Each has a point, the expectation there, and its closed form.
INTEGRATED = {
    "Type-I": (
        [2.0, 0.3],
        lambda x: information(jc.Exponential(x[0]), jc.Plan(n=20, stop_at=x[1], group_size=2)),
        lambda x: 20 * chance(2 * x[0], x[1]) / x[0] ** 2,
    ),
    "a fractional scheme": (
        [1.5, 0.0, 2.25],
        lambda x: jc.expected_duration(jc.Exponential(1.0), jc.Plan(removals=x)),
        lambda x: jnp.sum(1 / jnp.cumsum((x + 1)[::-1])),
    ),
    "removal times": (
        [0.4, 1.1],
        lambda x: information(jc.Exponential(1.0), jc.Plan(n=2, remove_at=x, removals="1")),
        lambda x: 2 * chance(1, x[0]) + jnp.exp(-2 * x[0]) * chance(1, x[1] - x[0]),
    ),
    "inspections": (
        [0.4, 1.1],
        lambda x: information(jc.Exponential(1.0), jc.Plan(n=5, remove_at=x, inspected=True)),
        lambda x: (
            5 * x[0] ** 2 / jnp.expm1(x[0]) + 5 * jnp.exp(-x[0]) * (x[1] - x[0]) ** 2 / jnp.expm1(x[1] - x[0])
        ),
    ),
    "a step, from the use level": (
        [0.3, 0.0, 0.8],
        lambda x: information(STRESSED(rate=1.0, slope=-1.0), step_plan(x, n=9, stop_at=x[2])),
        lambda x: 9 * chance(1, jnp.exp(x[1]) * x[0] + np.e * (x[2] - x[0])),
    ),
    "each unit's level": (
        [0.2, 0.5, 0.9],
        lambda x: information(STRESSED(rate=1.0, slope=-1.0), jc.Plans(n=3, stop_at=0.5, stress={"v": x})),
        lambda x: chance(jnp.exp(x), 0.5).sum(),
    ),
    "the longer of two samples": (
        [0.7, 1.3],
        lambda x: jc.expected_duration(
            PAIR(rate=1.0), jc.Plans({"x": {"stop_at": x[0]}, "y": {"stop_at": x[1]}}, n=1)
        ),
        lambda x: chance(1, x[0]) + chance(1, x[1]) - chance(2, x[0]) / 2,
    ),
    "masked causes": (
        [1.0, 0.3],
        lambda x: information(CAUSES(rate={"a": x[0], "b": 2.0}), jc.Plans(n=6, m=4, masked=x[1])),
        lambda x: 4 * ((1 - x[1]) / x[0] / (x[0] + 2) + x[1] / (x[0] + 2) ** 2),
    ),
}
SIMULATED = {
    "a hybrid test": (
        [2.0, 0.3],
        lambda x, key: information(jc.Exponential(x[0]), jc.Plan(n=6, m=3, stop_at=x[1]), key=key),
        lambda x: failures(*x, np.minimum) / x[0] ** 2,
    ),
    "run_until": (
        [2.0, 0.3],
        lambda x, key: information(jc.Exponential(x[0]), jc.Plan(n=6, m=3, run_until=x[1]), key=key),
        lambda x: failures(*x, np.maximum) / x[0] ** 2,
    ),
    "adapt_at and a removal law": (
        [0.4, 0.3],
        lambda x, key: jc.expected_duration(
            jc.Exponential(1.0), jc.Plan(3, 2, jc.Binomial(x[0]), adapt_at=x[1]), key=key
        ),
        lambda x: 1 / 3 + (1 + x[0] * chance(3, x[1])) / 2,
    ),
    "a fractional scheme and a limit": (
        [1.5, 0.6],
        lambda x, key: information(
            jc.Exponential(1.0), jc.Plan(removals=x * np.array([1, 0]), stop_at=x[1]), key=key
        ),
        two_failures_by,
    ),
    "a step": (
        [0.2, 0.3],
        lambda x, key: jc.expected_duration(STRESSED(rate=1.0, slope=-1.0), step_plan(x, n=3, m=1), key=key),
        first_failure_under_a_step,
    ),
    "pooled samples": (
        [1.5, 0.2],
        lambda x, key: jc.expected_duration(
            PAIR(rate={"x": x[0], "y": 1.0}),
            jc.Plans({"x": {"n": 2}, "y": {"n": 3}}, pooled=True, m=1, stop_at=x[1]),
            key=key,
        ),
        lambda x: chance(2 * x[0] + 3, x[1]) / (2 * x[0] + 3),
    ),
    "inspected causes": (
        [0.4, 1.0],
        lambda x, key: information(
            CAUSES(rate={"a": x[1], "b": 2.0}),
            jc.Plan(n=4, remove_at=x[:1], inspected=True),
            key=key,
            tests=1000,
        ),
        two_causes_counted_once,
    ),
}


@pytest.mark.parametrize("name", some_extended(INTEGRATED, *list(INTEGRATED)[1:]))
def test_an_integral_has_the_closed_form_s_gradient(name):
    point, expected, exact = INTEGRATED[name]
    (value, mcse), gradient = jax.jit(jax.value_and_grad(expected, has_aux=True))(np.array(point))
    assert mcse == 0
    np.testing.assert_allclose(
        [value, *gradient], np.hstack(jax.value_and_grad(exact)(np.array(point))), 1e-7, 1e-9
    )


@pytest.mark.extended
@pytest.mark.parametrize("name", SIMULATED)
def test_a_simulation_s_gradient_has_no_bias(name):
    point, expected, exact = SIMULATED[name]
    gradient = jax.jit(jax.grad(lambda x, key: expected(x, key).value))
    found = np.array([gradient(np.array(point), jax.random.key(seed)) for seed in range(12)])
    wanted, error = jax.grad(exact)(np.array(point)), stats.sem(found)
    assert (abs(found.mean(axis=0) - wanted) < stats.t.isf(1e-4, 11) * error).all()
    assert (error < 0.05 * abs(wanted)).all()


@pytest.mark.extended
def test_a_plan_that_passes_through_jit_and_vmap_stays_exact():
    plans = [jc.Plan(n=4, stop_at=0.5), jc.Plan(removals=[1, 0, 2, 0]), jc.Plan(n=6, m=4, stop_at=0.5)]
    stacked = jax.tree.map(lambda *x: np.stack(x), *plans)
    found = jax.jit(jax.vmap(lambda plan: information(jc.Exponential(2.0), plan)))(stacked)
    np.testing.assert_allclose(found.value[:2], [chance(2, 0.5), 1], 1e-8)
    assert list(found.mcse > 0) == [False, False, True]


def test_a_weibull_s_type_one_information_is_scipy_s():
    life, known = stats.weibull_min(0.6, scale=2), jc.Weibull(0.6, 2.0)

    def term(t):
        scores = np.array([1 / 0.6 + np.log(t / 2), -0.6 / 2])
        return 15 * life.pdf(t) * np.outer(scores, scores)

    plan = jc.Plan(n=15, stop_at=3.0)
    np.testing.assert_allclose(
        jc.expected_information(known, plan).value, integrate.quad_vec(term, 0, 3)[0], 1e-7
    )
    duration = integrate.quad(lambda t: 1 - life.cdf(t) ** 15, 0, 3)[0]
    assert jc.expected_duration(known, plan).value == pytest.approx(duration, rel=1e-8)


class ChangePoint(jc.Family):
    early: jc.Positive
    late: jc.Positive

    def cumulative_hazard(self, t):
        return self.early * jnp.minimum(t, 0.7) + self.late * jnp.maximum(t - 0.7, 0)


@pytest.mark.extended
def test_a_change_point_is_simulated_and_has_no_plausible_gradient():
    def found(rate):
        return information(ChangePoint(rate, 3.0), jc.Plan(n=10, stop_at=1.0))

    (value, mcse), gradient = jax.value_and_grad(found, has_aux=True)(1.0)
    assert 0 < abs(value - 10 * chance(1, 0.7)) < 4 * mcse
    assert np.isnan(gradient)


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        (lambda x: jax.tree.map(lambda leaf: leaf * x, jc.Plan(n=4, m=2)), "no derivative in a count"),
        (lambda x: jc.Plan(n=4, stop_at=x, censor="exponential(1)"), "lost at random"),
        (lambda x: jc.Plan(n=4, removals=x * jnp.ones(2)), "imply n and m"),
        (lambda x: jc.Plan(removals=x * jnp.ones(2), run_until=1), "need whole groups"),
    ],
)
def test_a_derivative_that_does_not_exist_is_refused(plan, message):
    with pytest.raises(jc.InputError, match=message):
        jax.eval_shape(
            jax.grad(lambda x: jc.expected_duration(jc.Exponential(1.0), plan(x), tests=8).value), 1.0
        )


def test_a_study_refuses_a_fractional_scheme():
    lifetime = {"family": "exponential", "truth": {"rate": 1}}
    with pytest.raises(jc.InputError, match="Round them"):
        jc.Study(lifetime=lifetime, plans=jc.Plan(removals=jnp.array([0.5, 1.5])))


def variance_at_the_use_level(low, failures_there, failures_at_the_top):
    """Of log(rate), from a line through two levels, of which the higher is 1."""
    return (1 / failures_there + low**2 / failures_at_the_top) / (1 - low) ** 2


def test_design_finds_the_best_low_stress():
    def variance(low):
        return variance_at_the_use_level(low, *(20 * -np.expm1(-0.02 * np.exp(5 * x)) for x in (low, 1)))

    plan = jc.Plans({"low": {"stress": {"v": 0.1}}, "high": {"stress": {"v": 1.0}}}, n=20, stop_at=1.0)
    found = jc.best_plans(
        STRESSED(rate=0.02, slope=-5.0), plans=plan, vary={"v[low]": (0, 0.9)}, criterion="rate"
    )
    best = optimize.minimize_scalar(variance, bounds=(0, 0.9))
    assert found.plans[0].settings()["samples"]["low"]["stress"]["v"] == pytest.approx(best.x, abs=2e-4)
    assert found.summary.variance[0] == pytest.approx(0.02**2 * best.fun, rel=1e-6)


@pytest.mark.extended
def test_design_finds_the_best_time_of_a_step():
    # With no censoring, a share 1/(1 + low) should fail at the low level (Miller and Nelson, 1983).
    words = "design --family exponential --truth rate=0.02,slope=-5 --stress v=linear(0) --vary steps"
    done = CliRunner().invoke(
        app,
        [*words.split(), "--criterion", "rate", "--steps", "v=0.4, 1 at 2", "--plan", "n=30"],
        catch_exceptions=False,
    )
    assert f"1 at {-np.log(1 - 1 / 1.4) / (0.02 * np.exp(2)):.4g}" in done.stdout


@pytest.mark.extended
def test_design_finds_the_best_uneven_inspections_and_keeps_a_cap():
    def lost(gaps):
        return -np.sum(np.exp(gaps - np.cumsum(gaps)) * gaps**2 / np.expm1(gaps))

    found = jc.best_plans(jc.Exponential(1.0), n=50, inspections=3, uneven=True)
    best = optimize.minimize(lost, np.ones(3), tol=1e-12)
    np.testing.assert_allclose(found.plans[0].removals.times, np.cumsum(best.x), 1e-3)
    assert "best: at 0.7" in str(jc.plot.design(found).get_legend_handles_labels()[1])
    capped = jc.best_plans(
        jc.Exponential(1.0), plans={"n": 1, "stop_at": 5}, vary="stop_at", max_duration=0.5
    )
    assert capped.plans[0].stop_at == pytest.approx(np.log(2), rel=3e-3)
    assert capped.summary.duration[0] <= 0.5


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ("stop_at", "always more precise"),
        ("steps", "no finite steps"),
        ("v", "lowest and the highest level"),
        ({"volts": (0, 1)}, "Unknown setting"),
        ({"v[mid]": (0, 1)}, "Unknown sample"),
    ],
)
def test_design_refuses_what_it_cannot_vary(vary, message):
    plan = jc.Plans({"low": {"stress": {"v": 0.1}}, "high": {"stress": {"v": 1.0}}}, n=20, stop_at=1.0)
    with pytest.raises(jc.InputError, match=message):
        jc.best_plans(STRESSED(rate=0.02, slope=-5.0), plans=plan, vary=vary)
