"""The samplers on other supports, for mixtures and on a ramp, against a test that follows every unit."""

import math

import jax
import numpy as np
import pytest
from scipy import stats

import jaxcens as jc
from jaxcens.backend.interpreter.entry import interpret
from tests.families.declared import Uniform
from tests.marks import some_extended
from tests.models.reference import literal_test
from tests.references import timed_test

TESTS, N, SCHEME = 1200, 13, [3, 0, 2, 0, 1, 1]
ON_A_RAMP = jc.model(jc.Exponential, stress={"v": "linear(0)"})(rate=1.0, slope=-1.0)
# Each has a lifetime, the lives of N units, and three times among them.
CASES = {
    "normal": (jc.Normal(-1.0, 2.0), lambda g: g.normal(-1, 2, N), (-3, -1.5, 0)),
    "pareto": (jc.Pareto(2.0, 3.0), lambda g: 3 + 3 * g.pareto(2, N), (3.3, 4, 5)),
    "uniform": (Uniform(1.0, 2.0), lambda g: g.uniform(1, 2, N), (1.2, 1.5, 2.5)),
    "mixture with cure": (
        jc.mixture(jc.Weibull, jc.Exponential, cure=True)(4.0, 1.0, 0.2, 0.5, 0.2),
        lambda g: np.choose(
            g.choice(3, N, p=[0.4, 0.4, 0.2]), [g.weibull(4, N), g.exponential(5, N), math.inf]
        ),
        (0.7, 1.2, 4),
    ),
    "ramp": (ON_A_RAMP, lambda g: np.log1p(2 * g.exponential(1, N)) / 2, (0.15, 0.4, 0.7)),
}


def plan_and_literal(kind, times):
    early, middle, late = times
    if kind == "timed":
        plan = {"n": N, "remove_at": times, "removals": "2, 25%"}
        return plan, lambda generator, lives: timed_test(generator, lives, times, [2, "25%"])
    limits = {"adapt_at": early, "run_until": middle, "stop_at": late}

    def literal(generator, lives):
        return literal_test(generator, lives, len(SCHEME), lambda stage, _: SCHEME[stage], **limits)

    return {"removals": SCHEME, **limits}, literal


@pytest.mark.parametrize("kind", some_extended(["hybrid", "timed"], "timed"))
@pytest.mark.parametrize("name", CASES)
def test_the_sampler_is_the_literal_test(name, kind):
    life, lives, times = CASES[name]
    settings, literal = plan_and_literal(kind, times)
    plan = jc.Plans(stress={"v": "ramp(0, 2)"}, **settings) if life is ON_A_RAMP else jc.Plan(**settings)

    def figures(key):
        sample = jc.simulate(key, life, plan)
        return sample.failures, sample.duration, sample.time @ (sample.failed + sample.censored)

    ours = interpret(jax.jit(jax.vmap(figures)), jax.random.split(jax.random.key(0), TESTS))
    generator = np.random.default_rng(0)
    tests = [literal(generator, lives(generator)) for _ in range(TESTS)]
    theirs = np.transpose([(failed.sum(), left.max(), left.sum()) for left, failed in tests])
    for one, other in zip(ours, theirs, strict=True):
        assert stats.ks_2samp(one.round(9), other.round(9), method="asymp").pvalue > 1e-4
