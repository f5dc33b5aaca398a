"""The course of a test, and what would have come after it. Each plot returns the axes that it drew on."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcens.analyses.fit import FitResult
from jaxcens.censoring.plans import as_plans
from jaxcens.censoring.samples import as_samples
from jaxcens.errors import InputError
from jaxcens.inference.delta import delta_method, normal_multiple
from jaxcens.inference.prediction.targets import PREDICTIONS, FailuresBy, FailuresWithin, Prediction, Removed
from jaxcens.inference.target_words import parse_target
from jaxcens.lifetimes.model import as_model
from jaxcens.models.catalogue import model_of
from jaxcens.numerics.status import Status
from jaxcens.reports.axes import (
    COLOURS,
    DATA_COLOUR,
    Axes,
    add_legend,
    literal,
    on_the_whole_line,
    prepared,
    thinned,
    time_grid,
)
from jaxcens.reports.curves import draw_curve, evaluated, survival_at
from jaxcens.reports.groups import as_columns

# Predicted times take this share of the timeline's height each, and so much in all.
_ROW, _ALL_ROWS = 0.2, 1.2
_AGES, _MOST_PERIODS = 60, 120


def predictions_in(result: FitResult) -> list[Any]:
    model = model_of(type(result.mle.model))
    names = dict.fromkeys(row["target"] for row in result.rows if row["status"] == "ok")
    # A parameter, or a user's function, may bear a prediction's word, but has no brackets.
    outcomes = [name for name in names if "(" in name and name.partition("(")[0] in PREDICTIONS]
    return [
        parse_target(name, [model], bool(result.plan) and as_plans(result.plan).pooled) for name in outcomes
    ]


def _figures(result: FitResult, target: Prediction, column: str) -> list[dict[str, Any]]:
    rows = [row for row in result.rows if row["target"] == target.name and not np.isnan(row[column])]
    return [row for row in rows if column == "estimate" or row.get("level", result.level) == result.level]


def _style_of(ax: Axes, result: FitResult, row: dict[str, Any]) -> dict[str, Any]:
    """An interval method keeps its colour, and is named once."""
    methods = list(dict.fromkeys(each["method"] for each in result.rows if not np.isnan(each["lower"])))
    name = literal(row["method"])
    label = None if name in ax.get_legend_handles_labels()[1] else name
    return {
        "color": COLOURS[(2 + methods.index(row["method"])) % len(COLOURS)],
        "label": label,
        "linewidth": 2,
    }


def _draw_predicted_times(ax: Axes, result: FitResult) -> None:
    """A row for each, below zero. An end that is unbounded runs off the plot."""
    if not (targets := [each for each in predictions_in(result) if not isinstance(each, FailuresBy)]):
        return
    top = ax.get_ylim()[1]
    height = top * min(_ROW, _ALL_ROWS / len(targets))
    shown = [row for row in result.rows if row["target"] in (target.name for target in targets)]
    ends = np.array([[row[column] for column in ("estimate", "lower", "upper")] for row in shown])
    last = 1.03 * np.max(ends[np.isfinite(ends)], initial=result.sample.time.max())
    ticks = [tick for tick in ax.get_yticks() if 0 <= tick <= top]
    for index, target in enumerate(targets):
        y, intervals = -(index + 0.6) * height, _figures(result, target, "lower")
        for number, row in enumerate(intervals):
            level = y - 0.4 * height * number / len(intervals)
            ax.plot([row["lower"], min(row["upper"], 2 * last)], [level] * 2, **_style_of(ax, result, row))
        for row in _figures(result, target, "estimate")[:1]:
            label = None if index else literal(f"predicted by {row['method']}")
            ax.plot(row["estimate"], y, "o", color=COLOURS[1], markerfacecolor="white", label=label)
        if isinstance(target, Removed):
            age = evaluated(lambda x, sample: x.given(sample).seen.age, target, as_samples(result.sample))
            ax.plot([age, age], [0, y], ":", color=COLOURS[0], linewidth=0.8)
        ax.text(
            1,
            y + 0.08 * height,
            literal(target.name),
            fontsize=8,
            ha="right",
            va="bottom",
            transform=ax.get_yaxis_transform(),
        )
    ax.axhline(0, color=DATA_COLOUR, linewidth=0.6)
    ax.set(yticks=ticks, ylim=(-(len(targets) + 0.2) * height, top))
    ax.set_xlim(right=last)


def _total_by(times: np.ndarray, counts: np.ndarray, at: np.ndarray, side: Any) -> np.ndarray:
    order = np.argsort(times)
    return np.append(0, np.cumsum(counts[order]))[np.searchsorted(times[order], at, side)]


def timeline(result: Any, ax: Axes | None = None) -> Axes:
    """How many units were on test, with each failure and each removal marked.

    It takes a fit or a comparison. Below stand the failures that a fit predicts, each with its intervals.
    """
    ax, part = prepared(ax, "The test", "time", "units on test"), as_columns(result.sample)
    sample = part.sample
    start, leaving = time_grid(ax, result)[0], sample.failed + sample.censored
    entry = np.zeros_like(leaving) if part.entry is None else part.entry
    if on_the_whole_line(result):
        entry = np.where(entry == 0, start, entry)
    (changes,) = thinned(np.unique(np.maximum(np.append(entry, sample.time), start)))
    entered, gone = (_total_by(times, leaving, changes, "right") for times in (entry, sample.time))
    ax.step(changes, entered - gone, where="post", color=COLOURS[7], linewidth=1)
    before = _total_by(entry, leaving, sample.time, "left") - np.cumsum(leaving) + leaving
    before[sample.time == 0] += leaving[entry == 0].sum()
    time, before, failed, censored = thinned(sample.time, before, sample.failed, sample.censored)
    ax.plot(time[failed > 0], before[failed > 0], "x", color=COLOURS[1], label="failure")
    left = censored > 0
    if left.any():
        ax.vlines(
            time[left],
            (before - failed - censored)[left],
            (before - failed)[left],
            color=COLOURS[0],
            linewidth=3,
            label="removed",
        )
    ax.set_ylim(bottom=0)
    ax.yaxis.get_major_locator().set_params(integer=True)
    if isinstance(result, FitResult):
        _draw_predicted_times(ax, result)
    add_legend(ax)
    return ax


def _at_risk(result: FitResult) -> float:
    if not (at_risk := np.sum(result.sample.censored)):
        raise InputError("No unit was censored, so none can fail later. For new units, predict future(j, n).")
    return at_risk


def _counts_of_all(result: FitResult, kind: type[FailuresBy]) -> list[FailuresBy]:
    return [x for x in predictions_in(result) if type(x) is kind and not (x.sample or x.cause)]


def further_failures(result: FitResult, until: float | None = None, ax: Axes | None = None) -> Axes:
    """How many of the censored units are expected to fail by each age, had they stayed on test.

    The band holds that expectation, on the scale of a survival's. The count itself strays further, so
    each `failures-by` that the fit predicts is drawn with its intervals. The ages run to `until`: by
    default the last of those targets, or else twice the length of the test.
    """
    ax, sample = prepared(ax, "Further failures", "age", "failures among the censored"), result.sample
    at_risk = _at_risk(result)
    if until is not None and not 0 < until < np.inf:
        raise InputError(f"until must be an age above 0, not {until!r}.")
    targets = _counts_of_all(result, FailuresBy)
    first, model = sample.time[sample.censored > 0].min(), model_of(type(result.mle.model))
    start = sample.time.min() if on_the_whole_line(result) else 0
    latest = max((x.arguments[0] for x in targets), default=2 * sample.time.max() - start)
    last = until or latest + 0.05 * (latest - start)
    ages = np.linspace(first if first < last else min(start, 0), last, _AGES)

    def smooth(life: Any) -> jax.Array:
        expected = jax.lax.map(
            lambda t: FailuresBy(model, arguments=(t,)).given(as_samples(sample))(life), ages
        )
        return jnp.log(-jnp.log1p(-expected / at_risk))

    components = list(as_model(result.mle.model).structure.components)
    style = {"color": COLOURS[0], "label": "expected"}
    draw_curve(ax, result, components, ages, smooth, lambda x: at_risk * (1 - survival_at(x)), style, True)
    for target in targets:
        for number, row in enumerate(_figures(result, target, "lower")):
            age = target.arguments[0] + number * np.ptp(ages) / 80
            ax.plot(
                [age] * 2,
                [row["lower"], min(row["upper"], at_risk)],
                marker="_",
                **_style_of(ax, result, row),
            )
    ax.set_ylim(bottom=0)
    ax.yaxis.get_major_locator().set_params(integer=True)
    add_legend(ax)
    return ax


def failures_by_period(
    result: FitResult, period: float | None = None, periods: int = 12, ax: Axes | None = None
) -> Axes:
    """How many of the censored units are expected to fail in each coming period, each from its own age.

    The whiskers hold that expectation. The count itself strays further, so the first period also has the
    intervals of `failures-within(period)`, if the fit predicts it. The period is by default that of the
    first such target, or else a twelfth of the test's length.
    """
    _at_risk(result)
    sample, targets = as_samples(result.sample), _counts_of_all(result, FailuresWithin)
    if period is None:
        period = targets[0].arguments[0] if targets else np.ptp(np.append(sample.time, 0)) / 12
    if not 0 < period < np.inf:
        raise InputError(f"period must be a time above 0, not {period!r}.")
    if not (isinstance(periods, int) and 0 < periods <= _MOST_PERIODS):
        raise InputError(f"periods must be a whole number from 1 to {_MOST_PERIODS}, not {periods!r}.")
    ax = prepared(ax, "Failures by period", f"coming periods of {period:.4g}", "failures among the censored")
    numbers, model = np.arange(1, periods + 1), model_of(type(result.mle.model))

    def root_of_expected(life: Any) -> jax.Array:
        so_far = jax.lax.map(
            lambda d: FailuresWithin(model, arguments=(d,)).given(sample)(life), numbers * period
        )
        # On the scale of logarithms, the whiskers of nearly empty periods would be the longest.
        return jnp.sqrt(jnp.maximum(jnp.diff(so_far, prepend=0), np.finfo(np.float32).tiny))

    def with_errors(fit: Any) -> list[jax.Array]:
        centre, error = delta_method(fit, root_of_expected)
        return [
            jnp.maximum(centre + side * normal_multiple(result.level) * error, 0) ** 2 for side in (0, -1, 1)
        ]

    if result.mle.status == Status.OK:
        expected, low, high = evaluated(with_errors, result.mle)
        ax.bar(numbers, np.nan_to_num(expected), color=COLOURS[5], label="expected")
        if np.isfinite(high).any():
            ax.vlines(
                numbers, low, high, color=COLOURS[0], label=f"{result.level * 100:g}% for the expectation"
            )
    for target in (target for target in targets if target.arguments[0] == period):
        for number, row in enumerate(_figures(result, target, "lower"), 1):
            ends = row["lower"], min(row["upper"], _at_risk(result))
            ax.plot([1 - 0.15 * number] * 2, ends, marker="_", **_style_of(ax, result, row))
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.set_xlim(0.3, periods + 0.7)
    add_legend(ax)
    return ax
