"""Running a user's formula so that it keeps its digits and has all its derivatives.

The formula is traced, and its operations are taken one by one as `Term`s. An operation without a rule
here runs as it was written.
"""

import contextvars
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from jaxcens.backend.equations import apply_equation, equations_of, run_equations
from jaxcens.backend.plain import unless_broken
from jaxcens.numerics import terms
from jaxcens.numerics.context import holding
from jaxcens.numerics.incomplete_beta import log_beta_tails
from jaxcens.numerics.incomplete_gamma import log_gamma_tails
from jaxcens.numerics.logs import log1pexp
from jaxcens.numerics.terms import Later, Term, shared

_IN_A_FORMULA = contextvars.ContextVar("in_a_formula", default=False)
as_written = functools.partial(holding, _IN_A_FORMULA, True)


def in_a_formula() -> bool:
    """Whether a user's formula is being traced. Those that it calls then run as they were written."""
    return _IN_A_FORMULA.get()


def _add(plain: Later, left: Term, right: Term) -> Term:
    number, other = (left, right) if left.constant else (right, left)
    sign = shared(left.sign, right.sign)
    total = terms.negated(other).below(number.constant) if number.constant else Term(plain, sign)
    total.addends = (left, right)
    return total


def _subtract(plain: Later, left: Term, right: Term) -> Term:
    if left.constant:
        return right.below(left.constant)
    if right.constant:
        return terms.negated(left.below(right.constant))
    return Term(plain, shared(left.sign, -right.sign))


def _multiply(plain: Later, left: Term, right: Term) -> Term:
    number, other = (left, right) if left.constant else (right, left)
    if number.constant:
        return terms.Scaled(number.constant, other, plain)
    log_sign = shared(left.log_sign, right.log_sign)
    exact = log_sign != 0 and left.exact_near_one and right.exact_near_one
    return terms.Logged(lambda: left.log + right.log, plain, left.sign * right.sign, log_sign, exact)


def _divide(plain: Later, top: Term, bottom: Term) -> Term:
    return terms.Scaled(1 / bottom.constant, top, plain) if bottom.constant else terms.Quotient(top, bottom)


def _fixed_power(plain: Later, base: Term, exponent: float) -> Term:
    def log() -> Array:
        return exponent * (base.log if exponent % 1 == 0 else base.signed_log)

    signs = base.sign if exponent % 2 == 1 else 1, base.log_sign * terms.sign_of(exponent)
    return terms.Logged(log, plain, *signs, base.exact_near_one) if exponent else Term(plain, 1)


def _power(plain: Later, base: Term, exponent: Term) -> Term:
    if exponent.constant is not None:
        return _fixed_power(plain, base, exponent.constant)
    return terms.Power(base, exponent)


def _log(plain: Later, x: Term) -> Term:
    """Only a term that is exact near 1 has a better logarithm than the plain one."""
    return Term((lambda: x.signed_log) if x.exact_near_one else plain, x.log_sign)


def _log1p(plain: Later, x: Term) -> Term:
    whole = terms.negated(x).exactly_below(1)
    return Term((lambda: whole.signed_log) if whole else plain, x.sign)


def _tails(logs: Callable[..., tuple[Array, Array]], *arguments: Term) -> Term:
    both = functools.cache(lambda: logs(*(argument.value for argument in arguments)))
    return terms.Probability(lambda: both()[0], lambda: both()[1])


# Each rule takes a function that runs the operation as written, and the operands.
_RULES: dict[str, Callable[..., Term]] = {
    "add": _add,
    "sub": _subtract,
    "mul": _multiply,
    "div": _divide,
    "neg": lambda plain, x: terms.Scaled(-1.0, x, plain),
    "pow": _power,
    "sqrt": lambda plain, x: _fixed_power(plain, x, 0.5),
    "square": lambda plain, x: _fixed_power(plain, x, 2),
    "exp": lambda plain, x: terms.exponential(x),
    "expm1": lambda plain, x: terms.negated(terms.exponential(x).below(1)),
    "log": _log,
    "log1p": _log1p,
    "logistic": lambda plain, x: terms.Probability(lambda: -log1pexp(-x.value), lambda: -log1pexp(x.value)),
    "erf": lambda plain, x: terms.Erf(x, plain),
    "erfc": lambda plain, x: terms.Erfc(x),
    "igamma": lambda plain, shape, x: _tails(log_gamma_tails, shape, x),
    "igammac": lambda plain, shape, x: _tails(log_gamma_tails, shape, x).below(1),
    "regularized_incomplete_beta": lambda plain, a, b, x: _tails(log_beta_tails, a, b, x, x.below(1)),
}


def given(value: Any, sign: int = 0, never_zero: bool = False) -> Term:
    term = Term(lambda: value, sign)
    term.never_zero = never_zero
    return term


def _is_float(variable: Any) -> bool:
    return getattr(variable.aval, "dtype", None) == jnp.result_type(float)


def _is_jaxs_gamma(equation: Any) -> bool:
    """JAX 0.12 writes Γ out in over a thousand operations, which every derivative and loop would repeat."""
    if equation.primitive.name != "custom_jvp_call" or not all(map(_is_float, equation.invars)):
        return False
    source = equations_of(equation.params["call_jaxpr"]).debug_info.func_src_info
    return source.startswith("gamma_real at ") and "jax" in source


def _gamma(x: Term) -> Term:
    log = functools.cache(lambda: gammaln(x.value))
    term = terms.Logged(log, lambda: jnp.exp(log()), 1, 0, exact_near_one=False)
    term.never_zero = True
    return term


class _Rewriter:
    """Equal literals and equal operations give one term, so the two x in x/(1 + x) are seen to be one."""

    def __init__(self) -> None:
        self._seen: dict[Any, Any] = {}

    def _literal(self, literal: Any) -> Term:
        if not (_is_float(literal) and np.ndim(literal.val) == 0 and np.isfinite(literal.val)):
            return given(literal.val)
        number = float(literal.val)
        term = given(literal.val, terms.sign_of(number), number != 0)
        term.constant = number
        return self._seen.setdefault(number.hex(), term)

    def _operation(self, equation: Any, operands: list[Term]) -> list[Term]:
        name = equation.primitive.name
        if name == "jit" and equation.params["name"] == "ndtr" and _is_float(equation.invars[0]):
            # JAX 0.12 writes the normal CDF without erfc, which would hide its tail.
            return [terms.Scaled(0.5, terms.Erfc(terms.Scaled(-math.sqrt(0.5), operands[0])))]
        if _is_jaxs_gamma(equation) and operands[0].sign > 0:
            return [_gamma(operands[0])]
        if name == "jit":
            return self.run(equation.params["jaxpr"], operands)

        def apply(*values: Array) -> Any:
            return apply_equation(equation, *values)[0]

        def plain() -> Any:
            return apply(*(operand.value for operand in operands))

        floats = all(map(_is_float, [*equation.invars[name == "select_n" :], *equation.outvars]))
        if floats and name == "convert_element_type":
            return operands
        if floats and name == "broadcast_in_dim":
            return [terms.Spread(operands[0], apply)]
        if floats and name == "select_n":
            return [terms.Choice(operands[0], operands[1:])]
        if floats and name == "integer_pow":
            power = _fixed_power(plain, operands[0], equation.params["y"])
            return self._seen.setdefault((name, equation.params["y"], *operands), [power])
        if floats and name in _RULES:
            return self._seen.setdefault((name, *operands), [_RULES[name](plain, *operands)])
        return list(map(given, apply_equation(equation, *(operand.value for operand in operands))))

    def run(self, program: Any, arguments: Sequence[Term]) -> list[Term]:
        inputs = [*map(given, program.consts), *arguments]
        return run_equations(program, inputs, self._operation, self._literal)


@functools.cache
def _try_rewriting() -> None:
    """Terms are computed only when they are read, which is too late to find that JAX has changed."""
    program = jax.make_jaxpr(lambda x: jnp.sin(x) + 1)(0.0)
    jax.eval_shape(lambda x: _Rewriter().run(program, [given(x)])[0].value, 0.0)


def evaluate(formula: Callable[..., Array], arguments: Sequence[Term]) -> Term:
    """`formula` of the arguments' values."""
    values = [argument.value for argument in arguments]

    # JAX remembers a function's trace, but the formula may read a global that has changed since.
    def written(*values: Array) -> Array:
        with as_written():
            return jnp.asarray(formula(*values))

    def rewritten() -> Term:
        _try_rewriting()
        return _Rewriter().run(jax.make_jaxpr(written)(*values), arguments)[0]

    return unless_broken(rewritten, lambda: given(written(*values)))
