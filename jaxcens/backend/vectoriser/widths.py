"""Which values of a program differ from lane to lane. A loop's counter, for one, does not."""

from collections.abc import Callable, Sequence
from typing import Any

from jax.extend import core

from jaxcens.backend.cpu_hints import LANE_BY_LANE
from jaxcens.backend.equations import CALLS, scan_counts
from jaxcens.backend.interpreter.settings import has_known_settings

Flags = list[bool]


def _steady(turn: Callable[[Flags], Flags], carried: Flags) -> Flags:
    while (more := [old or new for old, new in zip(carried, turn(carried), strict=False)]) != carried:
        carried = more
    return carried


def is_inlined(equation: core.JaxprEqn) -> bool:
    """Whether this only calls a program, with no rule of its own for lanes."""
    name = equation.primitive.name
    return name in CALLS and name != "custom_vmap_call" and equation.params.get("name") != LANE_BY_LANE


def while_parts(equation: core.JaxprEqn, operands: Sequence[Any]) -> tuple[list[Any], list[Any], list[Any]]:
    """What the test reads, what the body reads, and what is carried."""
    first = equation.params["cond_nconsts"]
    second = first + equation.params["body_nconsts"]
    return list(operands[:first]), list(operands[first:second]), list(operands[second:])


def scan_parts(equation: core.JaxprEqn, operands: Sequence[Any]) -> tuple[list[Any], list[Any], list[Any]]:
    """What every turn reads, what is carried, and what has a row for each turn."""
    shared, carried = scan_counts(equation.params, list(range(len(operands))))
    return (
        list(operands[:shared]),
        list(operands[shared : shared + carried]),
        list(operands[shared + carried :]),
    )


def wide_results(equation: core.JaxprEqn, wide: Flags) -> Flags:
    name, settings, count = equation.primitive.name, equation.params, len(equation.outvars)
    if not any(wide):
        return [False] * count
    if is_inlined(equation):
        return wide_outputs(settings[CALLS[name]], wide)
    if not has_known_settings(equation):
        return [True] * count
    if name == "optimization_barrier":
        return wide
    if name == "while":
        tested, shared, carried = while_parts(equation, wide)
        carried = _steady(lambda now: wide_outputs(settings["body_jaxpr"], shared + now), carried)
        return [True] * count if wide_outputs(settings["cond_jaxpr"], tested + carried)[0] else carried
    if name == "scan":
        shared, carried, rows = scan_parts(equation, wide)
        carried = _steady(lambda now: wide_outputs(settings["jaxpr"], shared + now + rows), carried)
        return carried + wide_outputs(settings["jaxpr"], shared + carried + rows)[len(carried) :]
    if name == "cond" and not wide[0]:
        each = [wide_outputs(branch, wide[1:]) for branch in settings["branches"]]
        return list(map(any, zip(*each, strict=True)))
    return [True] * count


def wide_outputs(program: Any, wide: Flags) -> Flags:
    found = {variable for variable, flag in zip(program.jaxpr.invars, wide, strict=True) if flag}

    def read(variables: Any) -> Flags:
        return [not isinstance(variable, core.Literal) and variable in found for variable in variables]

    for equation in program.jaxpr.eqns:
        flags = wide_results(equation, read(equation.invars))
        found.update(variable for variable, flag in zip(equation.outvars, flags, strict=True) if flag)
    return read(program.jaxpr.outvars)
