"""Removal schemes in the symbols n and m, such as `n-m-2, 0*(m-2), 2`. They are parsed, never evaluated."""

import ast
import math
import operator
import re
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from jaxcens.errors import InputError

_LONGEST_ENTRY = 200
_SYMBOL = re.compile(r"(?<![a-z])[nm](?![a-z])")
_PRINTED_FORMS = str.maketrans(
    {"−": "-", "–": "-", "{": "(", "[": "(", "}": ")", "]": ")"}
    | {"⌊": "floor(", "⌈": "ceil(", "⌋": ")", "⌉": ")"}
)
_ROUNDINGS = {"floor": math.floor, "ceil": math.ceil}
_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.FloorDiv: operator.floordiv,
}
_HOW = "Write whole numbers, n and m, with + - / and brackets, and * to repeat: 'n-m-2, 0*(m-2), 2'."


def has_symbols(text: str) -> bool:
    return bool(_SYMBOL.search(text.lower()))


def _outside_brackets(text: str, marks: str) -> list[int]:
    depth, found = 0, []
    for index, character in enumerate(text):
        depth += (character == "(") - (character == ")")
        if depth == 0 and character in marks:
            found.append(index)
    return found


def _entries(text: str) -> list[str]:
    text = text.lower().translate(_PRINTED_FORMS).strip()
    if text.startswith("(") and _outside_brackets(text, ")") == [len(text) - 1]:
        text = text[1:-1]
    commas = _outside_brackets(text, ",")
    return [text[start + 1 : end].strip() for start, end in zip([-1, *commas], [*commas, None], strict=True)]


def _count_and_repeats(entry: str) -> tuple[str, str]:
    """A * repeats what is before it if that is one term, as in `0*(m-1)`. In `n-2*m` it multiplies."""
    for index in _outside_brackets(entry, "^") or _outside_brackets(entry, "*")[:1]:
        if entry[index] == "^" or not _outside_brackets(entry[:index], "+-"):
            return entry[:index], entry[index + 1 :]
    return entry, "1"


def _value(node: ast.expr, sizes: dict[str, int], divide: Any) -> Fraction | int:
    match node:
        case ast.Constant(value=int() as number):
            return number
        case ast.Name(id=name):
            return sizes[name]
        case ast.BinOp(left=left, op=sign, right=right):
            function = divide if isinstance(sign, ast.Div) else _OPERATORS[type(sign)]
            return function(_value(left, sizes, divide), _value(right, sizes, divide))
        case ast.Call(func=ast.Name(id=name), args=[inner], keywords=[]):
            return _ROUNDINGS[name](_value(inner, sizes, Fraction))
    raise ValueError


def _whole_number(text: str, n: int, m: int) -> int:
    """A division rounds down, unless it stands inside floor or ceil."""
    if len(text) > _LONGEST_ENTRY or not re.fullmatch(r"(floor|ceil|[nm0-9+*/() -])+", text):
        raise ValueError
    with_products = re.sub(r"(?<=[0-9nm)]) *(?=[nm(]|floor|ceil)", "*", text.strip())
    return int(_value(ast.parse(with_products, mode="eval").body, {"n": n, "m": m}, operator.floordiv))


def _runs(text: str, n: int, m: int) -> Iterator[tuple[int, int]]:
    for entry in _entries(text):
        try:
            count, repeats = (_whole_number(part, n, m) for part in _count_and_repeats(entry))
        except (SyntaxError, ValueError, KeyError, ZeroDivisionError):
            raise InputError(f"removals: cannot read '{entry[:40]}' in '{text[:60]}'. {_HOW}") from None
        if repeats < 0 or (count < 0 and repeats):
            raise InputError(
                f"removals: with n = {n} and m = {m}, '{entry[:40]}' is {count}, repeated {repeats} times. "
                "Neither can be negative. Change the sizes, or write a product as 2m."
            )
        yield count, repeats


def runs_in_symbols(text: str, n: int, m: int) -> list[tuple[int, int]]:
    """Each count, and how many failures in a row have it."""
    runs = [run for run in _runs(text, n, m) if run[1]]
    entries, total = sum(repeats for _, repeats in runs), sum(count * repeats for count, repeats in runs)
    if (entries, total) != (m, n - m):
        raise InputError(
            f"removals: with n = {n} and m = {m}, '{text[:60]}' has {entries} entries that sum to {total}. "
            f"It needs {m} that sum to {n - m}. Correct it; a division rounds down."
        )
    return runs
