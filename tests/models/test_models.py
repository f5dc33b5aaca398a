"""Inference needs nothing of a model but its abstract methods."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import jaxcens as jc
from jaxcens.models import catalogue
from jaxcens.models.model import Model

REMOVED, REMOVABLE = [3, 0, 4, 1, 0, 0], [12, 9, 9, 5, 4, 0]
SAMPLE = jc.Sample(np.arange(1.0, 7), [1] * 6, [3, 0, 4, 1, 0, 4], REMOVED, REMOVABLE)


class BareBinomial(Model):
    """The removal model again, with none of its closed forms."""

    def observe(self, sample):
        return sample.removed.sum(0), (sample.removable - sample.removed).sum(0)

    def log_likelihood(self, at, data):
        return data[0] * jnp.log(at.p) + data[1] * jnp.log1p(-at.p)

    def guess(self, known, data):
        return {"p": jnp.full_like(data[0], 0.5)}

    def events(self, data):
        return sum(data)

    def part_of(self, experiment):
        return experiment.plan.removals

    def placed_in(self, experiment, at):
        return catalogue.RemovalChance(self.kind).placed_in(experiment, at)


def test_a_bare_model_gets_every_kind_of_inference(monkeypatch):
    request = {"targets": ["p"], "priors": {"p": "beta(2, 3)"}, "engine": "quadrature"}
    request |= {"estimators": ["mle", "squared", "bootstrap"], "intervals": ["wald", "profile"]}
    request |= {"plan": {"removals": "binomial"}, "resamples": 50}
    closed = jc.fit(SAMPLE, "exponential", **request).summary.set_index("method")
    monkeypatch.setitem(catalogue.MODELS, jc.Binomial, BareBinomial)
    rows = jc.fit(SAMPLE, "exponential", **request).summary.set_index("method")
    p = 8 / 39
    assert rows.estimate["mle"] == pytest.approx(p)
    assert rows.upper["wald"] == pytest.approx(p + 1.959964 * (p * (1 - p) / 39) ** 0.5)
    assert rows.estimate["squared"] == pytest.approx(10 / 44)
    assert rows.estimate["bootstrap"] == pytest.approx(closed.estimate["bootstrap"])

    def deviance(x):
        return 2 * (stats.binom.logpmf(8, 39, p) - stats.binom.logpmf(8, 39, x)) - stats.chi2(1).ppf(0.95)

    assert rows.upper["profile"] == pytest.approx(optimize.brentq(deviance, p, 0.9), rel=1e-5)


def test_the_removal_probability_takes_the_lifetimes_route():
    assert jc.mle(jc.Binomial, SAMPLE).model.p == pytest.approx(8 / 39)
    posterior = jc.posterior(
        jax.random.key(0), jc.Binomial, SAMPLE, {"p": "uniform(0.1, 0.3)"}, engine="gibbs"
    )
    first, total = (integrate.quad(lambda x, k=k: x ** (8 + k) * (1 - x) ** 31, 0.1, 0.3)[0] for k in (1, 0))
    assert jc.bayes_estimate(posterior, "p").value == pytest.approx(first / total, rel=1e-6)
