"""A costly function of a few numbers, such as a mean life, at every point of some arrays.

The points go through it a chunk at a time, whatever their shape and under any nest of `vmap`s. So its memory
is bounded, and one trace serves every place that reads it. Each partial derivative is such a function too.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxcens.backend.arrays import PyTree, Vector, floating
from jaxcens.backend.lanes import lanewise, revisit
from jaxcens.numerics.derivatives import along

_CHUNK, _FEW_POINTS = 256, 8

# It works element by element on a pytree of arrays, closes over no traced value, and is hashable.
Rule = Callable[[Any], Array]
# The rules in order, the structure of their argument, and the leaves in which they are differentiated.
_Form = tuple[tuple[Rule, ...], Any, tuple[int, ...]]


@partial(jax.jit, static_argnums=(0, 1, 2))
def _of_a_chunk(rule: Rule, structure: Any, path: tuple[int, ...], values: Vector) -> Array:
    """A derivative is NaN where the value is."""

    def function(values: Vector) -> tuple[Array, Array]:
        value = rule(jax.tree.unflatten(structure, values))
        return value, value

    def differentiated(inner: Any, values: Vector) -> tuple[Array, Array]:
        (value, _), (_, derivative) = inner(values)
        return value, derivative

    for axis in path:
        function = partial(differentiated, along(function, axis))
    value, derivative = function(values)
    return jnp.where(jnp.isnan(value), value, derivative) if path else value


def _anew(rule: Callable[[Vector], Array], _: Array, values: Vector) -> Array:
    return rule(values)


def _on_lanes(form: _Form, values: Vector) -> Array:
    (first, *fallbacks), *argument = form
    shape = jnp.broadcast_shapes(*(value.shape for value in values))
    flat = [jnp.broadcast_to(value, shape).ravel() for value in values]
    size = len(flat[0])
    width = size if size <= _FEW_POINTS else _CHUNK
    chunks = [jnp.pad(x, (0, -size % width), "edge").reshape(-1, width) for x in flat]
    found = lax.map(partial(_of_a_chunk, first, *argument), chunks).ravel()
    flat = [chunk.ravel() for chunk in chunks]
    for rule in fallbacks:
        again = partial(_of_a_chunk, rule, *argument)
        is_open = jnp.isnan(found) & ~jnp.isnan(sum(flat))
        found = revisit(partial(_anew, again), found, flat, is_open, width, may_be_many=True)
    return found[:size].reshape(shape)


@partial(jax.jit, static_argnums=0)
def _evaluate(form: _Form, values: Vector) -> Array:
    values = jnp.broadcast_arrays(*values)
    return lanewise(partial(_on_lanes, form), jax.typeof(values[0]))(values)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _derivative(form: _Form, values: Vector) -> Array:
    return _evaluate(form, values)


@partial(_derivative.defjvp, symbolic_zeros=True)
def _derivative_jvp(form: _Form, primals: Any, tangents: Any) -> tuple[Array, Array]:
    (rules, structure, path), (values,), (shifts,) = form, primals, tangents
    terms = [
        shift * _derivative((rules, structure, tuple(sorted((*path, axis)))), values)
        for axis, shift in enumerate(shifts)
        if not isinstance(shift, SymbolicZero)
    ]
    return _derivative(form, values), sum(terms[1:], terms[0])


def pointwise(rules: tuple[Rule, ...], argument: PyTree) -> Array:
    """The first rule's value. Where that is NaN the next rule gives it, which is traced only if needed."""
    values, structure = jax.tree.flatten(argument)
    return _derivative((rules, structure, ()), list(map(floating, values)))
