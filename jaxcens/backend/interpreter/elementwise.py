"""The primitives that work element by element. Their operands may be broadcast lazily."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

Operation = Callable[..., Any]

_PLAIN: dict[str, Operation] = {
    "add": np.add,
    "add_any": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "rem": np.fmod,
    "neg": np.negative,
    "abs": np.abs,
    "sign": np.sign,
    "max": np.maximum,
    "min": np.minimum,
    "floor": np.floor,
    "ceil": np.ceil,
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log1p": np.log1p,
    "sqrt": np.sqrt,
    "square": np.square,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asinh": np.arcsinh,
    "eq": np.equal,
    "ne": np.not_equal,
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
    "not": np.invert,
    "real": np.real,
    "imag": np.imag,
    "is_finite": np.isfinite,
    "rsqrt": lambda x: 1 / np.sqrt(x),
    "logistic": lambda x: 1 / (1 + np.exp(-x)),
    "clamp": lambda low, x, high: np.minimum(np.maximum(x, low), high),
}
_SPECIAL = {"erf": "erf", "erfc": "erfc", "erf_inv": "erfinv", "lgamma": "gammaln", "digamma": "digamma"}
_LARGE = 2048
# Operands may be swapped, so that a + b and b + a are seen to be one value.
COMMUTATIVE = frozenset({"add", "add_any", "mul", "max", "min", "eq", "ne", "and", "or", "xor"})


def _special(name: str) -> Operation:
    # SciPy takes a tenth of a second to load, which most programs are spared.
    from scipy import special

    return getattr(special, name)


def _polygamma(order: Any, x: Any) -> Any:
    return _special("polygamma")(order.astype(int), x).astype(x.dtype)


def _polynomial(x: Any, *coefficients: Any) -> Any:
    total = coefficients[-1] + np.zeros_like(x)
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def _truncated_division(top: Any, bottom: Any) -> Any:
    return (top - np.fmod(top, bottom)) // bottom


def _integer_power(exponent: int) -> Operation:
    """By multiplying, which is many times faster than `np.power`."""

    def power(x: Any, exponent: int) -> Any:
        if exponent < 2:
            return x if exponent else np.ones_like(x)
        half = np.square(power(x, exponent // 2))
        return half * x if exponent % 2 else half

    return functools.partial(power, exponent=exponent) if exponent >= 0 else lambda x: 1 / power(x, -exponent)


def _converter(source: np.dtype, target: np.dtype) -> Operation:
    if source.kind != "f" or target.kind not in "iu":
        return lambda x: x.astype(target)
    # XLA takes NaN to 0 and saturates, where NumPy's result is not defined.
    ends = np.iinfo(target)
    highest = np.nextafter(source.type(ends.max + 1), source.type(0))
    return lambda x: np.where(
        x > highest, ends.max, np.clip(np.nan_to_num(x), ends.min, highest).astype(target)
    )


def _in_total_order(x: Any) -> Any:
    """Integers that sort as IEEE's total order does, with −0 before 0 and NaN at the ends."""
    if x.dtype.kind != "f":
        return x
    bits = np.asarray(x).view(f"i{x.itemsize}")
    return np.where(bits < 0, bits ^ np.iinfo(bits.dtype).max, bits)


def _where(which: Any, no: Any, yes: Any) -> Any:
    """Most choices guard against a case that never comes, and seeing that is far quicker than choosing."""
    if no.size >= _LARGE or yes.size >= _LARGE:
        count = np.count_nonzero(which)
        chosen = no if count == 0 else yes if count == which.size else None
        if chosen is not None and chosen.shape == np.broadcast(which, no, yes).shape:
            return chosen
    return np.where(which, yes, no)


def _select(which: Any, *cases: Any) -> Any:
    return np.choose(np.clip(which, 0, len(cases) - 1), cases)


def elementwise(
    name: str, settings: dict[str, Any], given: list[np.dtype], result: np.dtype
) -> Operation | None:
    """The NumPy function for a primitive whose operands have the types `given`, if there is one here."""
    if name in _PLAIN:
        return _PLAIN[name]
    if name in _SPECIAL:
        return _special(_SPECIAL[name])
    match name:
        case "div":
            return np.divide if result.kind in "fc" else _truncated_division
        case "pow":
            return lambda x, y: np.power(x, y, dtype=result)
        case "integer_pow":
            return _integer_power(settings["y"])
        case "lt_to" | "le_to" | "eq_to":
            compare = _PLAIN[name.removesuffix("_to")]
            return lambda x, y: compare(_in_total_order(x), _in_total_order(y))
        case "select_n" if given[0].kind == "b":
            return _where
        case "select_n":
            return _select
        case "convert_element_type":
            return _converter(given[0], result)
        case "bitcast_convert_type" if given[0].itemsize == result.itemsize:
            return lambda x: np.asarray(x).view(result)
        case "shift_left":
            return np.left_shift
        case "shift_right_logical" if result.kind == "u":
            return np.right_shift
        case "round" if settings["rounding_method"].name == "TO_NEAREST_EVEN":
            return np.rint
        case "polynomial":
            return _polynomial
        case "polygamma":
            return _polygamma
    return None
