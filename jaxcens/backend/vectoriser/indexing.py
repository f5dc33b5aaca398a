"""Reading and writing one window of an array, at a place that may differ from lane to lane."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.extend import core

from jaxcens.backend.vectoriser.rules import Rule, bind
from jaxcens.backend.vectoriser.values import Value, count_lanes

# Up to this length, trying every place on an axis is quicker than fetching from each lane's own.
_SHORT = 48
_MAY_CLIP = (lax.GatherScatterMode.CLIP, lax.GatherScatterMode.PROMISE_IN_BOUNDS)


def _row(array: Array, axis: int, index: Array) -> Array:
    """Each lane's row at its own place, which is clipped to the axis. The axis stays, with length 1."""
    chosen = lax.slice_in_dim(array, 0, 1, axis=axis)
    for number in range(1, array.shape[axis]):
        chosen = jnp.where(index >= number, lax.slice_in_dim(array, number, number + 1, axis=axis), chosen)
    return chosen


def _window(array: Array, starts: Sequence[Value], sizes: Sequence[int]) -> Array | None:
    for axis, (start, size) in enumerate(zip(starts, sizes, strict=True)):
        if size == array.shape[axis]:
            continue
        if not start.wide:
            array = lax.dynamic_slice_in_dim(array, start.array, size, axis, allow_negative_indices=False)
        elif size == 1 and array.shape[axis] <= _SHORT:
            array = _row(array, axis, start.array)
        else:
            return None
    return array


def _dynamic_slice(equation: core.JaxprEqn, operands: list[Value]) -> Array | None:
    return _window(operands[0].widened(count_lanes(operands)), operands[1:], equation.params["slice_sizes"])


def _gather(equation: core.JaxprEqn, operands: list[Value]) -> Any:
    (source, indices), lanes = operands, count_lanes(operands)
    numbers, sizes = equation.params["dimension_numbers"], equation.params["slice_sizes"]
    shape = equation.outvars[0].aval.shape  # type: ignore[attr-defined]
    if not indices.wide:
        numbers = numbers._replace(offset_dims=(*numbers.offset_dims, len(shape)))
        return bind(
            equation, [source.array, indices.array], dimension_numbers=numbers, slice_sizes=(*sizes, lanes)
        )
    if len(indices.shape) > 1 or equation.params["mode"] not in _MAY_CLIP:
        return None
    starts = [Value(jnp.int32(0), False)] * len(sizes)
    for axis, start in zip(numbers.start_index_map, indices.array, strict=True):
        starts[axis] = Value(start, True)
    window = _window(source.widened(lanes), starts, sizes)
    return None if window is None else window.reshape(*shape, lanes)


def _scatter(equation: core.JaxprEqn, operands: list[Value]) -> Any:
    (target, indices, new), lanes = operands, count_lanes(operands)
    numbers, whole = equation.params["dimension_numbers"], target.widened(lanes)
    if not indices.wide:
        numbers = numbers._replace(update_window_dims=(*numbers.update_window_dims, len(new.shape)))
        return bind(equation, [whole, indices.array, new.widened(lanes)], dimension_numbers=numbers)
    if equation.primitive.name != "scatter" or indices.shape != (1,):
        return None
    (axis,) = numbers.scatter_dims_to_operand_dims
    length, rest = target.shape[axis], (*target.shape[:axis], *target.shape[axis + 1 :])
    if length > _SHORT or numbers.inserted_window_dims != (axis,) or new.shape != rest:
        return None
    # A write out of bounds is dropped, even where the caller promised that there is none.
    clips = equation.params["mode"] == lax.GatherScatterMode.CLIP
    index = jnp.clip(indices.array[0], 0, length - 1) if clips else indices.array[0]
    is_there = lax.broadcasted_iota(index.dtype, whole.shape, axis) == index
    return jnp.where(is_there, jnp.expand_dims(new.widened(lanes), axis), whole)


RULES: dict[str, Rule] = {
    "dynamic_slice": _dynamic_slice,
    "gather": _gather,
    "scatter": _scatter,
    "scatter-add": _scatter,
}
