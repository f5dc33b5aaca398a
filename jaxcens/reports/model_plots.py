"""Plots of a fit with samples, causes or stresses. Each returns the axes that it drew on."""

import itertools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logit

from jaxcens.analyses.fit import FitResult
from jaxcens.censoring.samples import NO_CAUSE, Samples
from jaxcens.censoring.steps import has_ramps
from jaxcens.errors import InputError, unknown
from jaxcens.labels import spelled_as
from jaxcens.lifetimes.model import LifetimeModel, structure_of
from jaxcens.lifetimes.stress import Step, Stress, in_force
from jaxcens.lifetimes.structure import Structure
from jaxcens.reports.axes import COLOURS, DATA_COLOUR, Axes, add_legend, literal, prepared, thinned, time_grid
from jaxcens.reports.curves import draw_curve, evaluated
from jaxcens.reports.groups import Group, groups_of, survival_steps

_STYLES = ("-", "--", "-.", ":")
_QUANTILES = {0.5: "median", 0.1: "10% failed"}
_LEVELS = 60


def _structure(result: FitResult, what: str, cure: str) -> Structure:
    if not getattr(structure_of(type(result.mle.model)), what):
        raise InputError(f"This fit has no {what}. Fit the data with {cure}.")
    return result.mle.model.structure


def _observed_incidence(group: Group, number: int) -> np.ndarray:
    """Aalen and Johansen's estimate. Masked failures are shared out as the others are."""
    failed, cause = group.sample.failed, group.columns.cause
    known = failed[cause == number].sum() / max(failed[cause != NO_CAUSE].sum(), 1)
    own, ties = (
        failed * np.where(cause == NO_CAUSE, known, cause == number),
        np.unique(group.sample.time, return_inverse=True)[1],
    )
    shares = np.bincount(ties, own) / np.maximum(np.bincount(ties, failed), np.finfo(float).tiny)
    return np.cumsum(-np.diff(survival_steps(group.columns), prepend=1) * shares[ties])


def _fitted_incidence(life: LifetimeModel, group: Group, cause: str, grid: np.ndarray) -> Array:
    """Between the times of a fine grid, the chance of any failure is shared out by the rise in each H."""
    (steps, shares), t = group.histories(), jnp.asarray(grid)[None]
    causes = life.unit(group.label, steps).causes
    rises = [jnp.diff(each.cumulative_hazard(t), prepend=0) for each in causes]
    rises = [jnp.where(t > (group.first_entry or -np.inf), each, 0) for each in rises]
    rise = sum(rises[1:], rises[0])
    failing = jnp.exp(rise - jnp.cumsum(rise, axis=-1)) * -jnp.expm1(-rise)
    own = rises[life.structure.causes.index(cause)] / jnp.where(rise > 0, rise, 1)
    return shares @ jnp.cumsum(failing * own, axis=-1)


def incidence(result: FitResult, ax: Axes | None = None) -> Axes:
    """The chance of having failed from each cause, with its band, over Aalen and Johansen's estimate.

    Each sample, or level of stress, has its own style of line.
    """
    _structure(result, "causes", "cause_column")
    ax, samples = prepared(ax, "Cumulative incidence", "time", "share failed"), result.sample
    grid = time_grid(ax, result)
    for style, group in zip(itertools.cycle(_STYLES), groups_of(samples, len(_STYLES))):
        for colour, (number, cause) in zip(itertools.cycle(COLOURS), enumerate(samples.causes)):
            time, height = thinned(group.sample.time, _observed_incidence(group, number))
            name, line = (
                literal(", ".join(filter(None, [cause, group.name]))),
                {"color": colour, "linestyle": style},
            )
            ax.step([grid[0], *time], [0, *height], where="post", linewidth=0.9, label=name, **line)

            def smooth(life: LifetimeModel, group: Group = group, cause: str = cause) -> Array:
                return logit(_fitted_incidence(life, group, cause, grid))

            draw_curve(
                ax, result, result.mle.model.components_in(group.label), grid, smooth, jax.nn.sigmoid, line
            )
    ax.set_ylim(0, min(ax.get_ylim()[1], 1))
    add_legend(ax)
    return ax


def _only(stress: Stress, level: Any, structure: Structure) -> tuple[Step]:
    """One stress at a constant level, with the others at their use levels."""
    return (Step(0.0, {each.name: level if each == stress else each.use for each in structure.stresses}, {}),)


def _as_if_constant(life: LifetimeModel, group: Group, stress: Stress) -> tuple[Array, Array]:
    """Each slot's last level, and the time at that level alone which would have aged it as much."""
    steps, time = group.columns.steps, jnp.asarray(group.sample.time)
    level = in_force(
        time, [step.start for step in steps], [step.level_at(stress.name, time) for step in steps]
    )
    real, ideal = (
        life.unit(group.label, each).causes for each in (steps, _only(stress, level, life.structure))
    )
    times = [
        own.exposure(time) / steady.exposure(jnp.ones_like(time))
        for own, steady in zip(real, ideal, strict=True)
    ]
    for number, each in enumerate(times[1:], 1):
        times[0] = jnp.where(group.columns.cause == number, each, times[0])
    return level, times[0]


def _is_steady(result: FitResult) -> bool:
    """Whether there is one stress, which never changes."""
    steps = result.sample.columns.steps
    return len(steps) == len(result.mle.model.structure.stresses) == 1 and not has_ramps(steps)


def _draw_units(ax: Axes, result: FitResult, group: Group, stress: Stress, colour: str) -> None:
    level, time = evaluated(lambda life: _as_if_constant(life, group, stress), result.mle.model)
    if _is_steady(result):
        time = group.sample.time
    for counts, marker, name in (
        (group.sample.failed, "x", "failure"),
        (group.sample.censored, "^", "censored"),
    ):
        if (shown := (counts > 0) & (time > 0)).any():
            once = None if name in ax.get_legend_handles_labels()[1] else name
            style = {"color": colour, "markersize": 4, "fillstyle": "none", "alpha": 0.7, "label": once}
            ax.plot(*thinned(level[shown], time[shown]), marker, **style)


def _draw_quantiles(
    ax: Axes, result: FitResult, label: str, steps: Any, levels: np.ndarray, colour: str
) -> None:
    for style, (share, what) in zip(_STYLES, _QUANTILES.items(), strict=False):

        def smooth(life: LifetimeModel, share: float = share) -> Array:
            hazard = jnp.full(_LEVELS, -np.log1p(-share))
            return jnp.log(life.unit(label, steps).inverse_cumulative_hazard(hazard))

        line = {"color": colour, "linestyle": style, "label": literal(", ".join(filter(None, [what, label])))}
        draw_curve(ax, result, result.mle.model.components_in(label), levels, smooth, jnp.exp, line)


def _stress_axis(ax: Axes, stress: Stress, samples: Samples) -> np.ndarray:
    """Levels from the use level to the last that was tested, on an axis that makes the law straight."""
    tested = np.concatenate([step.level_at(stress.name, samples.time) for step in samples.columns.steps])
    levels = np.linspace(min(tested.min(), stress.use), max(tested.max(), stress.use), _LEVELS)
    x = stress.rule.x(np, levels)
    rising, margin = x * np.sign(x[-1] - x[0]), np.ptp(levels) / 30
    # Past the ends, where the law may not be defined, the axis goes on in a straight line.
    wide, scaled = (np.r_[2 * v[0] - v[3], v, 2 * v[-1] - v[-4]] for v in (levels, rising))
    ax.set_xscale(
        "function", functions=(lambda s: np.interp(s, wide, scaled), lambda u: np.interp(u, scaled, wide))
    )
    ax.set(xlim=(levels[0] - margin, levels[-1] + margin), yscale="log")
    ax.axvline(stress.use, color=DATA_COLOUR, linewidth=0.8, linestyle=":", label="use level")
    return levels


def life_stress(result: FitResult, stress: str | None = None, ax: Axes | None = None) -> Axes:
    """The median life and the 10% life against one stress, with bands, down to its use level.

    Other stresses stand at their use levels. Where there are others, steps or ramps, each unit is drawn at
    the time which it would have taken at its last level alone.
    """
    structure = _structure(result, "stresses", "stress")
    stresses = {each.name: each for each in structure.stresses}
    if (name := spelled_as(stress or structure.stresses[0].name, stresses)) is None:
        raise unknown("stress", stress, stresses)
    chosen, is_plain = stresses[name], _is_steady(result)
    label = f"{name}{f', in {chosen.unit}' if chosen.unit else ''} ({chosen.law} law)"
    ax = prepared(ax, "Life against stress", label, "time" if is_plain else "equivalent time")
    levels, life = _stress_axis(ax, chosen, result.sample), result.mle.model
    groups = groups_of(result.sample, 0)
    are_alike = len({tuple(x.names for x in life.components_in(group.label)) for group in groups}) == 1
    for colour, group in zip(itertools.cycle(COLOURS), groups):
        _draw_units(ax, result, group, chosen, DATA_COLOUR if are_alike else colour)
        if group is groups[0] or not are_alike:
            _draw_quantiles(
                ax, result, "" if are_alike else group.label, _only(chosen, levels, structure), levels, colour
            )
    add_legend(ax)
    return ax
