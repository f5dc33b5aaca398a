"""A user's method may use all of JAX, on the interpreter and on the vectoriser."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxcens as jc
from tests.studies.examples import assert_same_study, figure, study

TIMES = np.array([3.1, 5.8, 7.4, 9.9, 12.6])
# A function of the times, and its value for `TIMES`.
USES = {
    "apply": (lambda t: t.at[1].apply(jnp.square).sum(), 38.8 - 5.8 + 5.8**2),
    "multiply": (lambda t: t.at[2].multiply(3.0).sum(), 38.8 + 14.8),
    "power": (lambda t: t.at[0].power(2).sum(), 38.8 - 3.1 + 3.1**2),
    "min": (lambda t: t.at[jnp.argmax(t)].min(1.0).sum(), 38.8 - 11.6),
    "clipped": (lambda t: t[:3].at[jnp.argmax(t)].set(0.0, mode="clip").sum(), 8.9),
    "dropped": (lambda t: t[:3].at[jnp.argmax(t)].add(9.0, mode="drop").sum(), 16.3),
    "filled": (lambda t: t[:3].at[jnp.argmax(t)].get(mode="fill", fill_value=7.0), 7.0),
    "rounded": (lambda t: lax.round(jnp.floor(t[1]) / 2, lax.RoundingMethod.AWAY_FROM_ZERO), 3.0),
    "narrowed": (lambda t: lax.reduce_precision(t[0], 5, 2), 3.0),
    "window": (lambda t: lax.reduce_window(t[:5], 0.0, lax.add, (2,), (2,), "VALID").max(), 17.3),
    "sorted": (lambda t: jnp.sort(t, descending=True)[1], 9.9),
    "top": (lambda t: lax.top_k(t, 2)[0].sum(), 22.5),
}


def estimator_of(name):
    def used(test, target):
        return USES[name][0](jnp.where(test.sample.failed > 0, test.sample.time, 0))

    used.__name__ = name
    return jc.estimator(used)


ESTIMATORS = list(map(estimator_of, USES))


def test_the_interpreter_gives_their_values():
    found = jc.fit(TIMES, "exponential", estimators=ESTIMATORS, intervals=[]).summary
    np.testing.assert_allclose(found.estimate, [value for _, value in USES.values()])


def test_the_vectoriser_gives_what_jax_gives(all_compiled):
    asked = study(replications=300, plans={"n": 5}, measure={"estimators": ESTIMATORS, "intervals": []})
    fast = jc.run(asked)
    assert fast.manifest["checked"]["plain_cells"] == []
    assert_same_study(fast, jc.run(asked, plain=True))


@pytest.mark.parametrize(
    ("draw", "mean", "deviation"),
    [
        (lambda key: jax.random.poisson(key, 4.0), 4, 2),
        (lambda key: jax.random.binomial(key, 16, 0.5), 8, 2),
        pytest.param(lambda key: jax.random.beta(key, 1.0, 1.0), 0.5, 12**-0.5, marks=pytest.mark.extended),
    ],
)
def test_the_key_draws_from_any_distribution(draw, mean, deviation):
    @jc.estimator
    def drawn(test, target):
        return 1.0 * draw(test.key)

    found = jc.run(study(replications=400, plans={"n": 5}, measure={"estimators": [drawn], "intervals": []}))
    assert figure(found, "rate", "drawn", "mean").value == pytest.approx(mean, abs=4 * deviation / 20)
