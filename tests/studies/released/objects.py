"""Studies that hold Python objects. An edit to these functions changes the bytecode that 0.1.0 recorded."""

import functools

import numpyro.distributions as dist

import jaxcens as jc


def median(life):
    return life.quantile(0.5)


def relative(estimate, truth):
    return (estimate / truth - 1) ** 2


def survival(life, t):
    return life.survival(t)


def functions():
    return jc.Study(
        seed=18,
        replications=1030,
        lifetime={"family": "exponential", "truth": {"rate": dist.Exponential(0.5)}},
        plans={"n": 12, "m": 8},
        priors={"rate": dist.Exponential(0.5)},
        measure={"targets": [median], "estimators": ["mle", relative], "intervals": []},
    )


def partial(t=1.0):
    return jc.Study(
        seed=19,
        replications=1030,
        lifetime={"family": "exponential", "truth": {"rate": 1}},
        plans={"n": 12, "m": 8},
        measure={"targets": [functools.partial(survival, t=t)], "intervals": []},
    )


def unordered():
    """0.1.0 listed a distribution's constants in an order that changed with the process: here 4, then 6."""
    return jc.Study(
        seed=20,
        replications=1030,
        lifetime={"family": "exponential", "truth": {"rate": dist.Gamma(6.0, 4.0)}},
        plans={"n": 12, "m": 8},
        measure={"intervals": []},
    )
