"""Loops and branches over lanes. `run(program, values)` gives the values of a program's results."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.extend import core

from jaxcens.backend.lanes import indices_of, take_lanes
from jaxcens.backend.vectoriser.values import Value, count_lanes
from jaxcens.backend.vectoriser.widths import Flags, scan_parts, while_parts, wide_outputs, wide_results

Run = Callable[[Any, list[Value]], list[Value]]

# A loop over at least this many lanes packs the last of them: one in so many.
_FEWEST_PACKED_FROM, _PACKED_SHARE = 256, 8
# An accelerator launches kernels at each turn, so it gets a scan written out, up to this many operations.
_MOST_UNROLLED = 1000


def _flags(values: Sequence[Value]) -> Flags:
    return [value.wide for value in values]


def _values(arrays: Sequence[Array], wide: Flags) -> list[Value]:
    return list(map(Value, arrays, wide))


def _arrays(values: Sequence[Value], wide: Flags, lanes: int) -> list[Array]:
    return [value.widened(lanes) if flag else value.array for value, flag in zip(values, wide, strict=False)]


def _chosen(which: Array, is_wide: bool, *cases: Array) -> Array:
    """`which` has the first axes of the cases, as a test has inside an earlier `vmap`, and any lanes."""
    axes = [*range(which.ndim - is_wide), *([cases[0].ndim - 1] if is_wide else [])]
    return lax.select_n(lax.broadcast_in_dim(which, cases[0].shape, axes), *cases)


class _Loop(NamedTuple):
    """A `while`, with what its test and its body read. `wide` says which of the carried values are."""

    run: Run
    equation: core.JaxprEqn
    tested: list[Value]
    shared: list[Value]
    wide: Flags
    lanes: int

    @property
    def tests_lanes(self) -> bool:
        return wide_outputs(self.equation.params["cond_jaxpr"], _flags(self.tested) + self.wide)[0]

    def test(self, state: list[Array]) -> Array:
        return self.run(self.equation.params["cond_jaxpr"], self.tested + _values(state, self.wide))[0].array

    def turn(self, state: list[Array]) -> list[Array]:
        results = self.run(self.equation.params["body_jaxpr"], self.shared + _values(state, self.wide))
        return _arrays(results, self.wide, self.lanes)

    def until_few_go(self, going: Array, state: list[Array], few: int = 0) -> tuple[Array, list[Array]]:
        """Whatever has passed its own test keeps its state."""

        def turn(old: tuple[Array, list[Array]]) -> tuple[Array, list[Array]]:
            going, state = old
            state = [_chosen(going, tests_lanes, *pair) for pair in zip(state, self.turn(state), strict=True)]
            return self.test(state), state

        tests_lanes = self.tests_lanes
        return lax.while_loop(lambda old: old[0].sum(dtype=jnp.int32) > few, turn, (going, state))

    def packing_the_last(self, going: Array, state: list[Array]) -> list[Array]:
        """The last few lanes go on by themselves, so that the others need not keep them company."""
        few = self.lanes // _PACKED_SHARE
        going, state = self.until_few_go(going, state, few)
        chosen = indices_of(going, few)

        def packed(values: list[Value]) -> list[Value]:
            return [Value(take_lanes(x, chosen) if wide else x, wide) for x, wide in values]

        alone = self._replace(tested=packed(self.tested), shared=packed(self.shared), lanes=few)
        first = [each.array for each in packed(_values(state, self.wide))]
        last = alone.until_few_go(chosen < self.lanes, first)[1]
        return [old.at[..., chosen].set(new, mode="drop") for old, new in zip(state, last, strict=True)]


def _holds_a_loop(jaxpr: core.Jaxpr) -> bool:
    return any(
        each.primitive.name == "while" or any(map(_holds_a_loop, core.jaxprs_in_params(each.params)))
        for each in jaxpr.eqns
    )


def _while(run: Run, equation: core.JaxprEqn, operands: list[Value]) -> list[Value]:
    tested, shared, first = while_parts(equation, operands)
    wide, lanes = wide_results(equation, _flags(operands)), count_lanes(operands)
    loop, state = _Loop(run, equation, tested, shared, wide, lanes), _arrays(first, wide, lanes)
    is_one_test = equation.params["cond_jaxpr"].out_avals[0].shape == ()
    if is_one_test and not loop.tests_lanes:
        return _values(lax.while_loop(loop.test, loop.turn, state), wide)
    # Packing doubles the code, which pays only where a turn is long.
    if is_one_test and lanes >= _FEWEST_PACKED_FROM and _holds_a_loop(equation.params["body_jaxpr"].jaxpr):
        return _values(loop.packing_the_last(loop.test(state), state), wide)
    return _values(loop.until_few_go(loop.test(state), state)[1], wide)


def _operations(jaxpr: core.Jaxpr) -> float:
    """Infinite if it holds a loop."""
    return sum(
        math.inf
        if each.primitive.name in ("while", "scan", "deferred")
        else sum(map(_operations, core.jaxprs_in_params(each.params))) or 1
        for each in jaxpr.eqns
    )


def unrolled_if_short(scan: core.JaxprEqn) -> core.JaxprEqn:
    turns = scan.params["length"]
    is_short = 0 < turns * _operations(scan.params["jaxpr"].jaxpr) <= _MOST_UNROLLED
    return scan.replace(params=scan.params | {"unroll": turns}) if is_short else scan


def _scan(run: Run, equation: core.JaxprEqn, operands: list[Value]) -> list[Value]:
    shared, first, stacked = scan_parts(equation, operands)
    wide, lanes = wide_results(equation, _flags(operands)), count_lanes(operands)

    def turn(state: list[Array], rows: list[Array]) -> tuple[list[Array], list[Array]]:
        given = shared + _values(state, wide) + _values(rows, _flags(stacked))
        results = _arrays(run(equation.params["jaxpr"], given), wide, lanes)
        return results[: len(first)], results[len(first) :]

    settings = {key: equation.params[key] for key in ("length", "reverse", "unroll")}
    last, stacks = lax.scan(turn, _arrays(first, wide, lanes), [each.array for each in stacked], **settings)
    return _values([*last, *stacks], wide)


def _cond(run: Run, equation: core.JaxprEqn, operands: list[Value]) -> list[Value] | None:
    which, *given = operands
    wide, lanes = wide_results(equation, _flags(operands)), count_lanes(operands)
    if equation.params.get("branches_platforms"):
        return None

    def taken(branch: Any) -> list[Array]:
        return _arrays(run(branch, given), wide, lanes)

    branches = [functools.partial(taken, branch) for branch in equation.params["branches"]]
    if not which.wide:
        return _values(lax.switch(which.array, branches), wide)
    every = zip(*(branch() for branch in branches), strict=True)
    return _values([_chosen(which.array, True, *cases) for cases in every], wide)


CONTROLS = {"while": _while, "scan": _scan, "cond": _cond}
