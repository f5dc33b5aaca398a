"""What all plots share."""

from typing import Any, TypeAlias

import numpy as np

from jaxcens.families.axis import is_real
from jaxcens.words import printable

# A Matplotlib Axes. The library is slow to import, so it is loaded only to draw.
Axes: TypeAlias = Any

# Okabe and Ito's colours, which stay distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
DATA_COLOUR = "#222222"
_MOST_MARKS = 2_000
_MOST_ENTRIES_INSIDE = 3
# The ticks in each decade of a log axis that spans so many decades or more.
_LOG_TICKS = {2.2: (1,), 1.3: (1, 2, 5), 0.8: (1, 2, 3, 5), 0: (1, 1.5, 2, 3, 5, 7)}
_BELOW = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.2), "ncols": 2}


def prepared(ax: Axes | None, title: str, x: str, y: str) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    ax.set(title=literal(title), xlabel=literal(x), ylabel=literal(y))
    # The usual number of ticks runs together when their labels are long.
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=6)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: str) -> str:
    """Text that Matplotlib neither reads as mathematics nor hides from a legend."""
    text = printable(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def add_legend(ax: Axes, title: str | None = None) -> None:
    """A long one goes below the axes, where it hides nothing."""
    if entries := len(ax.get_legend_handles_labels()[1]):
        index = _BELOW if entries > _MOST_ENTRIES_INSIDE else {}
        ax.legend(frameon=False, fontsize="small", title=title, title_fontsize="small", **index)


def plain_log_labels(axis: Any) -> None:
    """400 and 600 on a short log axis, in place of powers of ten."""
    from matplotlib import ticker

    low, high = sorted(axis.get_view_interval())
    decades = np.log10(high / low)
    if decades < 4 and low > 1e-4 and high < 1e7:
        steps = next(steps for least, steps in _LOG_TICKS.items() if decades >= least)
        axis.set_major_locator(ticker.LogLocator(subs=steps) if decades > 0.4 else ticker.MaxNLocator(5))
        axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:.7g}"))
        axis.set_minor_formatter(ticker.NullFormatter())


def thinned(*columns: np.ndarray) -> list[np.ndarray]:
    """Evenly spread entries, few enough to draw."""
    indices = np.unique(np.linspace(0, len(columns[0]) - 1, min(len(columns[0]), _MOST_MARKS)).astype(int))
    return [np.asarray(column)[indices] for column in columns]


def on_the_whole_line(result: Any) -> bool:
    """Of a fit or a comparison."""
    lives = result.lifetimes.values() if hasattr(result, "lifetimes") else [result.mle.model]
    return bool(np.any(result.sample.time < 0)) or (bool(lives) and all(map(is_real, lives)))


def time_grid(ax: Axes, result: Any) -> np.ndarray:
    """Times over the whole test, on a log axis if the failures would otherwise crowd at zero."""
    sample = result.sample
    if on_the_whole_line(result):
        margin = np.ptp(sample.time) or 1.0
        return np.linspace(sample.time.min() - margin / 8, sample.time.max() + margin / 30, 200)
    times = sample.time[sample.time > 0]
    failures = sample.time[(sample.failed > 0) & (sample.time > 0)]
    if failures.size and np.median(failures) < times.max() / 30:
        ax.set_xscale("log")
        return np.geomspace(times.min() / 2, times.max() * 1.05, 200)
    return np.linspace(times.max() / 400, times.max() * 1.03, 200)
