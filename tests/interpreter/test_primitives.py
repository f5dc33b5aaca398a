"""The interpreter against XLA, on small programs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from hypothesis.extra.numpy import arrays
from jax import lax
from jax.scipy import special

from jaxcens.backend.deferred import deferred
from jaxcens.backend.interpreter.entry import interpret

AWKWARD = np.array([[-np.inf, -2.5, -0.0, 0.5], [1.5, 3e9, np.inf, np.nan], [7.0, -7.0, 2.0, 1e-3]])
PLACES = np.array([[2, -1, 9, 0], [1, 1, 3, -7], [0, 2, 4, 1]])


def assert_same(function, *arguments):
    jitted = jax.jit(function)
    for ours, xla in zip(
        *map(jax.tree.leaves, (interpret(jitted, *arguments), jitted(*arguments))), strict=True
    ):
        assert (ours.shape, ours.dtype) == (xla.shape, xla.dtype)
        np.testing.assert_allclose(ours, xla, rtol=2e-5 if ours.dtype == np.float32 else 1e-12)


def arithmetic(x, i):
    one = [
        jnp.exp,
        jnp.expm1,
        jnp.log,
        jnp.log1p,
        jnp.sqrt,
        lax.rsqrt,
        jnp.sign,
        jnp.floor,
        jnp.ceil,
        jnp.round,
    ]
    one += [jax.nn.sigmoid, jnp.tanh, jnp.arcsinh, special.erf, special.erfc, special.ndtri, jnp.isfinite]
    # Off the zeros of log Γ, where XLA's value is only rounding.
    small = jnp.clip(jnp.nan_to_num(x), 0.1, 9) + 0.125
    return (
        [f(x) for f in one],
        [f(small) for f in (special.gammaln, special.digamma, jnp.sin, lambda x: special.polygamma(1, x))],
        [x**3, x**-2, x**0, small**small, jnp.maximum(x, 1), jnp.clip(x, -1, 2), x % 2, x * 1.0],
        [
            x.astype(jnp.int32),
            x.astype(bool),
            i // 2,
            i % 3,
            lax.div(i, -2),
            i.astype(jnp.uint32) >> 3,
            i << 2,
        ],
        [(x + 1j).real / ((x + 2j) / (1 - 3j)).imag, *x[:0]],
        [jnp.searchsorted(jnp.sort(x.ravel()), x, side) for side in ("left", "right")],
        [lax.select_n(jnp.abs(i) % 3, x, -x, 2 * x), lax.bitcast_convert_type(small, jnp.int64) & 255],
    )


def rearranging(x, i):
    tame = jnp.nan_to_num(x, posinf=4, neginf=-4) % 5
    return (
        [x.sum(0), x.max(1), x.min(), (x > 0).any(0), (x > 0).all(), jnp.argmax(x, 1), jnp.nanargmin(x, 0)],
        [
            jnp.cumsum(tame, 1),
            lax.cummax(x, 0, reverse=True),
            jnp.sort(i, 1),
            x[::-1, 1:4:2],
            x.T.reshape(-1),
        ],
        [jnp.pad(x, 1), lax.pad(x, 0.0, [(1, 0, 1), (0, 2, 0)]), jnp.tile(x, (2, 1)), *jnp.split(x, [1], 1)],
        [
            jnp.stack(list(x), 1),
            tame @ tame.T,
            jnp.einsum("ij,ij->i", tame, tame),
            jnp.diagonal(x[:, :3]),
            x[:0].sum(0),
        ],
        [jnp.broadcast_to(x[0, 1], (2, 3)).sum(), jnp.broadcast_to(x[:, None], (3, 2, 4)) + 1],
    )


def indexing(x, i):
    return (
        [x.at[:, i[0]].get(mode=mode) for mode in ("clip", "fill")],
        [jnp.take_along_axis(x, i, 1), jax.vmap(lambda row, j: row[j])(x, i), x[i[0] % 3, i[1] % 4]],
        [
            jax.vmap(lambda j: lax.dynamic_slice(x, (j, j), (2, 2)))(i[0]),
            lax.dynamic_slice(x, i[0, :2], (1, 3)),
        ],
        [x.at[:, i[0]].add(1.0, mode="drop"), x.at[i[0, 2]].set(5.0, mode="clip")],
        [jax.vmap(lambda row, j: row.at[j].add(2.0))(x, i), lax.dynamic_update_slice(x, x[:1, :2], i[1, :2])],
    )


def looping(x, i):
    def count_up(limit):
        return lax.while_loop(lambda s: s[0] < limit, lambda s: (s[0] + 1, s[1] * jnp.cos(x[2])), (0, x[2]))

    def running(total, row):
        return total + row * x[2], (total.sum(), lax.fori_loop(0, i[1, 2], lambda k, y: y + k * row, x[2]))

    return (
        count_up(i[0, 0]),
        jax.vmap(count_up)(i[2]),
        lax.scan(running, x[2], jnp.abs(i) / 3, reverse=True),
        lax.switch(i[0, 2], [lambda: x + 1, lambda: x * 2]),
    )


def unknown_to_it(x, i):
    key = jax.random.key(i[0, 0])
    matrix = jnp.eye(3) * 9 + i[:, :3] @ i[:, :3].T
    return jnp.linalg.cholesky(matrix), jax.random.normal(key, (2,)), jnp.argsort(i[0]), special.i0e(x[2])


@pytest.mark.parametrize("function", [arithmetic, rearranging, indexing, looping, unknown_to_it])
def test_primitives(function):
    assert_same(function, AWKWARD, PLACES)


@given(arrays(int, (3, 4), elements=st.integers(-9, 9)))
def test_any_indices(places):
    assert_same(indexing, AWKWARD, places)


def test_float32_stays_float32():
    with jax.enable_x64(False):
        assert_same(lambda x: (special.gammaln(x) ** 2 / 3, jnp.log1p(x).sum(), 2**x), np.array([0.3, 4.0]))


def test_a_deferred_function_is_traced_only_if_it_is_reached(compilations):
    traced = []

    def double(x):
        traced.append(x.shape)
        return 2 * x

    @jax.jit
    def program(x, turns):
        deferred(double, x[:1], x[:1])
        return lax.fori_loop(0, turns, lambda _, x: deferred(double, x, x), x)

    assert interpret(program, np.ones(3), 0).tolist() == [1] * 3
    assert traced == []
    assert interpret(program, np.ones(3), 2).tolist() == [4] * 3
    assert (traced, compilations) == ([(3,)], [])


def test_a_function_deferred_at_once_is_traced_only_if_a_result_depends_on_it(compilations):
    traced = []

    def double(x):
        traced.append(x.shape)
        return 2 * x

    @jax.jit
    def program(x):
        deferred(double, x[:1], x[:1], at_once=True)
        return deferred(double, x, x, at_once=True)

    assert interpret(program, np.ones(3)).tolist() == [2] * 3
    assert (traced, compilations) == ([(3,)], [])
