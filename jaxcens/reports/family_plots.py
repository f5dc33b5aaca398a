"""The shapes that a family can take."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from jaxcens.errors import InputError, unknown
from jaxcens.families.axis import is_real
from jaxcens.families.catalogue import family_name
from jaxcens.families.family import Family
from jaxcens.lifetimes.model import is_model
from jaxcens.reports.axes import COLOURS, Axes, add_legend, literal, prepared
from jaxcens.reports.curves import evaluated
from jaxcens.words import plain

_FUNCTIONS = ("density", "hazard", "survival", "cdf")
_LINES = ("-", "--", "-.", ":")
_SHARES = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 0.9, 0.97])
_POINTS, _IN_A_LINE = 500, 3
# A curve may have a pole. The axis shows this share of each curve, and some room above that.
_SHARE_SHOWN, _HEADROOM = 0.9, 2.0


def _span(lifetimes: Sequence[Family], until: float | None) -> tuple[float, float]:
    """Where most of the failures are. One long tail may not crowd the other curves."""
    quantiles = np.array([evaluated(lambda life: life.quantile(_SHARES), life) for life in lifetimes])
    reaches = np.max(quantiles, axis=1, where=np.isfinite(quantiles), initial=-np.inf)
    start = float(quantiles[:, 0].min()) if any(map(is_real, lifetimes)) else 0.0
    end = until if until is not None else min(reaches.max(), start + 2 * (np.median(reaches) - start))
    if not start < end < np.inf:
        raise InputError(f"The plot needs a last time above {start:g}. Give one as until.")
    return start, float(end)


def _height(values: np.ndarray) -> float:
    """What the axis must reach, for a curve over the times at which most of its units fail."""
    if not (values := values[np.isfinite(values)]).size:
        return 0.0
    may_be_a_pole = np.argmax(values) in (0, values.size - 1)
    return min(values.max(), _HEADROOM * np.quantile(values, _SHARE_SHOWN)) if may_be_a_pole else values.max()


def _name(life: Family, among: Sequence[Family]) -> list[str]:
    """Its lines in the legend."""
    values = [f"{name} = {float(value):g}" for name, value in life.parameters.items()]
    lines = [", ".join(values[start : start + _IN_A_LINE]) for start in range(0, len(values), _IN_A_LINE)]
    return lines if len(set(map(type, among))) == 1 else [family_name(type(life)), *lines]


def _is_one_lifetime(life: object) -> bool:
    return isinstance(life, Family) and not (
        is_model(type(life)) or any(map(np.ndim, life.parameters.values()))
    )


def curves(
    lifetimes: Sequence[Family] | Family,
    function: str = "density",
    until: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The density, hazard, survival or cdf of each lifetime, as in `[jc.Weibull(0.5, 1), jc.Weibull(2, 1)]`.

    `until` is the last time shown.
    """
    lifetimes = list(lifetimes) if isinstance(lifetimes, Iterable) else [lifetimes]
    if not (lifetimes and all(map(_is_one_lifetime, lifetimes))):
        raise InputError("plot.curves takes lifetimes, such as [jc.Weibull(0.5, 1), jc.Weibull(2, 1)].")
    if (name := plain(str(function))) not in _FUNCTIONS:
        raise unknown("function", function, _FUNCTIONS)
    times = np.linspace(*_span(lifetimes, until), _POINTS + 1)[1:]
    ax, tops = prepared(ax, "CDF" if name == "cdf" else name.capitalize(), "time", name), []
    for life, colour, line in zip(lifetimes, itertools.cycle(COLOURS[:-1]), itertools.cycle(_LINES)):
        values = evaluated(lambda life, t: getattr(life, name)(t), life, times)
        ax.plot(times, values, line, color=colour, label="\n".join(map(literal, _name(life, lifetimes))))
        tops.append(_height(values[evaluated(lambda life, t: life.cdf(t), life, times) <= _SHARES[-1]]))
    ax.set_ylim(0, 1.05 * (1 if name in ("survival", "cdf") else max(tops) or 1))
    add_legend(ax)
    return ax
