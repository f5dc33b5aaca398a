"""The survival and the hazard of one fitted data set. Each returns the axes that it drew on."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxcens.analyses.fit import FitResult
from jaxcens.censoring.samples import Samples
from jaxcens.families.catalogue import family_name
from jaxcens.lifetimes.compound import Compound, as_compound
from jaxcens.reports.axes import COLOURS, DATA_COLOUR, Axes, add_legend, literal, prepared, thinned, time_grid
from jaxcens.reports.curves import draw_curve, evaluated, survival_at
from jaxcens.reports.groups import as_columns, survival_steps
from jaxcens.reports.model_plots import hazard_by_member, survival_by_group


def _draw_band(ax: Axes, result: FitResult, grid: np.ndarray, smooth: Callable, back: Callable) -> None:
    life = result.mle.model
    style = {"color": COLOURS[0], "label": literal(family_name(type(life)))}
    draw_curve(ax, result, as_compound(life).members_in(), grid, lambda x: smooth(x, grid), back, style, True)


def survival(result: Any, ax: Axes | None = None) -> Axes:
    """Kaplan-Meier's estimate under a fit and its band, or under the five best families of a comparison.

    Each sample, and each of a few levels of stress, has its own.
    """
    ax, sample = prepared(ax, "Survival", "time", "reliability"), result.sample
    if isinstance(sample, Samples):
        return survival_by_group(result, ax)
    grid, steps = time_grid(ax, sample), survival_steps(as_columns(sample))
    time, height, censored = thinned(sample.time, steps, sample.censored)
    ax.step(
        [grid[0], *time], [1, *height], where="post", color=DATA_COLOUR, linewidth=1, label="Kaplan-Meier"
    )
    ax.plot(time[censored > 0], height[censored > 0], "|", color=DATA_COLOUR, markersize=7)
    if isinstance(result, FitResult):
        _draw_band(ax, result, grid, lambda life, t: jnp.log(life.cumulative_hazard(t)), survival_at)
    else:
        for colour, (name, lifetime) in zip(COLOURS[:5], result.lifetimes.items(), strict=False):
            ax.plot(
                grid, evaluated(lambda life: life.survival(grid), lifetime), color=colour, label=literal(name)
            )
    add_legend(ax)
    return ax


def hazard(result: FitResult, ax: Axes | None = None) -> Axes:
    """The fitted hazard rate and its band, for each sample and cause."""
    ax = prepared(ax, "Hazard", "time", "hazard rate")
    if isinstance(result.mle.model, Compound):
        hazard_by_member(result, ax)
    else:
        _draw_band(ax, result, time_grid(ax, result.sample), lambda life, t: life.log_hazard(t), jnp.exp)
    if ax.lines:
        curve = [line.get_ydata() for line in ax.lines]
        ax.set_ylim(0, min(ax.get_ylim()[1], 2.5 * np.nanmax(curve)))
    return ax
