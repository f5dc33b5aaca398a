import numpy as np

import jaxcens as jc

EXPONENTIAL = {"family": "exponential", "truth": {"rate": 1}}
WEIBULL = {"family": "weibull", "truth": {"shape": 2, "scale": 1}}


def asked(lifetime=EXPONENTIAL, plans=None, replications=4000, priors=None, **measure):
    measure = {"intervals": []} | measure
    plans = plans or {"n": 20}
    return jc.Study(
        replications=replications, lifetime=lifetime, plans=plans, priors=priors or {}, measure=measure
    )


def row(results, **where):
    rows = results.summary
    for column, value in where.items():
        rows = rows[rows[column] == value]
    (found,) = rows.itertuples()
    return found


def assert_rate(found, expected):
    error = np.sqrt(expected * (1 - expected) / found.used)
    assert abs(found.value - expected) <= 4.5 * error
