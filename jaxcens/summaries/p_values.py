"""Hypothesis tests, summed as how often they reject."""

from typing import Any, ClassVar

from jaxcens.summaries.series import Context, Replicated, Series, Stream, Summands

# A bootstrap p-value can be the size itself, which rounding must not put above it.
_ROUNDING = 1e-6


class PValues(Series):
    role, known_by = "test", "rejection_rate"
    columns: ClassVar = {"p_value": "p_value"}
    titles: ClassVar = {"rejection_rate": "Rejection rate"}
    usual = main = tuple(titles)

    @classmethod
    def summands(cls, result: Replicated, context: Context) -> Summands:
        (p_values,) = result.numbers
        return Summands({cls.known_by: Stream(p_values <= (1 - context.level) * (1 + _ROUNDING))}, p_values)

    @staticmethod
    def extremeness(errors: Any, xp: Any = None) -> Any:
        return 1 - errors
