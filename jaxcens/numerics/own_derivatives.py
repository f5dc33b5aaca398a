"""Derivatives that autodiff would get wrong: giving a value the right ones, or saying that it has none."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxcens.backend.arrays import PyTree, floating, is_traced
from jaxcens.errors import InputError


def _moved(tangents: list[Any]) -> list[int]:
    return [index for index, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _moving_as(function: Callable[[list[Any]], Array], value: Array, leaves: list[Any]) -> Array:
    return value


@functools.partial(_moving_as.defjvp, symbolic_zeros=True)
def _moving_as_jvp(function: Callable[[list[Any]], Array], primals: Any, tangents: Any) -> Any:
    (value, leaves), shifts = primals, tangents[1]
    moved = _moved(shifts)

    def of_moved(*own: Array) -> Array:
        given = dict(zip(moved, own, strict=True))
        live = function([given.get(index, leaf) for index, leaf in enumerate(leaves)])
        return jnp.where(jnp.isinf(value), value, value + (live - lax.stop_gradient(live)))

    return jax.jvp(of_moved, [leaves[index] for index in moved], [shifts[index] for index in moved])


def moving_as(value: Array, function: Callable[..., Array], *arguments: PyTree) -> Array:
    """`value`, with the derivatives of `function(*arguments)`, which runs only if one is taken.

    The function may not close over a traced value.
    """
    if not is_traced(arguments):
        return value
    leaves, structure = jax.tree.flatten(arguments)
    return _moving_as(
        lambda leaves: function(*jax.tree.unflatten(structure, leaves)),
        lax.stop_gradient(value),
        list(map(jnp.asarray, leaves)),
    )


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _refusing(message: str, value: PyTree, inputs: list[Any]) -> PyTree:
    return value


@functools.partial(_refusing.defjvp, symbolic_zeros=True)
def _refusing_jvp(message: str, primals: Any, tangents: Any) -> Any:
    if _moved(tangents[1]):
        raise InputError(message)
    return _refusing(message, *primals), tangents[0]


def with_no_derivative_in(inputs: PyTree, value: PyTree, message: str) -> PyTree:
    """`value`. A derivative in any of the `inputs` raises `InputError`."""
    traced = list(filter(is_traced, jax.tree.leaves(inputs)))
    return _refusing(message, value, traced) if traced else value


@jax.custom_jvp
def with_nan_derivative(value: Array, where: Array) -> Array:
    """For a derivative that is found not to exist only as the program runs."""
    return value


@with_nan_derivative.defjvp
def _with_nan_derivative_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    return primals[0], tangents[0] * floating(jnp.where(primals[1], jnp.nan, 1))


def at_the_root(function: Callable[[Array], Array], root: Array) -> Array:
    """A known root, a scalar or a vector, with the derivatives that keep `function` at zero there."""

    def solve(linear: Callable[[Array], Array], right: Array) -> Array:
        jacobian = jax.jacfwd(linear)(jnp.zeros_like(right))
        return jnp.linalg.solve(jacobian, right) if right.ndim else right / jacobian

    return lax.custom_root(function, lax.stop_gradient(root), lambda _, root: root, solve)
