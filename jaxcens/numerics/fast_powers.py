"""Vectorised powers inside a user's formula.

On a CPU, XLA calls the C library once for each `x**y`, and differentiating makes several calls of one.
Written as exp(y·log x), the same formula runs about five times faster.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend import core

from jaxcens.numerics.arrays import PyTree
from jaxcens.numerics.logs import power


@jax.jit
def _power(base: Array, exponent: Array) -> Array:
    zero = base == 0
    at_zero = jnp.where(exponent > 0, jnp.where(exponent == 1, base, 0), jnp.where(exponent == 0, 1, jnp.inf))
    return jnp.where(zero, at_zero, power(jnp.where(zero, 1, base), exponent))


def with_fast_powers(function: Callable[..., Array], *arguments: PyTree) -> Array:
    """`function(*arguments)`. A literal exponent is left alone, since its base may be negative."""
    traced = jax.make_jaxpr(function)(*arguments)

    def rewritten(equation: core.JaxprEqn) -> core.JaxprEqn:
        if equation.primitive.name != "pow" or isinstance(equation.invars[1], core.Literal):
            return equation
        operands = [variable.aval for variable in equation.invars]
        if not all(jnp.issubdtype(operand.dtype, jnp.floating) for operand in operands):  # type: ignore[attr-defined]
            return equation
        (call,) = jax.make_jaxpr(_power)(*operands).eqns
        return equation.replace(primitive=call.primitive, params=call.params)

    changed = traced.replace(jaxpr=traced.jaxpr.replace(eqns=list(map(rewritten, traced.eqns))))
    return core.jaxpr_as_fun(changed)(*jax.tree.leaves(arguments))[0]
