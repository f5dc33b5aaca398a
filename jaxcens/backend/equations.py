"""Reading a traced program, and running its equations under other rules."""

import itertools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

from jax.extend import core

# Each primitive that only calls a program, and the setting that holds it.
CALLS = {
    "jit": "jaxpr",
    "eval_jaxpr": "call_jaxpr",
    "closed_call": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
    "custom_vmap_call": "call",
}
ELEMENTWISE = """
    abs add add_any and asinh atan bitcast_convert_type ceil clamp convert_element_type copy cos cosh digamma
    div eq eq_to erf erf_inv erfc exp expm1 fence floor ge gt integer_pow is_finite le le_to lgamma log log1p
    logistic lt lt_to max min mul ne neg not or polygamma polynomial population_count pow rem round rsqrt
    select_n shift_left shift_right_arithmetic shift_right_logical sign sin sinh sqrt square
    sub tan tanh xor complex real imag
""".split()  # noqa: SIM905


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


def scan_counts(settings: dict[str, Any], operands: list[Any]) -> tuple[int, int]:
    """How many operands every turn shares, and how many are carried. JAX 0.12 holds these in a tree."""
    if "num_consts" in settings:
        return settings["num_consts"], settings["num_carry"]
    shared, carried, _ = (len(list(part)) for part in settings["ft_in"].update(operands).unpack())
    return shared, carried


def frozen(settings: dict[str, Any]) -> Hashable:
    try:
        return frozenset(settings.items())
    except TypeError:
        return id(settings)
