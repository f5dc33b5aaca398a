"""The product of spacings and least squares, for samples, causes and stresses."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxcens as jc

GENERATOR = np.random.default_rng(4)
LEVELS = np.repeat([30.0, 40.0, 50.0], 9)
TIMES = GENERATOR.weibull(2, 27) * (LEVELS / 20) ** -1.5
TABLE = pd.DataFrame({"time": TIMES, "volts": LEVELS})


def spacings(cdfs):
    return sum(np.log(np.diff([0, *np.sort(each), 1])).sum() for each in cdfs)


def closeness(cdfs):
    return -sum(np.sum((np.sort(x) - np.arange(1, len(x) + 1) / (len(x) + 1)) ** 2) for x in cdfs)


def best(criterion, cdfs):
    found = optimize.minimize(
        lambda u: -criterion(cdfs(*u)),
        [0.5, 0, -1],
        method="Nelder-Mead",
        tol=1e-11,
        options={"maxfev": 9999},
    )
    return found.x


@pytest.mark.parametrize(("method", "criterion"), [("mps", spacings), ("least-squares", closeness)])
def test_each_level_of_stress_is_its_own_sequence(method, criterion):
    def cdfs(log_shape, log_scale, slope):
        every = stats.weibull_min.cdf(
            TIMES, np.exp(log_shape), scale=np.exp(log_scale) * (LEVELS / 20) ** slope
        )
        return every.reshape(3, 9)

    rows = jc.fit(TABLE, "weibull", stress={"volts": "power(20)"}, estimators=method).summary
    log_shape, log_scale, slope = best(criterion, cdfs)
    np.testing.assert_allclose(rows.estimate, [np.exp(log_shape), np.exp(log_scale), slope], rtol=1e-5)
    assert (rows.std_error > 0).all()


@pytest.mark.parametrize("method", ["mps", "least-squares"])
def test_components_that_share_nothing_are_plain_fits(method):
    causes = np.array([*"ab"] * 14)[:27]
    rows = jc.fit(
        pd.DataFrame({"time": TIMES, "mode": causes}), "weibull", cause_column="mode", estimators=method
    ).summary
    order = np.argsort(TIMES)
    for cause in "ab":
        is_own = causes[order] == cause
        alone = jc.fit(
            jc.Sample(TIMES[order], 1.0 * is_own, 1.0 - is_own), "weibull", estimators=method
        ).summary
        own = rows[rows.target.str.endswith(f"[{cause}]")]
        np.testing.assert_allclose(
            own[["estimate", "std_error"]], alone[["estimate", "std_error"]], rtol=1e-6
        )


def test_the_pure_function_takes_a_model_in_any_order(pure):
    sample = jc.Sample(TIMES, np.ones(27), np.zeros(27))
    plain, model = (pure.mps(family, sample) for family in (jc.Weibull, jc.model(jc.Weibull)))
    np.testing.assert_allclose(*(jax.tree.leaves(fit.lifetime) for fit in (model, plain)), rtol=1e-7)
    mixed = pure.mps(
        jc.model(jc.Weibull, stress={"volts": "power(20)"}), jc.Samples(sample, stress={"volts": LEVELS})
    )
    assert mixed.status == jc.Status.UNDEFINED


def test_a_level_with_no_failures_and_masked_causes():
    survivors = pd.DataFrame({"time": [0.05] * 5, "volts": 25.0, "status": 0})
    table = pd.concat([TABLE.assign(status=1), survivors])
    assert (
        jc.fit(table, "weibull", stress={"volts": "power(20)"}, estimators=["mps", "least-squares"]).status
        == "ok"
    )
    with pytest.raises(jc.InputError, match="cannot take masked causes"):
        jc.fit(
            pd.DataFrame({"time": TIMES, "mode": [*"ab?"] * 9}),
            "weibull",
            cause_column="mode",
            estimators="mps",
        )
