"""Changes to elementwise work that make a CPU's loops quicker."""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.extend import core

from jaxcens.backend.cpu_hints import SPLIT_UNIT
from jaxcens.backend.vectoriser import functions
from jaxcens.backend.vectoriser.values import Value, count_lanes

_QUICKER = {("log1p", "float64"): functions.log1p}
if jax.__version_info__ < (0, 12):
    _QUICKER["log", "float64"] = functions.log
# On fewer elements than these, a change is not worth the kernel that it adds.
_FEWEST_REPLACED, _FEWEST_STORED, _FEWEST_READING = 256, 64, 8192
_FEWEST_READS = 8


def quicker_form(name: str, operand: Any) -> Callable[[Array], Array] | None:
    return _QUICKER.get((name, operand.dtype.name)) if np.size(operand) >= _FEWEST_REPLACED else None


def _moves_an_axis(jaxpr: core.Jaxpr) -> bool:
    return any(
        each.primitive.name == "transpose" or any(map(_moves_an_axis, core.jaxprs_in_params(each.params)))
        for each in jaxpr.eqns
    )


def quicker_program(equation: core.JaxprEqn, operands: list[Value]) -> Any:
    """What to run in place of a call of `split_unit`, if anything.

    A call keeps its name when `vmap` lays it out anew or a result is dropped, so its form is checked too.
    """
    if equation.primitive.name != "jit" or equation.params["name"] != SPLIT_UNIT:
        return None
    given, made = ([variable.aval for variable in side] for side in (equation.invars, equation.outvars))
    like: Any = made[0] if len(made) == 2 and made[0] == made[1] else None
    if like is None or math.prod(like.shape) * count_lanes(operands) < _FEWEST_REPLACED:
        return None
    program = equation.params["jaxpr"]
    is_plain = given == [like] and like.dtype == np.float64 and not _moves_an_axis(program.jaxpr)
    return jax.make_jaxpr(functions.split_unit)(like) if is_plain else None


def worth_storing(equation: core.JaxprEqn, operands: list[Value]) -> list[bool]:
    """Which operands are read many times over. XLA would compute them anew for every element."""
    result: Any = equation.outvars[0].aval
    size = math.prod(result.shape) * count_lanes(operands)
    return [
        size >= _FEWEST_READING and _FEWEST_STORED <= np.size(each.array) <= size / _FEWEST_READS
        for each in operands
    ]
