"""A credible interval covers a truth that is drawn from the prior, at exactly its level."""

import pytest

import jaxcens as jc
from tests.families.declared import Laplace, Power
from tests.marks import some_extended
from tests.studies.examples import assert_near, figure

SCHEME = {"n": 15, "m": 10, "removals": "first"}
CASES = {
    "normal": ({"family": "normal"}, {"mu": "normal(-2, 3)", "sigma": "gamma(3, 2)"}, SCHEME),
    "laplace": ({"family": Laplace}, {"mu": "normal(-2, 3)", "b": "gamma(3, 2)"}, SCHEME),
    "pareto": ({"family": "pareto"}, {"shape": "gamma(3, 1)", "scale": "gamma(3, 1)"}, SCHEME),
    "power": ({"family": Power}, {"a": "gamma(3, 1)", "b": "gamma(3, 1)"}, SCHEME),
    "cure": (
        {"family": "exponential", "cure": True},
        {"rate": "gamma(4, 4)", "cured": "beta(2, 2)"},
        {"n": 20, "stop_at": 2},
    ),
    "mixture": (
        {"family": "exponential+exponential"},
        {"rate_1": "gamma(2, 1)", "rate_2": "gamma(2, 1)", "weight_1": "beta(2, 2)"},
        SCHEME,
    ),
    "ramp": (
        {"family": "exponential", "stress": {"v": "power(1)"}},
        {"rate": "gamma(3, 3)", "slope[v]": "normal(-1, 0.4)"},
        SCHEME | {"stress": {"v": "ramp(0.5, 2)"}},
    ),
}


@pytest.mark.parametrize(
    "name", some_extended(CASES, "normal", "laplace", "power", "cure", "mixture", "ramp")
)
def test_credible_intervals_cover(name):
    lifetime, priors, plan = CASES[name]
    measure = {"estimators": [], "intervals": ["credible"], "level": 0.8}
    results = jc.run(
        jc.Study(
            replications=400,
            lifetime=lifetime | {"truth": priors},
            plans=plan,
            priors=priors,
            measure=measure,
        )
    )
    for target in priors:
        assert_near(figure(results, target, "credible", "coverage"), 0.8, 0.4)
