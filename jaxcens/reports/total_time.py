"""The scaled total time on test, from which the shape of the hazard can be read."""

import functools
import itertools
from typing import Any

import numpy as np

from jaxcens.errors import InputError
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
)
from jaxcens.reports.curves import evaluated, log_mean_survival
from jaxcens.reports.fit_plots import MOST_COMPARED, fitted_name
from jaxcens.reports.groups import Group, groups_of, survival_steps

_POINTS = 400


def _has_failures(sample: Any) -> bool:
    return bool(np.any((sample.failed > 0) & (sample.time > 0)))


def applies(result: Any) -> bool:
    return _has_failures(result.sample) and not on_the_whole_line(result)


def _scaled(survival: np.ndarray, areas: np.ndarray) -> list[np.ndarray]:
    """The share that has failed, and the area under the survival so far, each over its last value."""
    return [np.append(0, each / each[-1]) for each in (1 - survival, np.cumsum(areas))]


def _observed(group: Group) -> list[np.ndarray]:
    failures = group.sample.failed > 0
    times, survival = group.sample.time[failures], survival_steps(group.columns)[failures]
    return _scaled(survival, np.append(1, survival[:-1]) * np.diff(times, prepend=group.first_entry))


def _fitted(life: Any, group: Group) -> list[np.ndarray]:
    start, end = group.first_entry, group.sample.time[group.sample.failed > 0].max()
    # Early times lie closer, since a falling hazard spends most of its failures there.
    times = start + (end - start) * np.linspace(0, 1, _POINTS + 1)[1:] ** 4
    survival = np.exp(evaluated(functools.partial(log_mean_survival, group=group, t=times), life))
    return _scaled(survival, (survival + np.append(1, survival[:-1])) / 2 * np.diff(times, prepend=start))


def _lifetimes(result: Any) -> dict[str, Any]:
    if result.maker == "compare":
        return result.lifetimes
    return {fitted_name(result): result.mle.model} if result.mle.status == Status.OK else {}


def total_time_on_test(result: Any, ax: Axes | None = None) -> Axes:
    """∫₀ᵗ Ŝ against 1 − Ŝ(t) at each failure, each scaled to end at 1, under the curves of the fits.

    A constant hazard gives the diagonal. A concave curve means a rising hazard, and a convex one a falling
    hazard. Ŝ is Kaplan and Meier's estimate, so for a complete sample this is Barlow and Campo's plot.
    """
    if not applies(result):
        raise InputError(
            "The total time on test needs failures, and times that start at 0. Plot the survival."
        )
    ax = prepared(ax, "Total time on test", "share failed, of all that failed", "scaled total time on test")
    ax.plot([0, 1], [0, 1], ":", color=COLOURS[7], linewidth=0.9)
    groups = [x for x in groups_of(result.sample, len(COLOURS)) if _has_failures(x.sample)]
    is_alone = len(groups) == 1
    fits = list(_lifetimes(result).items())[: MOST_COMPARED if is_alone else 1]
    for colour, group in zip(itertools.cycle(COLOURS), groups):
        style = {"color": DATA_COLOUR if is_alone else colour, "label": literal(group.name or "data")}
        ax.plot(*thinned(*_observed(group)), "o-", markersize=2.5, linewidth=0.7, zorder=3, **style)
        for own, (name, life) in zip(COLOURS, fits, strict=False):
            style = {"color": own, "label": literal(name)} if is_alone else {"color": colour}
            ax.plot(*_fitted(life, group), **style)
    add_legend(ax)
    return ax
