"""Plots on which a good fit is straight. Each returns the axes that it drew on."""

import itertools
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcens.analyses.fit import FitResult
from jaxcens.censoring.samples import Columns, as_samples
from jaxcens.families.axis import is_real
from jaxcens.families.catalogue import family_name
from jaxcens.families.family import Family
from jaxcens.families.proportional import Exponential
from jaxcens.families.threshold import twin_of
from jaxcens.inference.nonparametric import median_ranks
from jaxcens.lifetimes.model import LifetimeModel, as_model
from jaxcens.models.residuals import residuals
from jaxcens.numerics.status import Status
from jaxcens.reports.axes import (
    COLOURS,
    DATA_COLOUR,
    Axes,
    add_legend,
    literal,
    on_the_whole_line,
    plain_log_labels,
    prepared,
    thinned,
    time_grid,
)
from jaxcens.reports.curves import draw_curve, evaluated, has_fit, log_mean_survival
from jaxcens.reports.groups import Group, as_columns, groups_of, survival_steps

# In the order in which they get a tick, where there is room.
_PERCENTS = (10, 50, 90, 1, 99, 0.1, 0.01, 0.001, 1e-4, 1e-5, 5, 20, 30, 70, 2, 0.5, 0.2, 0.05, 99.9, 95)
_MOST_TICKS = 14
# The logarithms of the cumulative hazards at which the paper is ruled.
_RULES = np.linspace(-25, 2.8, 280)
_LEAST_TOP = 20.0


def _plotting_positions(part: Columns) -> list[np.ndarray]:
    """The failures' times, and −log Ŝ there: at the middle of its step, or at the end of an interval."""
    time, failed = part.sample[:2]
    after = survival_steps(part)
    has_ties_joined = part.entry is not None or part.lower is not None
    before = np.append(1, after)[np.searchsorted(time, time) if has_ties_joined else slice(-1)]
    height = (after + before) / 2 if part.lower is None else after
    shown = (failed > 0) & (time != 0) & (height > 0) & (after < before)
    return thinned(time[shown], -np.log(height[shown]))


def probability(result: FitResult, ax: Axes | None = None) -> Axes:
    """Failures against the fitted quantiles at the middle of Kaplan-Meier's steps. A good fit is straight.

    With samples, causes or stresses, the failures' cumulative hazards stand against the exponential's.
    """
    ax, life = prepared(ax, "Probability plot", "fitted quantile", "failure time"), result.mle.model
    if result.mle.status != Status.OK:
        return ax
    part = as_columns(result.sample)
    if isinstance(life, LifetimeModel):
        ax.set(xlabel="exponential quantile", ylabel="cumulative hazard at failure")
        life, part = Exponential(1.0), evaluated(residuals, life, as_samples(result.sample))
    time, hazard = _plotting_positions(part)
    start = (part.entry is not None and part.entry.min()) or life._origin
    fitted = evaluated(lambda x: x.inverse_cumulative_hazard(x.hazard_reached_by(start) + hazard), life)
    if len(time):
        ax.plot(*[[time.min(), time.max()]] * 2, color=COLOURS[0])
        ax.plot(fitted, time, "o", color=DATA_COLOUR, markersize=4)
        if not is_real(life) and time.max() > 30 * time.min():
            ax.set(xscale="log", yscale="log")
    return ax


def _median_ranks(part: Columns) -> list[np.ndarray]:
    """The failures' times and percents, by Johnson's adjusted ranks and Benard's formula if those apply."""
    time, failed, censored = part.sample[:3]
    if part.lower is not None or part.entry is not None or np.any(failed % 1):
        time, hazard = _plotting_positions(part)
        return [time, -100 * np.expm1(-hazard)]
    shares = median_ranks(failed, np.cumsum((failed + censored)[::-1])[::-1])
    shown = (failed > 0) & (time != 0)
    return thinned(time[shown], 100 * shares[shown])


def _straightened(result: FitResult) -> Family | None:
    """The lifetime that the paper makes straight: the first that was fitted, without its threshold."""
    whole = as_model(result.mle.model)
    fitted = (
        whole.life_of(component) for component in whole.structure.components if has_fit(result, [component])
    )
    life = next(fitted, None)
    life = twin_of(life) if life is not None and life._twin else life
    # On the paper of its first part, a mixture shows as a bend.
    return life._parts[0].life_in(life) if life is not None and life._parts else life


def _rule(ax: Axes, life: Family | None, low: float, high: float) -> None:
    """A percent stands at the logarithm of that lifetime's quantile, or on the whole line at the quantile."""

    def heights_of(life: Family) -> jax.Array:
        quantiles = life.inverse_cumulative_hazard(np.exp(_RULES))
        return quantiles if is_real(life) else jnp.log(quantiles)

    heights = None if life is None else evaluated(heights_of, life)
    if heights is None or not (np.isfinite(heights).all() and (np.diff(heights) > 0).all()):
        # No fit, or a life that may never end or that ends abruptly, has no paper of its own.
        heights = _RULES
        ax.set_ylabel("percent failed, on Weibull paper")

    def height_of(percent: Any) -> np.ndarray:
        return np.interp(np.log(-np.log1p(-np.clip(percent / 100, 1e-99, 1 - 1e-15))), _RULES, heights)

    ax.set_yscale("function", functions=(height_of, lambda y: _percent(np.interp(y, heights, _RULES), np)))
    ax.set_ylim(low, high)
    ticks, room = list[float](), (height_of(high) - height_of(low)) / _MOST_TICKS
    for percent in (percent for percent in _PERCENTS if low <= percent <= high):
        if all(abs(height_of(percent) - height_of(tick)) > room for tick in ticks):
            ticks.append(percent)
    ax.set_yticks(sorted(ticks), [f"{percent:g}" for percent in sorted(ticks)])
    ax.grid(which="both", color="#e3e3e3", linewidth=0.5)
    ax.set_axisbelow(True)


def _percent(log_hazard: Any, xp: Any = jnp) -> Any:
    return -100 * xp.expm1(-xp.exp(log_hazard))


def _percent_range(percents: np.ndarray) -> tuple[float, float]:
    """A margin round the points, up to where the B10 life can be read off."""
    low, high = (percents.min(), percents.max()) if percents.size else (1, 50)
    return min(low / 2, 5), max(min(1.5 * high, 100 - (100 - high) / 3), _LEAST_TOP)


def _use_level_lines(result: FitResult) -> dict[str, Group]:
    """One for all the samples that age alike, as a group under no stress."""
    life = as_model(result.mle.model)
    groups = groups_of(result.sample, 0) if life.structure.stresses else []
    distinct = {tuple(x.names for x in life.components_in(group.label)): group for group in groups}.values()
    return {
        "use level" + (f", {group.label}" if len(distinct) > 1 else ""): group._replace(
            columns=group.columns._replace(steps=(), entry=None)
        )
        for group in distinct
        if has_fit(result, life.components_in(group.label))
    }


def _time_range(result: FitResult, unstressed: Iterable[Group], percents: tuple[float, float]) -> np.ndarray:
    """The whole test, and as much as shows each line at the use level."""
    sample, hazards = result.sample, -np.log1p(-np.array(percents) / 100)
    times = [sample.time[sample.failed > 0], sample.time.max()]
    for group in unstressed:
        times.append(
            evaluated(
                lambda life, label=group.label: life.unit(label).inverse_cumulative_hazard(hazards),
                result.mle.model,
            )
        )
    usable = np.hstack(times)[np.isfinite(np.hstack(times)) & (np.hstack(times) > 0)]
    return np.geomspace(usable.min() / 2, usable.max() * 1.5, 200)


def probability_paper(result: FitResult, ax: Axes | None = None) -> Axes:
    """The percent failed against log time, on the scale that makes the fitted family straight.

    Each sample, and each of a few levels of stress, has its median ranks and its line with confidence
    bounds. Under stress the use level has a line too. With intervals or late entry, the points are
    Turnbull's or Kaplan and Meier's.
    """
    ax, life = prepared(ax, "Probability paper", "time", "percent failed"), as_model(result.mle.model)
    groups, unstressed = groups_of(result.sample, len(COLOURS)), _use_level_lines(result)
    points = [_median_ranks(group.columns) for group in groups]
    percents = _percent_range(np.concatenate([percent for _, percent in points]))
    is_linear = on_the_whole_line(result)
    times = time_grid(ax, result) if is_linear else _time_range(result, unstressed.values(), percents)

    def draw_line(group: Group, name: str, **style: Any) -> None:
        grid = group.after_entry(times)

        def smooth(life: Family) -> jax.Array:
            return jnp.log(-log_mean_survival(life, group, grid))

        components, is_alone = life.components_in(group.label), len(groups) + len(unstressed) == 1
        draw_curve(ax, result, components, grid, smooth, _percent, style | {"label": literal(name)}, is_alone)

    colours = itertools.cycle(COLOURS)
    for group, (time, percent), colour in zip(groups, points, colours, strict=False):
        ax.plot(time, percent, "o", color=colour if len(groups) > 1 else DATA_COLOUR, markersize=4, zorder=3)
        draw_line(group, group.name or family_name(type(result.mle.model)).partition(" (")[0], color=colour)
    for (name, group), colour in zip(unstressed.items(), colours, strict=False):
        draw_line(group, name, color=colour if len(unstressed) > 1 else DATA_COLOUR, linestyle="--")
    ax.set(xscale="linear" if is_linear else "log", xlim=times[[0, -1]])
    if not is_linear:
        plain_log_labels(ax.xaxis)
    _rule(ax, _straightened(result), *percents)
    add_legend(ax)
    return ax
