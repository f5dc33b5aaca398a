"""A quick test of the interpreter against values that are known, before its first use in a process."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from jaxcens.backend.deferred import deferred_vmap
from jaxcens.backend.interpreter.interpreter import run_with_numpy

POINTS = np.array([0.25, 0.5, 2.0])
_FUNCTIONS = "exp expm1 log log1p sqrt sin cos tan atan sinh cosh tanh asinh floor ceil".split()  # noqa: SIM905
_TOLERANCE = 1e-12


class SelfTestError(Exception):
    pass


def _powers(x: Array) -> Array:
    """x⁴, by a loop."""
    return lax.while_loop(lambda state: state[0] < 2, lambda state: (state[0] + 1, state[1] ** 2), (0, x))[1]


def _totals_before(x: Array) -> Array:
    start: Any = 1.0
    return lax.scan(lambda total, row: (lax.add(total, row), total), start, x)[1]


# Each case has a function of the array `POINTS`, and its value.
CASES: dict[str, tuple[Callable[[Array], Array], Any]] = {
    **{name: (getattr(lax, name), list(map(getattr(math, name), POINTS))) for name in _FUNCTIONS},
    "arithmetic": (lambda x: lax.div(lax.sub(lax.mul(x, x), lax.neg(x)), lax.add(x, x)), [0.625, 0.75, 1.5]),
    "pow": (lambda x: lax.pow(x, x), [0.5**0.5, 0.5**0.5, 4]),
    "select": (lambda x: lax.select(lax.lt(x, 1.0), lax.max(x, 0.3), lax.min(x, 1.5)), [0.3, 0.5, 1.5]),
    "sum": (lambda x: lax.reduce_sum(x, (0,)), 2.75),
    "cumsum": (lambda x: lax.cumsum(x, reverse=True), [2.75, 2.5, 2]),
    "while": (_powers, [1 / 256, 1 / 16, 16]),
    "scan": (_totals_before, [1, 1.25, 1.75]),
}


def compare(results: dict[str, Any], whose: str) -> None:
    """Raise unless each case has its value."""
    for name, (_, expected) in CASES.items():
        if not np.allclose(results[name], expected, rtol=_TOLERANCE, atol=0):
            raise SelfTestError(f"{whose} gives a wrong value for {name}")


def every_case(x: Array) -> dict[str, Array]:
    return {name: function(x) for name, (function, _) in CASES.items()}


def _on_lanes(x: Array) -> dict[str, Array]:
    return deferred_vmap(jax.jit(lambda _, x: every_case(x)), (), x)


@functools.cache
def check_interpreter() -> None:
    with jax.enable_x64(True), jax.disable_jit(False):
        lanes = run_with_numpy(jax.jit(_on_lanes), np.stack([POINTS / 2, POINTS]))
        compare({name: values[1] for name, values in lanes.items()}, "the interpreter")
