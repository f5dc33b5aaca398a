"""A study's first pass over a posterior, which looks at the tails only if it must."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special, stats

import jaxcens as jc
from jaxcens.inference.strategy import TailCheck
from jaxcens.studies.spec.cells import cells_of
from tests.studies.examples import run


def weibull_study(prior="gamma(3, 2)", m=12, **measure):
    return jc.Study(
        replications=4,
        lifetime={"family": "weibull", "truth": {"shape": 1.5, "scale": 2}},
        plans={"n": 20, "m": m},
        priors={"shape": prior, "scale": "gamma(3, 2)"},
        measure={"estimators": ["squared"], "intervals": ["hpd"]} | measure,
    )


@pytest.mark.parametrize(
    ("changes", "tail_check"),
    [
        ({}, TailCheck.NOWHERE),
        ({"estimators": ["linex(-1)", "entropy(2)", "absolute", "balanced(0.5)"]}, TailCheck.NOWHERE),
        ({"estimators": ["linex(-3)"]}, TailCheck.AT_THE_ENDS),
        ({"estimators": ["entropy(4)"]}, TailCheck.AT_THE_ENDS),
        ({"targets": ["mean"]}, TailCheck.AT_THE_ENDS),
        ({"prior": "gamma(0, 0)"}, TailCheck.AT_THE_ENDS),
        ({"prior": "uniform(1, 3)"}, TailCheck.EVERYWHERE),
        ({"m": 4}, TailCheck.EVERYWHERE),
    ],
    ids=str,
)
def test_the_tails_are_skipped_only_where_the_priors_keep_everything_finite(changes, tail_check):
    assert cells_of(weibull_study(**changes))[0].analyses[0].strategy.tail_check == tail_check


def test_only_the_prior_set_that_needs_the_rays_follows_them():
    proper = {"shape": "gamma(3, 2)", "scale": "gamma(3, 2)"}
    asked = weibull_study().replace(priors={"vague": proper | {"shape": "gamma(0, 0)"}, "informed": proper})
    strategy = cells_of(asked)[0].analyses[0].strategy
    assert list(map(strategy.tail_check_under, ("vague", "informed"))) == [
        TailCheck.AT_THE_ENDS,
        TailCheck.NOWHERE,
    ]


def test_the_rays_beside_a_quick_grid_show_an_infinite_expectation():
    # The mean life grows as Γ(1 + 1/shape), and the posterior falls only as a power towards a shape of 0.
    counts = jc.run(weibull_study(targets=["shape", "mean"], intervals=[])).statuses
    assert (counts.ok.tolist(), counts.undefined.tolist()) == ([4, 0], [0, 4])


def test_it_agrees_with_a_dense_grid(tmp_path):
    asked = weibull_study(targets=["shape"])
    run(asked, tmp_path, keep_replications=True)
    kept = jc.load(tmp_path).replications().set_index(["method", "replication"])
    shape, scale = np.linspace(0.01, 8, 4000), np.geomspace(0.1, 60, 600)[:, None]
    for number in range(4):
        sample = jc.replay(asked, 1, number).sample
        exposure = (sample.failed + sample.censored) @ sample.time[:, None] ** shape / scale**shape
        log_hazards = 12 * (np.log(shape) - shape * np.log(scale)) + (shape - 1) * np.log(sample.time).sum()
        log_priors = stats.gamma(3, scale=0.5).logpdf(shape) + stats.gamma(4, scale=0.5).logpdf(scale)
        mass = special.softmax(log_hazards - exposure + log_priors).sum(0)
        assert kept.estimate["squared", number] == pytest.approx(mass @ shape, rel=1e-7)

        def ends(below, mass=mass):
            return np.interp([below, below + 0.95], np.cumsum(mass) - mass / 2, shape)

        best = optimize.minimize_scalar(lambda below: np.diff(ends(below))[0], bounds=(0, 0.05)).x
        np.testing.assert_allclose(
            kept.loc["hpd", number][["lower", "upper"]].tolist(), ends(best), atol=3e-3
        )


class Lindley(jc.Family):
    rate: jc.Positive

    def cdf(self, t):
        return 1 - (1 + self.rate * t / (1 + self.rate)) * jnp.exp(-self.rate * t)


@pytest.mark.parametrize(
    ("prior", "tail_check"),
    [pytest.param((3, 2), TailCheck.NOWHERE, marks=pytest.mark.extended), ((0, 0), TailCheck.AT_THE_ENDS)],
    ids=str,
)
def test_with_one_parameter_it_agrees_with_a_dense_grid(tmp_path, prior, tail_check):
    asked = jc.Study(
        replications=3,
        lifetime={"family": Lindley, "truth": {"rate": 0.5}},
        plans={"n": 12},
        priors={"rate": f"gamma{prior}"},
        measure={"targets": ["mean"], "estimators": ["squared", "absolute"], "intervals": []},
    )
    assert cells_of(asked)[0].analyses[0].strategy.tail_check == tail_check
    run(asked, tmp_path, keep_replications=True)
    kept = jc.load(tmp_path).replications().set_index(["method", "replication"]).estimate
    rate = np.geomspace(20, 0.005, 20_000)
    mean = (rate + 2) / (rate * (rate + 1))
    for number in range(3):
        total = jc.replay(asked.replace(measure={"intervals": []}), 1, number).sample.time.sum()
        mass = special.softmax(
            (24 + prior[0]) * np.log(rate) - 12 * np.log1p(rate) - (total + prior[1]) * rate
        )
        assert kept["squared", number] == pytest.approx(mass @ mean, rel=1e-7)
        assert kept["absolute", number] == pytest.approx(
            np.interp(0.5, np.cumsum(mass) - mass / 2, mean), rel=1e-4
        )


def test_the_ends_of_the_tails_show_an_infinite_expectation():
    # With 12 failures and this prior, the density falls as shape^11 towards zero, and as exp(-c·shape) above.
    asked = jc.Study(
        replications=20,
        lifetime={"family": "burr-x", "truth": {"shape": 0.8, "scale": 1}, "known": ["scale"]},
        plans={"n": 12},
        priors={"shape": "gamma(0, 0)"},
        measure={"estimators": ["entropy(2)", "entropy(12)", "linex(-200)"], "intervals": []},
    )
    assert cells_of(asked)[0].analyses[0].strategy.tail_check == TailCheck.AT_THE_ENDS
    counts = jc.run(asked).statuses
    assert (counts.ok.tolist(), counts.undefined.tolist()) == ([20, 0, 0], [0, 20, 20])


class Heavy(jc.Family):
    shape: jc.Positive

    def cumulative_hazard(self, t):
        return self.shape * jnp.log1p(t)


def test_the_median_of_a_mean_life_with_a_heavy_tail(tmp_path):
    asked = jc.Study(
        replications=2,
        lifetime={"family": Heavy, "truth": {"shape": 1.3}},
        plans={"n": 1000},
        priors={"shape": "gamma(3, 2)"},
        measure={"targets": ["mean"], "estimators": ["absolute"], "intervals": []},
    )
    run(asked, tmp_path, keep_replications=True)
    for number, found in enumerate(jc.load(tmp_path).replications().estimate):
        time = jc.replay(asked.replace(measure={"intervals": []}), 1, number).sample.time
        shape = stats.gamma(1003, scale=1 / (2 + np.log1p(time).sum())).median()
        assert found == pytest.approx(1 / (shape - 1), rel=1e-3)
