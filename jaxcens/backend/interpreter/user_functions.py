"""Holding each of a user's functions against JAX, before the interpreter is trusted with it."""

import collections
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcens.backend.equations import apply_equation, equations_of, inner_programs, run_equations

_MOST_WAITING = 256
# Such a call is one of ours, or takes longer to compile than the interpreter saves.
_LARGEST_CALL = 200
# A loop may never end on made-up inputs.
_LOOPS = ("while", "deferred", "call_hi_primitive", "custom_linear_solve")
_MADE_UP = 1.37
_TOLERANCE, _NEGLIGIBLE = 1e-5, 1e-9
# Inputs are moved by these shares, to see whether rounding alone can move the result.
_NUDGES = (1e-13, -3e-13, 1e-12)


class _Waiting(NamedTuple):
    name: str
    program: Any
    inputs: Sequence[np.ndarray]
    is_precise: bool


_waiting: collections.deque[_Waiting] = collections.deque(maxlen=_MOST_WAITING)
_seen: set[str] = set()


class MismatchError(Exception):
    pass


def _primitives(equation: Any) -> Iterator[str]:
    yield equation.primitive.name
    for program in inner_programs(equation):
        for inner in equations_of(program).eqns:
            yield from _primitives(inner)


def _is_left_out(equation: Any) -> bool:
    names = list(itertools.islice(_primitives(equation), _LARGEST_CALL + 1))
    has_numbers = all(isinstance(variable.aval.dtype, np.dtype) for variable in equation.outvars)
    return has_numbers and (len(names) > _LARGEST_CALL or any(name in _LOOPS for name in names))


def _without_loops(program: Any, *inputs: Any) -> list[Any]:
    """The program's results, with made-up numbers for those of its loops and large calls."""

    def rule(equation: Any, operands: list[Any]) -> list[Any]:
        if _is_left_out(equation):
            return [jnp.full(each.aval.shape, _MADE_UP).astype(each.aval.dtype) for each in equation.outvars]
        return apply_equation(equation, *operands)

    return run_equations(program, [*program.consts, *inputs], rule)


def expect(name: str, digest: str | None, program: Any, inputs: Sequence[np.ndarray]) -> None:
    """Take note of a user's traced function. It is compared only if the interpreter is ever used."""
    is_left_to_jax = digest is None or program.effects
    if not is_left_to_jax and digest not in _seen:
        _seen.add(str(digest))
        _waiting.append(_Waiting(name, program, inputs, jax.config.jax_enable_x64))  # type: ignore[attr-defined]


def _agree(ones: Sequence[Any], others: Sequence[Any], share: float = 1.0) -> bool:
    return all(
        np.allclose(one, other, share * _TOLERANCE, share * _NEGLIGIBLE, equal_nan=True)
        for one, other in zip(ones, others, strict=True)
    )


def compare_waiting(run_with_numpy: Any) -> None:
    """Raise if `run_with_numpy(jitted, *inputs)` gives another result than JAX for a function that is
    waiting."""
    while _waiting:
        try:
            name, program, inputs, is_precise = _waiting.popleft()
        except IndexError:
            return
        with jax.enable_x64(is_precise), jax.disable_jit(False), jax.debug_nans(False):
            jitted = jax.jit(lambda *inputs, program=program: _without_loops(program, *inputs))
            by_jax = jitted.lower(*inputs).compile()
            expected = by_jax(*inputs)
            if _agree(run_with_numpy(jitted, *inputs), expected):
                continue
            nudged = (by_jax(*(x * (1 + nudge) for x in inputs)) for nudge in _NUDGES)
            if all(_agree(results, expected, share=0.01) for results in nudged):
                raise MismatchError(f"the interpreter and JAX give different values for {name}")
