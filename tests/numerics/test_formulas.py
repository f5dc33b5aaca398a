import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given as for_all, settings, strategies as st
from jax.scipy import special

from jaxcens.backend.programs import program_digest
from jaxcens.numerics.formulas import evaluate, given

TIMES = np.array([0.0, 0.013, 0.41, 0.93, 1.7, 3.1])
SHAPES = ["({} + {})", "({} - {})", "({} * {})", "({} / {})", "({} ** {})", "np.where(t < 1, {}, {})"]
SHAPES += ["np.exp({})", "np.exp(-{})", "np.expm1({})", "np.log({})", "np.log1p({})", "np.sqrt({})"]
SHAPES += [
    "(1 - {})",
    "(1 + {})",
    "({} - 1)",
    "(0.5 * {})",
    "({} / -2)",
    "({} ** 2)",
    "({} ** 3)",
    "({} ** 1.5)",
]
formulas = st.recursive(
    st.sampled_from(["t", "a", "r", "k"]),
    lambda parts: st.builds(str.format, st.sampled_from(SHAPES), parts, parts),
    max_leaves=12,
)


@settings(max_examples=250)
@for_all(formulas)
def test_a_formula_means_what_it_means_in_numpy(text):
    values = {"t": TIMES, "a": np.full(6, 1.37), "r": np.full(6, -0.61), "k": np.full(6, -3.0)}

    def in_numpy(nudge):
        with np.errstate(all="ignore"):
            return eval(text, {"np": np, **values, "t": TIMES * nudge, "a": values["a"] / nudge})

    known = [given(TIMES, 1), given(values["a"], 1, never_zero=True), given(values["r"]), given(values["k"])]
    ours = evaluate(lambda *xs: eval(text, {"np": jnp, **dict(zip(values, xs, strict=True))}), known).value
    wanted = in_numpy(1)
    # Where a last digit decides the result, no two ways of computing agree.
    stable = np.isclose(wanted, in_numpy(1 + 1e-13), rtol=1e-9, atol=0, equal_nan=True) & (TIMES > 0)
    stable &= ~np.isinf(wanted)
    np.testing.assert_allclose(np.asarray(ours)[stable], wanted[stable], rtol=1e-8, atol=1e-12)


def test_a_power_has_the_limits_and_signs_of_plain_jax():
    base, exponent = (
        x.ravel() for x in np.meshgrid([-2.0, -1, 0, 1, 2, np.inf], [-3.0, -2, 0, 0.5, 1, 2, 3])
    )
    ours = evaluate(jnp.power, [given(base), given(exponent)]).value
    np.testing.assert_allclose(ours, jnp.power(base, exponent), rtol=1e-14)


@pytest.mark.parametrize(
    ("formula", "exact"),
    [
        (special.betainc, lambda a, b, x: mp.betainc(a, b, 0, x, regularized=True)),
        (
            lambda a, b, x: special.gammainc(a, b * x),
            lambda a, b, x: mp.gammainc(a, 0, b * x, regularized=True),
        ),
    ],
    ids=["betainc", "gammainc"],
)
def test_special_functions_have_second_derivatives_in_their_shapes(formula, exact):
    def ours(point):
        return evaluate(formula, list(map(given, point))).value

    expansion = jax.jit(lambda point: (ours(point), jnp.diag(jax.jacfwd(jax.jacfwd(ours))(point))))
    for point in ([0.4, 2.5, 0.1], [3.0, 7.0, 0.8], [60.0, 90.0, 0.45]):
        value, curvatures = expansion(np.array(point))
        assert value == pytest.approx(float(exact(*point)), rel=1e-11)
        wanted = [float(mp.diff(exact, point, order)) for order in 2 * np.eye(3, dtype=int)]
        np.testing.assert_allclose(curvatures, wanted, rtol=1e-7)


def test_the_gamma_function_is_short_and_has_its_sign():
    def ours(x, sign):
        return evaluate(special.gamma, [given(x, sign)]).value

    points = np.array([-2.5, -0.5, 1e-8, 0.5, 4, 120])
    exact = [float(mp.gamma(x)) for x in points]
    np.testing.assert_allclose(jax.jit(lambda x: ours(x, 0))(points), exact, rtol=1e-12)
    np.testing.assert_allclose(jax.jit(lambda x: ours(x, 1))(points[2:]), exact[2:], rtol=1e-12)
    assert str(jax.make_jaxpr(lambda x: ours(x, 1))(points)).count(" = ") < 100


def test_a_digest_follows_the_program_and_not_its_spelling():
    table = np.arange(2000.0)

    def digest(function):
        return program_digest("function", function, 1.0)

    def spelled_out(x):
        doubled = 2 * x
        return jnp.where(doubled > 1, doubled, 0)

    assert digest(spelled_out) == digest(lambda y: (lambda z: jnp.where(z > 1, z, 0))(2 * y))
    assert digest(lambda x: 2 * x) != digest(lambda x: 2.0000001 * x)
    before = digest(lambda x: jnp.sum(x * table))
    table[1000] = 0
    assert digest(lambda x: jnp.sum(x * table)) != before
    assert digest(lambda x: jax.pure_callback(np.sin, x, x)) is None
