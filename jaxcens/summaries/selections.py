"""An information criterion of each fitted family, summed as how often that family has the lowest."""

from typing import Any, ClassVar

import numpy as np

from jaxcens.numerics.status import Status
from jaxcens.summaries.series import Context, Replicated, Series, Stream, Summands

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
    def summands(cls, result: Replicated, context: Context) -> Summands:
        (own,), xp = result.numbers, context.xp
        rivals = [each for names, each in context.others.items() if names[:2] == context.names[:2]]
        criteria = xp.stack([xp.where(x.status == Status.OK, x.numbers[0], np.nan) for x in rivals])
        lowest = criteria.astype(float).min(axis=0)
        bound = lowest + _TIE * abs(lowest)
        shares = (own <= bound) / xp.sum(criteria <= bound, axis=0)
        return Summands({cls.known_by: Stream(shares, counted=xp.isfinite(lowest))}, own)

    @staticmethod
    def extremeness(errors: Any, xp: Any = np) -> Any:
        return xp.nan_to_num(abs(errors), posinf=0)
