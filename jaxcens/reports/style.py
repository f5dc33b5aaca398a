"""An author's choices for a study's tables."""

import dataclasses
import math
from collections.abc import Mapping
from functools import cached_property

from jaxcens.digits import MISSING, with_error
from jaxcens.errors import InputError, unknown
from jaxcens.reports.formulas import FORMULA, check_formula
from jaxcens.reports.study_rows import Results
from jaxcens.summaries.catalogue import MEASURES

_MOST_DECIMALS = 15
# A larger number would make its column wider than a page.
_LARGEST_FIXED = 1e7
_OF_A_JOURNAL = {"n": "$n$", "m": "$m$", "removals": "scheme"}


@dataclasses.dataclass(frozen=True)
class Style:
    journal: bool = False
    decimals: int | None = None
    best: bool = False
    symbols: Mapping[str, str] = dataclasses.field(default_factory=dict)

    @cached_property
    def _every_symbol(self) -> dict[str, str]:
        return {**(_OF_A_JOURNAL if self.journal else {}), **self.symbols}

    @property
    def formulas(self) -> frozenset[str]:
        return frozenset(x for symbol in self._every_symbol.values() for x in FORMULA.findall(symbol))

    def symbol(self, name: str, otherwise: str | None = None) -> str:
        return self._every_symbol.get(name, name if otherwise is None else otherwise)

    def number(self, value: float, mcse: float) -> str:
        if self.decimals is None:
            return with_error(value, mcse)
        if math.isnan(value):
            return MISSING
        return f"{value:z.{self.decimals}f}" if abs(value) < _LARGEST_FIXED else f"{value:.2e}"


def _names_in(results: Results) -> list[str]:
    words = results.summary.select_dtypes(exclude="number").to_numpy().ravel()
    settings = [name.removeprefix("true_") for name in results.cells]
    return [x for x in dict.fromkeys([*words, *settings, *MEASURES, "cell"]) if isinstance(x, str) and x]


def checked_style(style: Style, results: Results) -> Style:
    """A name in `symbols` may differ from the study's in its spaces and its case."""
    decimals = style.decimals
    if decimals is not None and (type(decimals) is not int or not 0 <= decimals <= _MOST_DECIMALS):
        raise InputError(f"decimals must be a whole number from 0 to {_MOST_DECIMALS}, not {decimals!r}.")
    if not isinstance(style.symbols, Mapping) or not all(isinstance(x, str) for x in style.symbols.values()):
        raise InputError("symbols must give a text for each name, as in {'shape': r'$\\alpha$'}.")
    if not style.symbols:
        return style
    names, symbols = _names_in(results), {}
    for given, symbol in style.symbols.items():
        alike = [x for x in names if x.lower().replace(" ", "") == str(given).lower().replace(" ", "")]
        if not alike:
            raise unknown("name for a symbol", given, names)
        if "$" in FORMULA.sub("", symbol):
            raise InputError(
                f"The symbol of {given} has an unpaired $. In a shell, use single quotes: 'shape=$\\alpha$'."
            )
        symbols[given if given in alike else alike[0]] = symbol
    style = dataclasses.replace(style, symbols=symbols)
    for formula in sorted(style.formulas):
        check_formula(formula)
    return style
