"""The likelihood's two sums for one sample at a whole array of parameter values.

Posteriors and profiles evaluate these in loops, often at only a few points. Under `vmap` the sums and
their derivatives of every order are lanewise, so that they vectorise across the replications.
"""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from jaxcens.backend.arrays import PyTree, Vector, floating
from jaxcens.backend.cpu_hints import fence
from jaxcens.backend.lanes import lanewise
from jaxcens.families.family import Family
from jaxcens.families.statements import DENSITIES, primary
from jaxcens.models.terms import Observed, hazard_sums, log_densities, total
from jaxcens.numerics.derivatives import along

MANY_SLOTS, SLOTS_AT_ONCE = 2048, 256
# At this many points, a loop over a few slots at a time pays, because it stops at the padding.
_MANY_POINTS, _FEW_SLOTS = 256, 16
# Where each survival is an integral, the censored slots are taken apart from the rest, a few at a time.
_FEW_INTEGRALS, _MOST_REORDERED = 2, 256
# More terms than this are taken in slices, since a formula may hold many numbers for each.
_MOST_TERMS = 2**17


class _Kind(NamedTuple):
    """`skips_padding` allows a loop whose length depends on the data, which has no gradient in them."""

    family: type[Family]
    sums: Callable[[Family, Observed], Any]
    skips_padding: bool = True


def _in_chunks(data: Observed, size: int) -> Observed:
    extra = [(0, -len(data.time) % size)] + [(0, 0)] * (data.time.ndim - 1)
    return jax.tree.map(lambda x: x.reshape(-1, size, *x.shape[1:]), data.padded(extra))


def _up_to_the_padding(part: Callable[[Observed], Any], chunks: Observed) -> Any:
    def add_next(number: Array, sums: Any) -> Any:
        # Fused with the slicing, the terms would not be vectorised.
        chunk = jax.tree.map(lambda x: fence(x[number]), chunks)
        return jax.tree.map(jnp.add, sums, part(chunk))

    is_used = jnp.any(chunks.leaving.reshape(len(chunks.time), -1) > 0, axis=1)
    used = jnp.max(jnp.where(is_used, jnp.arange(len(is_used)) + 1, 0))
    shapes = jax.eval_shape(part, jax.tree.map(lambda x: x[0], chunks))
    return lax.fori_loop(0, used, add_next, jax.tree.map(jnp.zeros_like, shapes))


@partial(jax.jit, static_argnums=0)
def _sums(kind: _Kind, values: Vector, data: Observed) -> Any:
    """Jitted, so that each derivative starts from the trace of the one before."""
    return kind.sums(kind.family(*values), data)


def _integrates_its_survival(kind: _Kind, data: Observed) -> bool:
    is_right_censored = data.lower is None and data.entry is None
    return kind.sums is total and is_right_censored and primary(kind.family) in DENSITIES


def _censored_first(data: Observed) -> Observed:
    """The units last seen alive, in the first slots. The other slots are empty."""
    censored = data.leaving - data.failed
    time, censored = jnp.broadcast_arrays(data.time, censored)
    order = jnp.cumsum(censored > 0, axis=0) - 1
    # One product moves them, where a sort would keep the loop from being compiled.
    goes_to = (order == jnp.arange(len(order)).reshape(-1, *[1] * order.ndim)) & (censored > 0)
    time, censored = (jnp.sum(jnp.where(goes_to, x, 0), axis=1) for x in (time, censored))
    return Observed(jnp.where(censored > 0, time, data.time[:1]), jnp.zeros_like(time), censored)


def _on_lanes(kind: _Kind, path: tuple[int, ...], values: Vector, data: Observed) -> Any:
    axes = max(value.ndim for value in values) - 1
    data = jax.tree.map(lambda x: x.reshape(len(x), *[1] * axes, -1), data)

    def part(data: Observed, kind: _Kind = kind) -> Any:
        def sums(values: Vector) -> Any:
            return _sums(kind, values, data)

        for axis in path:
            sums = partial(lambda inner, values: inner(values)[1], along(sums, axis))
        return sums(values)

    points = math.prod(jnp.broadcast_shapes(data.time.shape[1:], *(value.shape for value in values)))
    if len(data.time) > MANY_SLOTS and axes:
        return jax.tree.map(lambda x: x.sum(0), lax.map(part, _in_chunks(data, SLOTS_AT_ONCE)))
    is_worth_a_loop = points >= _MANY_POINTS and kind.skips_padding
    if is_worth_a_loop and _integrates_its_survival(kind, data) and len(data.time) <= _MOST_REORDERED:
        survivors = _in_chunks(_censored_first(data), _FEW_INTEGRALS)
        return part(data, kind._replace(sums=log_densities)) + _up_to_the_padding(jax.jit(part), survivors)
    if is_worth_a_loop and len(data.time) > 2 * _FEW_SLOTS:
        return _up_to_the_padding(jax.jit(part), _in_chunks(data, _FEW_SLOTS))
    return part(data)


def in_slices(function: Callable[[PyTree], Any], parameters: PyTree, slots: int) -> Any:
    """A function of one sample at an array of parameters, on a few of their first axis at a time."""
    leaves, structure = jax.tree.flatten(parameters)
    shape = jnp.broadcast_shapes(*map(jnp.shape, leaves))
    terms = math.prod(shape) * min(slots, MANY_SLOTS)
    count = (
        math.gcd(shape[0], 1 << (terms // _MOST_TERMS).bit_length()) if terms > _MOST_TERMS and shape else 1
    )
    if count == 1:
        return function(parameters)
    varies = [jnp.ndim(x) == len(shape) and len(x) > 1 for x in leaves]

    def of_a_slice(slices: list[Array]) -> Any:
        own = iter(slices)
        values = [next(own) if is_sliced else x for x, is_sliced in zip(leaves, varies, strict=True)]
        found = function(jax.tree.unflatten(structure, values))
        # The function may not read every parameter.
        return jax.tree.map(lambda x: jnp.broadcast_to(x, (shape[0] // count, *shape[1:])), found)

    found = lax.map(
        of_a_slice, [x.reshape(count, -1, *x.shape[1:]) for x in itertools.compress(leaves, varies)]
    )
    return jax.tree.map(lambda x: x.reshape(shape), found)


@partial(jax.jit, static_argnums=(0, 1))
def _evaluate(kind: _Kind, path: tuple[int, ...], values: Vector, data: Observed) -> Any:
    def at_once(values: Vector) -> Any:
        shape = jnp.broadcast_shapes(*(value.shape for value in values))
        one_sum = jax.ShapeDtypeStruct(shape, jnp.result_type(float))
        like = one_sum if kind.sums is total else (one_sum, one_sum)
        return lanewise(partial(_on_lanes, kind, path), like)(values, data)

    return in_slices(at_once, values, len(data.time))


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _derivative(kind: _Kind, path: tuple[int, ...], values: Vector, data: Observed) -> Any:
    """The sums, differentiated in each of the parameters that `path` numbers."""
    return _evaluate(kind, path, values, data)


@partial(_derivative.defjvp, symbolic_zeros=True)
def _derivative_jvp(kind: _Kind, path: tuple[int, ...], primals: Any, tangents: Any) -> Any:
    (values, data), (shifts, data_shift) = primals, tangents
    result = _derivative(kind, path, values, data)
    terms = [
        jax.tree.map(
            partial(jnp.multiply, shift), _derivative(kind, tuple(sorted((*path, axis))), values, data)
        )
        for axis, shift in enumerate(shifts)
        if not isinstance(shift, SymbolicZero)
    ]
    if not all(isinstance(shift, SymbolicZero) for shift in jax.tree.leaves(data_shift)):
        moved = jax.tree.map(
            lambda x, dx: jnp.zeros_like(x) if isinstance(dx, SymbolicZero) else dx, data, data_shift
        )
        terms.append(
            jax.jvp(partial(_evaluate, kind._replace(skips_padding=False), path, values), (data,), (moved,))[
                1
            ]
        )
    return result, jax.tree.map(lambda first, *rest: sum(rest, first), *terms)


def _at_each(sums: Callable[[Family, Observed], Any], lifetimes: Family, data: Observed) -> Any:
    return _derivative(
        _Kind(type(lifetimes), sums), (), list(map(floating, lifetimes.parameters.values())), data
    )


def hazard_sums_at_each(lifetimes: Family, data: Observed) -> tuple[Array, Array]:
    """`hazard_sums` with the shape of the parameters, in bounded memory."""
    return _at_each(hazard_sums, lifetimes, data)


def total_at_each(lifetimes: Family, data: Observed) -> Array:
    """The log-likelihood with the shape of the parameters, in bounded memory."""
    return _at_each(total, lifetimes, data)
