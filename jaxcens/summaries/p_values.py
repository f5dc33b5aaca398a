"""Hypothesis tests, summed as how often they reject."""

from typing import Any, ClassVar

from jaxcens.summaries.series import Context, Replicated, Series
from jaxcens.summaries.sums import Moments

# A bootstrap p-value can be the size itself, which rounding must not put above it.
_ROUNDING = 1e-6


class PValues(Series):
    role, known_by = "test", "rejection_rate"
    columns: ClassVar = {"p_value": "p_value"}
    titles: ClassVar = {"rejection_rate": "Rejection rate"}
    usual = main = tuple(titles)

    @classmethod
    def sums(cls, result: Replicated, kept: Any, context: Context) -> dict[str, Any]:
        p_values = result.numbers[0][kept]
        return {
            "moments": {cls.known_by: Moments.of(p_values <= (1 - context.level) * (1 + _ROUNDING))},
            "extreme": cls.most_extreme(p_values, kept, context.first),
        }

    @staticmethod
    def extremeness(errors: Any) -> Any:
        return 1 - errors
