"""Fits of samples, causes and stresses, against SciPy and closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import jaxcens as jc
from jaxcens.families.time_scale import time_scale
from tests.models.reference import Clock, log_likelihood
from tests.references import LIFETIMES

GENERATOR = np.random.default_rng(4)
TABLE = pd.DataFrame({"lot": np.repeat(["x", "y"], 40), "volts": np.tile([20, 35], 40)})
TABLE["time"] = np.minimum(
    GENERATOR.weibull(1.6, 80) * np.where(TABLE.lot == "x", 90, 60) * 20 / TABLE.volts, 95
)
TABLE["status"] = (TABLE.time < 95) * 1
TABLE["cause"] = np.where(TABLE.status, GENERATOR.choice(["wear", "shock", "?"], 80, p=[0.5, 0.35, 0.15]), "")
VOLTS = {"volts": ("power", 10)}
FITS = {
    "samples with causes": (jc.Weibull, {"by": "lot", "cause_column": "cause", "shared": ["shape"]}, {}),
    "causes under stress": (jc.LogNormal, {"cause_column": "cause", "shared": ["sigma"]}, VOLTS),
    "steps in two samples": (
        jc.LogLogistic,
        {
            "by": "lot",
            "shared": ["slope"],
            "steps": {"volts": {"x": "10, 20 at 40", "y": "15, 12 at 20, 30 at 50"}},
        },
        VOLTS,
    ),
}
HISTORIES = {"x": [(0, 10), (40, 20)], "y": [(0, 15), (20, 12), (50, 30)]}


def scipy_log_likelihood(family, options, laws, values):
    total = 0
    for (lot, volts), rows in TABLE.groupby(["lot", "volts"]):
        history = [(t, {"volts": x}) for t, x in (HISTORIES[lot] if "steps" in options else [(0, volts)])]
        causes = ["wear", "shock"] if "cause_column" in options else [""]
        clocks = {cause: Clock(family, values, (lot, cause), laws, history) for cause in causes}
        total += log_likelihood(rows if causes[0] else rows.assign(cause=""), clocks)
    return total


@pytest.mark.parametrize("name", FITS)
def test_a_fit_is_the_peak_of_the_likelihood_written_with_scipy(name):
    family, options, laws = FITS[name]
    stress = {name: f"{law}({use})" for name, (law, use) in laws.items()}
    unused = [x for x, key in (("lot", "by"), ("cause", "cause_column")) if key not in options]
    fit = jc.fit(TABLE.drop(columns=unused), family, stress=stress, intervals=[], **options).mle
    point, errors = np.array([fit.model.parameters[x] for x in fit.free]), np.sqrt(np.diag(fit.covariance))

    def height(shift):
        return scipy_log_likelihood(family, options, laws, dict(zip(fit.free, point + shift, strict=True)))

    assert height(0) == pytest.approx(fit.log_likelihood, abs=1e-9)
    for direction in GENERATOR.normal(size=(3, len(point))) * errors * 1e-3:
        up, down = height(direction), height(-direction)
        curvature = direction @ np.linalg.solve(fit.covariance, direction)
        assert abs(up - down) < 1e-3 * np.sqrt(curvature)
        assert 2 * height(0) - up - down == pytest.approx(curvature, rel=1e-3)


def test_exponential_samples_have_closed_forms():
    table = TABLE[["lot", "time", "status"]]
    failures, exposure = (table.groupby("lot")[column].sum() for column in ("status", "time"))
    rates = failures / exposure
    apart = jc.fit(
        table, "exponential", by="lot", targets=["outlasts(x, y)"], intervals=["wald-log", "profile"]
    )
    estimate, wald, profile = apart.rows
    assert estimate["estimate"] == pytest.approx(rates.y / rates.sum(), rel=1e-9)
    half = stats.norm.ppf(0.975) * np.sqrt((1 / failures).sum())
    assert wald["upper"] == pytest.approx(1 / (1 + rates.x / rates.y * np.exp(-half)), rel=1e-7)

    def deviance(chance):
        weights = pd.Series({"x": 1 - chance, "y": chance})
        return 2 * failures @ np.log(rates / (weights * failures.sum() / (weights @ exposure)))

    assert [deviance(profile[end]) for end in ("lower", "upper")] == pytest.approx([3.841459] * 2, rel=1e-4)
    (test,) = jc.fit(table, "exponential", by="lot", shared="rate").tests
    assert (test["df"], test["p_value"]) == (1, pytest.approx(stats.chi2.sf(deviance(0.5), 1), rel=1e-7))


def test_twelve_parameters_of_very_different_sizes():
    sizes = np.logspace(-5, 5, 10)
    covariates = GENERATOR.normal(size=(200, 10)) * sizes
    log_time = 3 + covariates @ (0.4 / sizes) + GENERATOR.normal(size=200)
    table = pd.DataFrame(covariates, columns=[f"x{i}" for i in range(10)]).assign(time=np.exp(log_time))
    fit = jc.fit(table, "lognormal", stress=dict.fromkeys(table.columns[:10], "linear(0)"), intervals=[])
    design = np.column_stack([np.ones(200), covariates / sizes])
    solution, (squares,), *_ = np.linalg.lstsq(design, log_time)
    errors = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * squares / 200)
    found = fit.summary.query("target != 'sigma'")
    np.testing.assert_allclose(found.estimate * [1, *sizes], solution, rtol=1e-6)
    np.testing.assert_allclose(found.std_error * [1, *sizes], errors, rtol=1e-6)


def test_the_bootstrap_replays_each_samples_own_plan():
    table = pd.DataFrame(
        {"lot": [*"xxxyyyyyy"], "time": [1, 2, 4, 1, 2, 3, 5, 6, 9.0], "removed": [2] + [0] * 8}
    )
    result = jc.fit(table, "exponential", by="lot", intervals=["percentile"], resamples=4000)
    for row in result.summary.query("method == 'percentile'").itertuples():
        failures, rate = {"rate[x]": (3, 3 / 9), "rate[y]": (6, 6 / 26)}[row.target]
        tails = stats.gamma(failures).sf(failures * rate / np.array([row.lower, row.upper]))
        np.testing.assert_allclose(tails, [0.025, 0.975], atol=4 * np.sqrt(0.025 / 4000))


IDLE = pd.DataFrame({"time": [0.6, 1.1, 1.9, 2.4, 3.8, 3, 5], "status": [1] * 5 + [0] * 2})


def weibull_peak(times, survivors=()):
    def minus(u):
        life = stats.weibull_min(np.exp(u[0]), scale=np.exp(u[1]))
        return -life.logpdf(times).sum() - life.logsf(survivors).sum()

    return np.exp(optimize.minimize(minus, [0, 0], tol=1e-10).x)


@pytest.mark.parametrize(
    ("columns", "options", "standing", "named"),
    [
        ({"lot": [*"xxxxxyy"]}, {"by": "lot"}, ["shape[x]", "scale[x]"], "the sample y has no failures"),
        ({"lot": [*"xxxxxyy"]}, {"by": "lot", "shared": "shape"}, ["shape", "scale[x]"], "the sample y has"),
        ({"v": [3] * 5 + [2] * 2}, {"stress": {"v": "power(1)"}}, ["shape"], "at the level v = 2"),
        ({"v": [3] * 5 + [2] * 2}, {"stress": {"v": "power(3)"}}, ["shape", "scale"], "at the level v = 2"),
    ],
)
def test_a_part_without_failures_is_named_and_the_rest_stands(columns, options, standing, named):
    result = jc.fit(IDLE.assign(**columns), "weibull", **options)
    fitted = result.summary.query("method == 'mle' and status == 'ok'")
    assert (result.status, fitted.target.tolist()) == ("no_finite_mle", standing)
    np.testing.assert_allclose(fitted.estimate, weibull_peak(IDLE.time[:5])[: len(standing)], rtol=1e-5)
    assert np.isnan(result.log_likelihood) and named in " ".join(result.notes)


def test_a_last_step_without_failures_leaves_the_first_ones_rate_and_its_profile():
    options = {"stress": {"v": "linear(0)"}, "steps": {"v": "0, 1 at 4"}, "intervals": ["profile"]}
    result = jc.fit(IDLE, "exponential", **options)
    rate, interval, slope, _ = result.rows
    assert rate["estimate"] == pytest.approx(5 / 16.8) and slope["status"] == "no_finite_mle"
    ratio = interval["upper"] / rate["estimate"]
    assert 10 * (ratio - 1 - np.log(ratio)) == pytest.approx(3.841459, rel=1e-4)
    assert "no failures in the step v = 1" in " ".join(result.notes)


@pytest.mark.parametrize(("pooled", "status"), [(False, "ok"), (True, "no_finite_mle")])
def test_a_sample_is_resampled_unless_it_is_drawn_with_one_that_has_no_fit(pooled, status):
    table, options = IDLE.assign(lot=[*"xxxxxyy"]), {"intervals": ["percentile"], "resamples": 50}
    result = jc.fit(table, "exponential", by="lot", plan={"pooled": pooled}, **options)
    assert result.summary.status.tolist() == ["ok", status, "no_finite_mle", "no_finite_mle"]


def test_a_function_takes_the_status_of_what_it_reads():
    def of_x(life):
        return life["x"].mean()

    def of_y(life):
        return life["y"].hazard_reached_by(1.0)

    result = jc.fit(
        IDLE.assign(lot=[*"xxxxxyy"]), "exponential", by="lot", targets=[of_x, of_y], intervals=[]
    )
    assert result.summary.status.tolist() == ["ok", "no_finite_mle"]


@pytest.mark.parametrize(
    ("columns", "options", "complaint"),
    [
        ({"v": 3}, {"stress": {"v": "power(1)"}}, "only one level of v"),
        ({}, {"stress": {"v": "power(1)"}, "steps": {"v": "2, 3 at 9"}}, "only one level of v"),
        ({"v": [2, 3] * 3 + [2]}, {"stress": {"v": "power(1)"}, "by": "v"}, "its own time scale"),
        (
            {"v": [2, 3] * 3 + [2], "w": [5, 1] * 3 + [5]},
            {"stress": dict.fromkeys("vw", "power(1)")},
            "in step",
        ),
        ({"v": [0, 3] * 3 + [2]}, {"stress": {"v": "power(1)"}}, "v must be above 0"),
        ({"mode": ["?"] * 5 + [""] * 2}, {"cause_column": "mode"}, "No failure has a known cause"),
        ({"mode": [*"ababa", "b", ""]}, {"cause_column": "mode"}, "Row 6.*nothing failed"),
        ({"lot": [*"xyxyxy", ""]}, {"by": "lot"}, "Row 7.*missing label"),
        ({}, {"shared": "shape"}, "needs samples or causes"),
        ({}, {"steps": {"v": "1, 2 at 3"}}, "has no law"),
        ({"lot": [*"xyxyxyx"]}, {"by": "lot", "targets": ["mean"]}, r"Name one, as in mean\[x\]"),
        ({"lot": [*"xyxyxyx"]}, {"by": "lot", "targets": ["mean[x][y]"]}, "too many labels"),
        ({"lot": [*"xyxyxyx"]}, {"by": "lot", "targets": ["outlasts(x, z)"]}, "two different samples"),
        ({"lot": [*"xyxyxyx"]}, {"by": "lot", "estimators": ["umvu"]}, "one family in one sample"),
    ],
)
def test_what_cannot_be_identified_or_read_is_refused(columns, options, complaint, compilations):
    with pytest.raises(jc.InputError, match=complaint):
        jc.fit(IDLE.assign(**columns), "weibull", **options)
    assert not compilations


class Frechet(jc.Family):
    shape: jc.Positive
    scale: jc.Positive

    def cdf(self, t):
        return jnp.exp(-((self.scale / t) ** self.shape))


def chance(first, second):
    breaks = second.cdf(first.ppf([0.001, 0.5, 0.999]))
    return integrate.quad(lambda u: first.sf(second.ppf(u)), 0, 1, points=breaks, epsabs=1e-11)[0]


@pytest.mark.parametrize(
    ("x", "y", "exact"),
    [
        (jc.LogNormal(0, 0.02), jc.LogNormal(0.1, 1), stats.norm.cdf(-0.1 / np.hypot(0.02, 1))),
        (jc.LogNormal(-5, 0.5), jc.LogNormal(0.1, 1), stats.norm.cdf(-5.1 / np.hypot(0.5, 1))),
        (
            Frechet(2.5, 2),
            jc.Weibull(9, 3),
            chance(stats.invweibull(2.5, scale=2), stats.weibull_min(9, scale=3)),
        ),
        (jc.Lomax(0.3, 1), jc.Lomax(0.1, 1), 0.25),
        # Some units of both never fail, and then neither outlasts the other.
        (jc.Gompertz(-1, 1), jc.Gompertz(-1, 2), 2 / 3 * -np.expm1(-3)),
    ],
)
def test_one_lifetime_outlasts_another_as_often_as_it_should(pure, x, y, exact):
    model = jc.model({"x": type(x), "y": type(y)}, samples=["x", "y"])
    life = model(**{f"{k}[{label}]": v for label, z in (("x", x), ("y", y)) for k, v in z.parameters.items()})
    value, slopes = pure.jit(jax.value_and_grad(lambda life: life.outlasts("x", "y")))(life)
    assert value == pytest.approx(exact, rel=1e-6) and np.isfinite(jax.tree.leaves(slopes)).all()


def test_a_units_whole_life_is_the_first_of_its_causes(pure):
    life = jc.model(jc.Weibull, causes=[*"abc"], shared=["shape"])(shape=2, scale={"a": 1, "b": 2, "c": 4})
    whole = stats.weibull_min(2, scale=(1 + 1 / 4 + 1 / 16) ** -0.5)
    found = pure.jit(lambda x: [x.share("b"), x.quantile(0.3), x.mean(), x.density(0.7), x["c"].survival(4)])(
        life
    )
    np.testing.assert_allclose(
        found, [4 / 21, whole.ppf(0.3), whole.mean(), whole.pdf(0.7), np.exp(-1)], rtol=1e-7
    )


def test_an_estimate_is_differentiable_in_the_truth(pure):
    model = jc.model(jc.Weibull, stress={"v": "linear(0)"})
    plans = jc.Plans({"a": {"stress": {"v": 1}}, "b": {"stress": {"v": 2}}}, n=8, m=6)

    def estimates(life):
        return jc.mle(model, jc.simulate(jax.random.key(0), life, plans)).model.parameters["slope[v]"]

    # Under Type-II censoring the slope's estimate is the true slope plus noise that only the shape scales.
    slopes = pure.jit(jax.grad(estimates))(model(shape=2.0, scale=5.0, slope=-1.0)).parameters
    assert (slopes["slope[v]"], slopes["scale"]) == pytest.approx((1, 0), abs=1e-6)


def test_the_pure_functions_take_labels_and_refuse_what_needs_one_sample():
    model = jc.model(jc.Weibull, samples=["x", "y"])
    life = model(shape=1, scale={"x": 2, "y": 3}).replace(scale=5, shape={"y": 4})
    assert (life["x"], life["y"]) == (jc.Weibull(1, 5), jc.Weibull(4, 5))
    samples = jc.Samples(dict.fromkeys("xy", jc.Sample([1.0, 2.0], [1, 1], [0, 0])))
    for refused in (lambda: jc.kaplan_meier(samples), lambda: jc.mps(jc.Weibull, samples)):
        with pytest.raises(jc.InputError, match="takes one sample"):
            refused()
    with pytest.raises(jc.InputError, match="the same labels"):
        jc.mle(model, samples["x"])


def test_the_parameter_that_rescales_time_is_found():
    found = {type(life).__name__: time_scale(type(life)) for life in LIFETIMES}
    named = {
        "Exponential": "rate",
        "ExpExponential": "rate",
        "Gamma": "rate",
        "LogNormal": "mu",
        "Gompertz": None,
    }
    assert found == dict.fromkeys(found, "scale") | named and time_scale(Frechet) == "scale"
