"""One measure of a study, as colours over its cells and methods."""

from typing import Any

import numpy as np
import pandas as pd

from jaxcens.digits import MISSING
from jaxcens.reports.axes import Axes, literal, prepared
from jaxcens.reports.study_rows import Results, ideal_values, label, method_labels, rows_of, swept
from jaxcens.summaries.catalogue import MEASURES

_MOST_ROWS_NAMED, _LONGEST_SETTING = 60, 24
# Values that span a larger ratio are coloured by their logarithm.
_WIDEST_LINEAR = 10
# A deviation of so many Monte Carlo errors is still pale, so that noise does not look like a finding.
_PALE_ERRORS = 6


def _row_names(results: Results) -> pd.DataFrame:
    return swept(results).map(lambda value: label(value)[:_LONGEST_SETTING])


def size_for(results: Results, rows: pd.DataFrame) -> tuple[float, float]:
    """A panel's width and height, in inches."""
    methods = method_labels(rows).groupby([rows.target, rows.measure]).nunique().max()
    names = _row_names(results).map(len).max().sum() + 3 * swept(results).shape[1]
    return 2.6 + 0.07 * names + 0.65 * methods, 1.9 + 0.22 * min(len(results.cells), _MOST_ROWS_NAMED)


def _colours(shown: np.ndarray, errors: pd.Series, is_a_deviation: bool) -> dict[str, Any]:
    from matplotlib import colors

    finite = shown[np.isfinite(shown)]
    if is_a_deviation:
        reach = np.nanmax([np.abs(finite).max(initial=0), _PALE_ERRORS * errors.median()])
        return {"cmap": "RdBu_r", "norm": colors.CenteredNorm(0, reach or 1)}
    is_wide = finite.size and 0 < _WIDEST_LINEAR * finite.min() < finite.max()
    return {"cmap": "viridis_r", "norm": colors.LogNorm() if is_wide else colors.Normalize()}


def heat_map(results: Results, target: str, measure: str = "rmse", ax: Axes | None = None) -> Axes:
    """One measure as colours, with cells down and methods across.

    A measure that has an ideal value, such as a bias or a coverage, is coloured by its distance from that.
    """
    rows = rows_of(results, target, measure)
    ideals, methods = ideal_values(results, rows), method_labels(rows)
    table = rows.assign(method=methods, shown=rows.value - ideals.fillna(0))
    values, shown = (
        table.pivot(index="cell", columns="method", values=name)[methods.unique()]
        for name in ("value", "shown")
    )
    names = _row_names(results).loc[values.index]
    is_named = len(values) <= _MOST_ROWS_NAMED
    down = " / ".join(names) if is_named and names.shape[1] else "cell"
    ax = prepared(ax, f"{MEASURES[rows.measure.iloc[0]]}: {target}", "", down)
    colours = _colours(shown.to_numpy(), rows.mcse.replace(np.inf, np.nan), ideals.notna().all())
    picture = ax.imshow(shown, aspect="auto", interpolation="nearest", **colours)
    key = " and ".join(f"{ideal:.4g}" for ideal in ideals.dropna().unique() if ideal)
    ax.figure.colorbar(picture, ax=ax, label=f"difference from {key}" if key else None)
    ax.set_xticks(range(values.shape[1]), map(literal, values), rotation=30, ha="right", fontsize=8)
    ticks = np.unique(np.linspace(0, len(values) - 1, len(values) if is_named else 12).astype(int))
    texts = [str(cell) if down == "cell" else " / ".join(names.loc[cell]) for cell in values.index[ticks]]
    ax.set_yticks(ticks, map(literal, texts), fontsize=8)
    for (row, column), value in np.ndenumerate(values) if is_named else ():
        *colour, opacity = picture.cmap(picture.norm(shown.iat[row, column]))
        ink = "white" if np.isfinite(value) and opacity and np.dot(colour, [0.3, 0.6, 0.1]) < 0.5 else "black"
        text = MISSING if np.isnan(value) else f"{value:#.3g}".rstrip(".")
        ax.text(column, row, text, ha="center", va="center", fontsize=7, color=ink)
    return ax
