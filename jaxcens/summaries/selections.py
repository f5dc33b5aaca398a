"""An information criterion of each fitted family, summed as how often that family has the lowest."""

from typing import Any, ClassVar

import numpy as np

from jaxcens.numerics.status import Status
from jaxcens.summaries.series import Context, Replicated, Series
from jaxcens.summaries.sums import Moments

# Criteria that are this close, as a share of their size, are those of one fit under two names.
_TIE = 1e-9


class Selections(Series):
    """A family that cannot be selected has the criterion inf. A tie is shared equally."""

    role, known_by = "criterion", "rate"
    columns: ClassVar = {"estimate": "value"}
    titles: ClassVar = {"rate": "Share of replications"}
    usual = main = tuple(titles)
    why_left_out = "no family is selected if one has no fit, or if every criterion is infinite"

    @classmethod
    def sums(cls, result: Replicated, kept: Any, context: Context) -> dict[str, Any]:
        rivals = [each for names, each in context.others.items() if names[:2] == context.names[:2]]
        criteria = np.array([np.where(x.status == Status.OK, x.numbers[0], np.nan) for x in rivals], float)
        lowest = criteria.min(axis=0)
        bound, is_decided = lowest + _TIE * np.abs(lowest), np.isfinite(lowest)
        shares = (result.numbers[0] <= bound) / np.sum(criteria <= bound, axis=0)
        return {
            "moments": {cls.known_by: Moments.of(shares[is_decided])},
            "extreme": cls.most_extreme(result.numbers[0][kept], kept, context.first),
        }

    @staticmethod
    def extremeness(errors: Any) -> Any:
        return np.nan_to_num(np.abs(errors), posinf=0)
