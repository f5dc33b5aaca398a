"""The survival and the hazard of one fitted data set. Each returns the axes that it drew on."""

import functools
import itertools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcens.analyses.fit import FitResult
from jaxcens.families.catalogue import family_name
from jaxcens.families.family import Family
from jaxcens.lifetimes.model import as_model, structure_of
from jaxcens.lifetimes.structure import Component
from jaxcens.reports.axes import COLOURS, DATA_COLOUR, Axes, add_legend, literal, prepared, thinned, time_grid
from jaxcens.reports.curves import draw_curve, evaluated, log_mean_survival, survival_at
from jaxcens.reports.groups import Group, estimate_name, groups_of, survival_steps

MOST_COMPARED = 5


def fitted_name(result: FitResult) -> str:
    """Without a model's samples, causes and stresses."""
    return family_name(type(result.mle.model)).partition(" (")[0]


def _draw_estimate(ax: Axes, group: Group, start: float, colour: str) -> None:
    """Between inspections it is not known, so there it is only joined up."""
    time, height, censored = thinned(group.sample.time, survival_steps(group.columns), group.sample.censored)
    style = {"color": colour, "linewidth": 0.9, "label": literal(group.name or estimate_name(group.columns))}
    if group.columns.lower is None:
        ax.step([start, *time], [1, *height], where="post", **style)
        ax.plot(time[censored > 0], height[censored > 0], "|", color=colour, markersize=7)
    else:
        ax.plot([start, *time], [1, *height], "o:", markersize=3, markevery=slice(1, None), **style)


def survival(result: Any, ax: Axes | None = None) -> Axes:
    """Kaplan-Meier's estimate under a fit and its band, or under the five best families of a comparison.

    Each sample, and each of a few levels of stress, has its own.
    """
    ax = prepared(ax, "Survival", "time", "reliability")
    whole, groups = time_grid(ax, result), groups_of(result.sample, len(COLOURS))
    is_alone = len(groups) == 1
    ranked = list(getattr(result, "lifetimes", {}).items())[: MOST_COMPARED if is_alone else 1]
    for colour, group in zip(itertools.cycle(COLOURS), groups):
        grid = group.after_entry(whole)
        _draw_estimate(ax, group, group.first_entry or grid[0], DATA_COLOUR if is_alone else colour)
        log_survival = functools.partial(log_mean_survival, group=group, t=grid)
        if isinstance(result, FitResult):
            components = as_model(result.mle.model).components_in(group.label)
            name = None if group.name else literal(fitted_name(result))
            smooth = functools.partial(lambda of, life: jnp.log(-of(life)), log_survival)
            draw_curve(
                ax, result, components, grid, smooth, survival_at, {"color": colour, "label": name}, is_alone
            )
        for own, (name, life) in zip(COLOURS, ranked, strict=False):
            style = {"color": own, "label": literal(name)} if is_alone else {"color": colour}
            ax.plot(grid, np.exp(evaluated(log_survival, life)), **style)
    if any(group.first_entry for group in groups):
        ax.set_ylabel("reliability, from the first entry")
    add_legend(ax, literal(ranked[0][0]) if ranked and not is_alone else None)
    return ax


def hazard(result: FitResult, ax: Axes | None = None) -> Axes:
    """The fitted hazard rate and its band, for each sample and cause."""
    structure = structure_of(type(result.mle.model))
    ax = prepared(ax, "Hazard at the use stress" if structure.stresses else "Hazard", "time", "hazard rate")
    grid = time_grid(ax, result)
    for colour, component in zip(itertools.cycle(COLOURS), structure.components):

        def smooth(life: Family, component: Component = component) -> Array:
            return as_model(life).life_of(component).log_hazard(grid)

        style = {"color": colour, "label": literal(", ".join(filter(None, component[:2])))}
        draw_curve(ax, result, [component._replace(slopes=())], grid, smooth, jnp.exp, style)
    add_legend(ax)
    if ax.lines:
        ax.set_ylim(0, min(ax.get_ylim()[1], 2.5 * np.nanmax([line.get_ydata() for line in ax.lines])))
    return ax
