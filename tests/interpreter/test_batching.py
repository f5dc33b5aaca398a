"""The interpreter's own batching against `jax.vmap`, and the hot spots that it hands to XLA."""

import logging

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxcens.backend.deferred import deferred, deferred_vmap
from jaxcens.backend.execution.hot_code import HotCode
from jaxcens.backend.interpreter.entry import interpret

SHARED, OWN = np.linspace(0.5, 2, 12).reshape(3, 4), np.random.default_rng(0).uniform(0.1, 3, (5, 3, 4))


def halved_below(bound, x):
    return lax.while_loop(lambda s: s[1] > bound, lambda s: (s[0] + 1, s[1] / 2), (0, x))


def running(shared, own):
    def turn(state, rows):
        count, total = state
        return (count + 1, total * rows[0].sum() + rows[1]), (total, count, rows[0])

    return lax.scan(turn, (0, shared[0]), (shared, own), reverse=True)


CASES = {
    "scalars and arrays": lambda a, x: jnp.where(x[0, 0] > 1, a * x[1, 1], 2.0) + x[:, :1] ** a[0, 0],
    "nothing of its own": lambda a, x: (a.sum(), 1.5),
    "axes": lambda a, x: [x.T[::-1, 1:].max(0), x.argmin(1), jnp.cumsum(x, 1), *jnp.split(x.ravel(), [5])],
    "joined": lambda a, x: [jnp.stack([a, x], 1), jnp.concatenate([x, a], 1), *jnp.unstack(x, axis=1)],
    "sorted together": lambda a, x: lax.sort(((x * 1e6).astype(int), a)),
    "by JAX's rules": lambda a, x: [a @ x.T, a[x.argmax(0), 1], jnp.pad(x, 1), a.at[1].add(x[0])],
    "lanes that stop apart": lambda a, x: halved_below(0.3, x[0, 0]),
    "a loop in an earlier vmap": lambda a, x: jax.vmap(halved_below)(x[0] / 9, a[0]),
    "a loop that widens late": lambda a, x: lax.fori_loop(0, 3, lambda _, s: (s[1], s[1] + x), (a, a)),
    "a scan": running,
    "a shared choice": lambda a, x: lax.cond(a[0, 0] > 0, lambda: (a, x), lambda: (x, a + 1)),
    "its own choice": lambda a, x: lax.cond(x[0, 0] > 1, lambda: a, lambda: x),
    "a derivative": lambda a, x: jax.grad(lambda x: jnp.sum(jax.nn.softplus(x * a)))(x),
    "keys": lambda a, x: jax.random.uniform(jax.random.fold_in(jax.random.key(1), x.argmax()), (2,)),
    "a deferred call": lambda a, x: deferred(jnp.multiply, a, a, x),
}


def assert_is_vmap(function, compiler=None):
    batched = jax.jit(lambda shared, own: deferred_vmap(jax.jit(function), shared, own))
    found, expected = (
        interpret(batched, SHARED, OWN, compiler=compiler),
        jax.vmap(function, (None, 0))(jnp.asarray(SHARED), OWN),
    )
    jax.tree.map(
        lambda x, y: np.testing.assert_allclose(x, np.asarray(y), 1e-13, strict=True), found, expected
    )


@pytest.mark.parametrize("name", CASES)
def test_it_is_vmap(name):
    assert_is_vmap(CASES[name])


def long_loop(shared, own):
    """It has a barrier on either side, so only the loop can be a hot spot."""
    return jnp.sort(lax.fori_loop(0, 40, lambda _, x: jnp.sin(x) * shared + 1, jnp.sort(own)))


@pytest.mark.parametrize("shortcuts", [True, False])
def test_a_loop_is_compiled_only_if_it_runs_often_enough(compilations, caplog, shortcuts):
    caplog.set_level(logging.INFO, "jaxcens")
    assert_is_vmap(long_loop, HotCode("a test", 10, shortcuts))
    assert "jit(hot_spot)" not in compilations
    assert_is_vmap(long_loop, HotCode("a test", 1e5, shortcuts))
    assert compilations.count("jit(hot_spot)") == 1
    assert caplog.messages == ["Compiling the inner loops of a test."]


def test_a_compiled_scan_keeps_its_axes(compilations):
    def longer(shared, own):
        return running(jnp.tile(shared, (30, 1)) / 5, jnp.sort(jnp.tile(own, (30, 1))))

    assert_is_vmap(longer, HotCode("a test", 1e5))
    assert "jit(hot_spot)" in compilations
