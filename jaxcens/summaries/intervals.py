"""Intervals and one-sided bounds, summed as their coverage and their size."""

from typing import Any, ClassVar

import numpy as np

from jaxcens.numerics.status import Status
from jaxcens.summaries.series import Context, Replicated, Series
from jaxcens.summaries.sums import Moments


class Intervals(Series):
    role, known_by = "interval", "coverage"
    columns: ClassVar = {"lower": "lower", "upper": "upper"}
    titles: ClassVar = {
        "coverage": "Coverage",
        "length": "Mean interval length",
        "bound": "Mean one-sided bound",
    }
    usual, main = tuple(titles), ("coverage",)

    @classmethod
    def sums(cls, result: Replicated, kept: Any, context: Context) -> dict[str, Any]:
        lower, upper = (end[kept] for end in result.numbers)
        true = context.truth[kept] if context.truth_varies else context.truth[0]
        bound = lower if context.side == "lower" else upper
        size = {"length": upper - lower} if context.side == "both" else {"bound": bound}
        streams = {"coverage": (lower <= true) & (true <= upper)} | size
        distances = np.abs([end - context.truth for end in result.numbers])
        reaches = np.where(np.isfinite(distances), distances, 0).max(axis=0)
        index = int(np.argmax(np.where(result.status == Status.OK, reaches, -1)))
        furthest = context.first + index, result.offsets(context.truth, index)
        return {
            "moments": {name: Moments.of(values) for name, values in streams.items()},
            "furthest": [furthest] if result.status[index] == Status.OK else [],
        }
