"""A number that does not exist gets a status or a refusal, where arithmetic would give a plausible one."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxcens as jc

SHARES = (np.arange(40) + 0.5) / 40
INDICES = {
    "ratio": lambda life: (life.mean() - 2) / life.standard_deviation(),
    "reciprocal": lambda life: 1 / life.standard_deviation() ** 2,
    "capped": lambda life: jnp.minimum(life.standard_deviation(), 50.0),
    "jitted": jax.jit(lambda life: life.survival(life.standard_deviation())),
}


@pytest.mark.parametrize("name", INDICES)
def test_a_target_that_reads_an_infinite_deviation(name):
    def index(life):
        return INDICES[name](life)

    heavy, light = (
        jc.fit(stats.fisk(c, scale=10).ppf(SHARES), "loglogistic", targets=[index]) for c in (1.5, 6)
    )
    assert set(heavy.summary.status) == {"undefined"}
    assert light.status == "ok"


def test_a_target_that_reads_only_a_finite_mean():
    def inverse(life):
        return 1 / life.mean()

    fit = jc.fit(stats.fisk(1.5, scale=10).ppf(SHARES), "loglogistic", targets=[inverse], intervals=[])
    expected = 1 / stats.fisk(fit.lifetime.shape, scale=fit.lifetime.scale).mean()
    assert fit.rows[0]["estimate"] == pytest.approx(expected)


class Uniform(jc.Family):
    end: jc.Positive

    def cdf(self, t):
        return t / self.end


class Triangular(jc.Family):
    end: jc.Positive

    def survival(self, t):
        return 1 - (t / self.end) ** 2


@pytest.mark.parametrize("family", [Uniform, Triangular])
def test_a_peak_at_the_end_of_the_support_has_no_standard_error(family):
    fit = jc.fit([0.7, 1.9, 2.6, 3.3, 4.1], family, intervals=["wald", "wald-log"])
    assert list(fit.summary.status) == ["ok", "undefined", "undefined"]
    assert fit.lifetime.end == pytest.approx(4.1, rel=1e-5)
    assert np.isnan(fit.rows[0]["std_error"])
    assert any("ends at the last failure" in note for note in fit.notes)


def test_censored_units_move_that_peak_inside():
    fit = jc.fit([0.7, 1.9, 2.6], Uniform, plan={"removals": "0, 0, 3"})
    assert fit.status == "ok"
    assert fit.lifetime.end == pytest.approx(2.6 * 6 / 3)


def test_a_variance_that_underflows_is_no_certainty(pure):
    with jax.enable_x64(False):
        sample = jc.Sample(1e-22 * stats.weibull_min(2).ppf(SHARES), np.ones(40), np.zeros(40))
        found = pure.jit(lambda sample: jc.wald_interval(jc.mle(jc.Weibull, sample), "scale"))(sample)
    assert found.status != jc.Status.OK


class NeverRemoves(jc.Binomial):
    def draw(self, *arguments, **keys):
        return jc.Binomial.draw(jc.Binomial(1e-12), *arguments, **keys)


class Renamed(jc.Binomial):
    pass


def test_a_changed_removal_law_is_not_replaced_by_its_parent():
    def study(law):
        lifetime = {"family": "exponential", "truth": {"rate": 1}}
        return jc.Study(replications=50, lifetime=lifetime, plans=[jc.Plan(n=8, m=3, removals=law(0.3))])

    with pytest.raises(jc.InputError, match="NeverRemoves changes Binomial"):
        jc.run(study(NeverRemoves))
    assert jc.run(study(Renamed)).summary.equals(jc.run(study(jc.Binomial)).summary)
