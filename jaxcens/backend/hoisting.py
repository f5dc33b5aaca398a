"""A user's function as fixed code and the numbers that it reads, so that new numbers compile nothing."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxcens.backend.arrays import PyTree, floating
from jaxcens.backend.equations import apply_equation, run_equations
from jaxcens.backend.programs import digest_of


@dataclasses.dataclass(frozen=True)
class Hoisted:
    """`self(values, argument)`. Two that compute the same from their values are equal."""

    identity: Any
    program: Any = dataclasses.field(compare=False, repr=False)

    def __call__(self, values: list[Array], argument: PyTree) -> Array:
        inputs = [*self.program.consts, *values, *map(floating, jax.tree.leaves(argument))]
        (result,) = run_equations(self.program, inputs, _as_traced)
        return floating(result)


def _as_traced(equation: Any, operands: list[Any]) -> list[Any]:
    return apply_equation(equation, *operands)


def hoisted(function: Callable[[PyTree], Array], example: PyTree) -> tuple[Hoisted, list[Array]]:
    """For a function with one result. The values are floats, and are traced where it closes over a tracer."""
    traced, leaves = jax.make_jaxpr(function)(example), jax.tree.leaves(example)
    literals: list[Any] = []

    def run(constants: list[Any], literal: Callable[[Any], Any], leaves: list[Array]) -> Any:
        return run_equations(traced, [*constants, *leaves], _as_traced, literal)

    def noted(literal: Any) -> Any:
        literals.append(literal)
        return literal.val

    jax.eval_shape(lambda: run(traced.consts, noted, leaves))
    types = [*map(jax.typeof, traced.consts), *(literal.aval for literal in literals)]

    def of_values(values: list[Array], leaves: list[Array]) -> Any:
        typed = (jnp.asarray(value, like.dtype) for value, like in zip(values, types, strict=True))
        return run([next(typed) for _ in traced.consts], lambda _: next(typed), leaves)

    values = list(map(floating, [*traced.consts, *(literal.val for literal in literals)]))
    program = jax.make_jaxpr(of_values)(values, leaves)
    shapes = tuple(value.shape for value in values)
    return Hoisted((digest_of(program) or object(), shapes), program), values
