import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jaxcens as jc
from tests.studies.examples import study

SCALES = np.geomspace(1e-12, 1e7, 3000)[:, None, None]


def lomax_profile(time):
    """The log-likelihood of complete samples (rows) at each scale, with the shape at its best."""
    count, total = time.shape[1], np.log1p(time / SCALES).sum(2)
    return count * np.log(count / total / SCALES[:, 0]) - total - count


def test_a_study_a_bootstrap_and_mle_take_the_highest_peak(pure, tmp_path):
    life, plan, count = jc.Lomax(0.5, 1.0), jc.Plan(n=4), 1500
    asked = study(
        replications=count,
        lifetime={"family": "lomax", "truth": life.parameters},
        plans=plan,
        measure={"targets": ["scale"], "intervals": []},
    )
    results = jc.run(asked, tmp_path, keep_replications=True)
    key = jax.random.wrap_key_data(
        np.frombuffer(bytes.fromhex(results.manifest["cells"][0]), ">u4").astype("u4")
    )
    samples = jax.vmap(lambda i: jc.simulate(jax.random.fold_in(key, i), life, plan))(jnp.arange(count))
    time = np.asarray(samples.time)
    profile, exponential = lomax_profile(time), 4 * np.log(4 / time.sum(1)) - 4
    highest = np.where(profile.max(0) > exponential, SCALES.ravel()[profile.argmax(0)], np.nan)
    np.testing.assert_allclose(results.replications().estimate, highest, rtol=0.01)

    fits = pure.jit(jax.vmap(lambda sample: jc.mle(jc.Lomax, sample)))(samples)
    np.testing.assert_allclose(fits.lifetime.scale, highest, rtol=0.01)
    peaks = (profile[1:-1] > profile[2:]) & (profile[1:-1] > profile[:-2]) & (SCALES[1:-1, 0] < 1e4)
    assert np.sum(peaks.sum(0) > 1) > 5
    assert fits.several_peaks[peaks.sum(0) > 1].mean() > 0.8
    assert any(f"several peaks in {fits.several_peaks.sum()} replications" in note for note in results.notes)

    # A bootstrap from the same key and lifetime draws the same samples.
    at_the_truth = jax.tree.map(lambda x: x[0], fits)
    object.__setattr__(at_the_truth, "model", life)
    refits = pure.bootstrap(key, at_the_truth, plan, count).refits
    np.testing.assert_allclose(refits.lifetime.scale, highest, rtol=0.01)


class AlphaPowerWeibull(jc.Family):
    alpha: jc.Positive
    shape: jc.Positive
    rate: jc.Positive

    def cdf(self, t):
        return (self.alpha ** (1 - jnp.exp(-self.rate * t**self.shape)) - 1) / (self.alpha - 1)


class MarshallOlkinWeibull(AlphaPowerWeibull):
    """As alpha nears 0, 1 − alpha rounds to 1, and the formula then seems to fit better than it can."""

    def cdf(self, t):
        tail = jnp.exp(-self.rate * t**self.shape)
        return 1 - self.alpha * tail / (1 - (1 - self.alpha) * tail)


def alpha_power_density(a, z):
    return np.log(a / np.expm1(a)) - a * np.expm1(-z) - z


def marshall_olkin_density(a, z):
    return a - z - 2 * np.log(np.exp(a - z) - np.expm1(-z))


@pytest.mark.extended
@pytest.mark.parametrize(
    ("family", "log_density"),
    [(AlphaPowerWeibull, alpha_power_density), (MarshallOlkinWeibull, marshall_olkin_density)],
    ids=["alpha power", "Marshall-Olkin"],
)
def test_scipy_finds_no_higher_peak_from_many_starts(family, log_density):
    lifetime = {"family": family, "truth": {"alpha": 2, "shape": 1.5, "rate": 1}}
    asked = study(replications=24, lifetime=lifetime, plans={"n": 32}, measure={"intervals": []})
    results, fits = jc.run(asked), [jc.replay(asked, 1, index) for index in range(24)]
    found = [fit for fit in fits if fit.status == "ok"]
    assert len(found) >= 20
    assert any(fit.mle.several_peaks for fit in found)
    mean = results.summary.query("target == 'shape' and measure == 'mean'").value.item()
    assert mean == pytest.approx(np.mean([fit.lifetime.shape for fit in found]), rel=1e-5)
    for fit in found:

        def loss(u, t=fit.sample.time):
            z = np.exp(u[2]) * t ** np.exp(u[1])
            return np.nan_to_num(-np.sum(log_density(u[0], z) + np.log(z / t) + u[1]), nan=1e9, neginf=1e9)

        starts = itertools.product((-6, -2, 0.7, 3, 8), (-0.2, 0.7), (-2, 1))
        with np.errstate(all="ignore"):
            assert min(optimize.minimize(loss, start).fun for start in starts) > -fit.log_likelihood - 1e-4


def test_a_cell_with_one_peak_is_not_surveyed_past_its_pilot(tmp_path):
    lifetime = {"family": "lomax", "truth": {"shape": 0.2, "scale": 1}}
    jc.run(
        study(replications=50, lifetime=lifetime, plans={"n": 30, "m": 20}, measure={"intervals": []}),
        tmp_path,
    )
    assert "several_peaks" not in next((tmp_path / "checkpoints").iterdir()).read_text()
