"""Reading a traced program, and running its equations under other rules."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.extend import core


def equations_of(program: Any) -> Any:
    """A traced program without its constants. Since JAX 0.12 that is the same object."""
    return getattr(program, "jaxpr", program)


def is_a_program(value: Any) -> bool:
    return hasattr(equations_of(value), "eqns")


def inner_programs(equation: Any) -> list[Any]:
    settings = [value if isinstance(value, tuple) else (value,) for value in equation.params.values()]
    return list(filter(is_a_program, itertools.chain.from_iterable(settings)))


def apply_equation(equation: Any, *operands: Any) -> list[Any]:
    """Its results, as JAX gives them."""
    primitive = equation.primitive
    made = primitive.bind(*operands, **primitive.get_bind_params(equation.params))
    return made if primitive.multiple_results else [made]


def run_equations(
    program: Any,
    inputs: Sequence[Any],
    rule: Callable[[Any, list[Any]], list[Any]],
    literal: Callable[[Any], Any] = lambda literal: literal.val,
) -> list[Any]:
    """Run each equation as `rule(equation, operands)`. `inputs` start with the program's constants."""
    jaxpr = equations_of(program)
    found = dict(zip([*jaxpr.constvars, *jaxpr.invars], inputs, strict=True))

    def read(variable: Any) -> Any:
        return literal(variable) if isinstance(variable, core.Literal) else found[variable]

    for equation in jaxpr.eqns:
        found.update(zip(equation.outvars, rule(equation, list(map(read, equation.invars))), strict=True))
    return list(map(read, jaxpr.outvars))


def inputs_read(program: Any) -> list[bool]:
    """For each input of a program with one result, whether that depends on it."""
    from jax.interpreters.partial_eval import dce_jaxpr

    return dce_jaxpr(equations_of(program), [True])[1]


def live_part(program: Any) -> Any:
    """The program without the equations that no result depends on."""
    from jax.interpreters.partial_eval import dce_jaxpr

    jaxpr = dce_jaxpr(equations_of(program), [True] * len(program.out_avals), instantiate=True)[0]
    return core.ClosedJaxpr(jaxpr, program.consts)


def pruned(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same function as its `live_part`, which leaves `vmap` less to trace again."""

    def live(*arguments: Any) -> Any:
        program, like = jax.make_jaxpr(function, return_shape=True)(*arguments)
        results = core.jaxpr_as_fun(live_part(program))(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(like), results)

    return live
