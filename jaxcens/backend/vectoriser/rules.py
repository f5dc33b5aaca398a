"""What each primitive does when some of its operands are wide. A rule returns wide arrays, or None."""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array, lax
from jax.extend import core

from jaxcens.backend.cpu_hints import fence
from jaxcens.backend.equations import ELEMENTWISE
from jaxcens.backend.vectoriser import keys
from jaxcens.backend.vectoriser.values import Value, count_lanes

Rule = Callable[[core.JaxprEqn, list[Value]], Any]

# Their settings count axes from the first, so a new last axis changes nothing.
_ALONG_NAMED_AXES = """
    argmax argmin concatenate cummax cummin cumprod cumsum rev split squeeze stack sum_down unstack
""".split()  # noqa: SIM905
_REDUCTIONS = ("reduce_sum", "reduce_max", "reduce_min", "reduce_or", "reduce_and")


def bind(equation: core.JaxprEqn, arrays: Any, **changes: Any) -> Any:
    primitive = equation.primitive
    return primitive.bind(*arrays, **primitive.get_bind_params(equation.params | changes))


def _widened(operands: list[Value]) -> list[Array]:
    return [each.widened(count_lanes(operands)) for each in operands]


def _elementwise(equation: core.JaxprEqn, operands: list[Value]) -> Any:
    shape, lanes = equation.outvars[0].aval.shape, count_lanes(operands)  # type: ignore[attr-defined]
    if any(len(each.shape) not in (0, len(shape)) for each in operands):
        return None
    takes_scalars = equation.primitive.name not in ("select_n", "add_any", "polynomial")

    def operand(value: Value) -> Array:
        is_ready = value.shape == shape if value.wide else takes_scalars and value.shape == ()
        return value.array if is_ready else value.spread(shape, lanes)

    return bind(equation, map(operand, operands))


def _as_it_is(equation: core.JaxprEqn, operands: list[Value]) -> Any:
    return bind(equation, _widened(operands))


def _broadcast(equation: core.JaxprEqn, operands: list[Value]) -> Array:
    shape, kept = equation.params["shape"], equation.params["broadcast_dimensions"]
    return lax.broadcast_in_dim(operands[0].array, (*shape, count_lanes(operands)), (*kept, len(shape)))


def _reshape(equation: core.JaxprEqn, operands: list[Value]) -> Array:
    return lax.reshape(operands[0].array, (*equation.params["new_sizes"], count_lanes(operands)))


def _transpose(equation: core.JaxprEqn, operands: list[Value]) -> Array:
    order = equation.params["permutation"]
    return lax.transpose(operands[0].array, (*order, len(order)))


def _slice(equation: core.JaxprEqn, operands: list[Value]) -> Array:
    starts, ends, strides = (equation.params[key] for key in ("start_indices", "limit_indices", "strides"))
    return lax.slice(
        operands[0].array, (*starts, 0), (*ends, count_lanes(operands)), strides and (*strides, 1)
    )


def _pad(equation: core.JaxprEqn, operands: list[Value]) -> Array | None:
    array, filling = operands
    widths = (*equation.params["padding_config"], (0, 0, 0))
    return None if filling.wide else lax.pad(array.array, filling.array, widths)


def _reduce(equation: core.JaxprEqn, operands: list[Value]) -> Array:
    """One axis at a time, and apart from the work around it: only then does XLA vectorise the loop."""
    array = operands[0].array
    for axis in sorted(equation.params["axes"], reverse=True):
        array = fence(getattr(lax, equation.primitive.name)(fence(array), (axis,)))
    return array


RULES: dict[str, Rule] = {
    **dict.fromkeys(ELEMENTWISE, _elementwise),
    **dict.fromkeys(_ALONG_NAMED_AXES, _as_it_is),
    **dict.fromkeys(_REDUCTIONS, _reduce),
    "broadcast_in_dim": _broadcast,
    "reshape": _reshape,
    "transpose": _transpose,
    "slice": _slice,
    "pad": _pad,
}


def by_vmap(equation: core.JaxprEqn, operands: list[Value]) -> Callable[..., Any]:
    """Right for any primitive, at the price of moving the lanes to the front and back."""
    axes = [each.array.ndim - 1 if each.wide else None for each in operands]

    def of_one_lane(*arrays: Array) -> Any:
        given = zip(arrays, operands, equation.invars, strict=True)
        own = [keys.unpacked(array, variable.aval) if each.wide else array for array, each, variable in given]
        return jax.tree.map(keys.packed, bind(equation, own))

    return jax.vmap(of_one_lane, tuple(axes), -1)
