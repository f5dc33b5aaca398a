"""The interpreter against XLA, on every stage and every family."""

import jax
import numpy as np
import pytest

import jaxcens as jc
from jaxcens.backend.interpreter import graph
from jaxcens.backend.interpreter.entry import interpret
from jaxcens.families.catalogue import BUILT_IN
from jaxcens.inference.strategy import TailCheck
from jaxcens.lifetimes.identity import example
from jaxcens.studies.run.replication import replication
from jaxcens.studies.spec.cells import cells_of
from tests.studies.released.frechet import Frechet


@jax.jit
def replications(keys, *given):
    return jax.vmap(lambda key: replication(key, *given))(keys)


@pytest.fixture(autouse=True)
def nothing_is_left_to_jax(monkeypatch):
    monkeypatch.setattr(
        graph, "left_to_jax", lambda equation: pytest.fail(f"{equation.primitive} is not known")
    )


def assert_routes_agree(family, plan, measure, **changes):
    lifetime = {"family": family, "truth": example(family).parameters}
    priors = dict.fromkeys(family.domains, "gamma(3, 2)") | {"p": "beta(2, 2)"}
    (cell,) = cells_of(jc.Study(lifetime=lifetime, plans=plan, priors=priors, measure=measure))
    given = (
        jax.random.split(jax.random.key(0), 6),
        *cell.part(cell.wholes[0]).changed(**changes).arguments(),
    )
    interpreted, compiled = interpret(replications, *given), replications(*given)
    assert np.mean([result.status == 0 for result in compiled.results]) > 0.3
    for ours, xla in zip(jax.tree.leaves(interpreted), jax.tree.leaves(compiled), strict=True):
        # Newton's method stops within about 1e-7 of a peak, and rounding can move that by a step.
        np.testing.assert_allclose(ours, xla, rtol=1e-5)


@pytest.mark.parametrize(
    "family",
    [
        pytest.param(family, marks=[] if family in (jc.Weibull, Frechet) else pytest.mark.extended)
        for family in (*BUILT_IN.values(), Frechet)
    ],
    ids=lambda family: family.__name__,
)
def test_the_sample_and_the_fit_of_every_family(family):
    measure = {"targets": ["quantile(0.3)"], "intervals": ["wald-log"]}
    assert_routes_agree(family, {"n": 60, "m": 48, "removals": "even", "adapt_at": 1.0}, measure)


@pytest.mark.extended
@pytest.mark.parametrize(
    ("measure", "changes"),
    [
        ({"estimators": ["mps", "least-squares"], "intervals": ["profile"]}, {}),
        ({"estimators": ["bias-corrected"], "intervals": ["bootstrap-t"], "resamples": 30}, {}),
        ({"estimators": ["squared", "linex(1)"], "intervals": ["hpd"]}, {"tail_check": TailCheck.NOWHERE}),
        (
            {"estimators": ["entropy(1)", "absolute"], "intervals": ["hpd"]},
            {"tail_check": TailCheck.EVERYWHERE},
        ),
        ({"estimators": ["squared@lindley", "squared@tierney-kadane"]}, {}),
    ],
    ids=["fits", "resamples", "quick grid", "grid", "approximations"],
)
def test_every_other_stage(measure, changes):
    plan = {"n": 50, "m": 36, "removals": "binomial(0.1)"}
    assert_routes_agree(jc.Weibull, plan, {"targets": ["mean"]} | measure, **changes)


@pytest.mark.extended
@pytest.mark.parametrize(
    "family", [jc.Lomax, jc.Gamma, jc.LogNormal, Frechet], ids=lambda family: family.__name__
)
def test_the_other_stages_of_families_with_other_primitives(family):
    measure = {
        "targets": ["hazard(1)"],
        "estimators": ["mps", "squared"],
        "intervals": ["profile", "credible"],
    }
    assert_routes_agree(family, {"n": 30, "m": 20}, measure)
