"""Intervals and one-sided bounds, summed as their coverage and their size."""

from typing import ClassVar

from jaxcens.summaries.series import Context, Replicated, Series, Stream, Summands


class Intervals(Series):
    role, known_by = "interval", "coverage"
    columns: ClassVar = {"lower": "lower", "upper": "upper"}
    titles: ClassVar = {
        "coverage": "Coverage",
        "length": "Mean interval length",
        "bound": "Mean one-sided bound",
        "miss_below": "Share of intervals below the truth",
        "miss_above": "Share of intervals above the truth",
    }
    extra = ("miss_below", "miss_above")
    usual, main = tuple(titles), ("coverage", *extra)

    @classmethod
    def summands(cls, result: Replicated, context: Context) -> Summands:
        (lower, upper), xp = result.numbers, context.xp
        true = context.truth if context.truth_varies else context.truth[0]
        bound = lower if context.side == "lower" else upper
        size = {"length": Stream(upper - lower)} if context.side == "both" else {"bound": Stream(bound)}
        below, above = (xp.where(xp.isfinite(x), x, 0) for x in (abs(lower - true), abs(upper - true)))
        coverage = Stream((lower <= true) & (true <= upper))
        misses = {"miss_below": upper < true, "miss_above": lower > true}
        extra = {name: Stream(misses[name]) for name in cls.extra if name in context.measures}
        return Summands({"coverage": coverage} | size | extra, reaches=xp.maximum(below, above))
