"""Whole figures, as the command line saves them."""

import io
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxcens.analyses.fit import FitResult
from jaxcens.errors import InputError
from jaxcens.inference.prediction.targets import FailuresBy, FailuresWithin
from jaxcens.numerics.status import Status
from jaxcens.reports import (
    fit_plots,
    heat_map,
    likelihood_plot,
    model_plots,
    posterior_plots,
    prediction_plots,
    probability_plots,
    study_plots,
    total_time,
)
from jaxcens.reports.axes import literal
from jaxcens.reports.study_rows import Results, checked_measures, main_rows

# A panel of a study, in inches.
_STUDY_WIDTH, _STUDY_HEIGHT = 10, 2.7


def panels(
    draws: Sequence[Callable[..., Any]], columns: int = 1, size: tuple[float, float] = (6.5, 4.5)
) -> Figure:
    """Each `draw(ax=...)` in its own panel of the given size, in inches. A short row's panels are wider."""
    rows = np.array_split(np.arange(len(draws)), -(-len(draws) // columns))
    figure = Figure((len(rows[0]) * size[0], len(rows) * size[1]), layout="constrained")
    for row, strip in zip(rows, figure.subfigures(len(rows), squeeze=False).flat, strict=True):
        for column, index in enumerate(row.tolist(), 1):
            draws[index](ax=strip.add_subplot(1, len(row), column))
    return figure


def _of_a_plain_fit(result: FitResult) -> list[Callable[..., Any]]:
    kinds: list[Any] = [fit_plots.hazard] if result.mle.status == Status.OK else []
    has_covariance = np.isfinite(np.asarray(result.mle.covariance)).all()
    return kinds + ([likelihood_plot.contours] if has_covariance else [])


def _of_a_model(result: FitResult) -> list[Callable[..., Any]]:
    structure = result.mle.model.structure
    kinds: list[Any] = [model_plots.incidence] if structure.causes else []
    kinds += [partial(model_plots.life_stress, stress=stress.name) for stress in structure.stresses]
    if not structure.stresses:
        return [*kinds, fit_plots.hazard]
    # Units at many levels share no line on paper, but their cumulative hazards do.
    return kinds + ([probability_plots.probability] if result.mle.status == Status.OK else [])


def _of_the_posterior(posterior: Any) -> list[Callable[..., Any]]:
    if posterior is None or posterior.status != Status.OK:
        return []
    kinds = [posterior_plots.posterior]
    if posterior.diagnostics is not None:
        kinds.append(posterior_plots.trace)
    return [partial(draw, name=name) for draw in kinds for name in posterior.free]


def fit_figure(result: FitResult, titled: bool = True) -> Figure:
    is_plain = result.mle.statuses is None
    predicted = set(map(type, prediction_plots.predictions_in(result)))
    of_counts = {
        FailuresBy: prediction_plots.further_failures,
        FailuresWithin: prediction_plots.failures_by_period,
    }
    kinds: list[Any] = [probability_plots.probability_paper] if np.any(result.sample.failed > 0) else []
    kinds += [fit_plots.survival, *(_of_a_plain_fit if is_plain else _of_a_model)(result)]
    if is_plain or predicted - of_counts.keys():
        kinds.append(prediction_plots.timeline)
    if result.mle.status == Status.OK and np.any(result.sample.censored > 0):
        kinds += [draw for kind, draw in of_counts.items() if kind in predicted]
    kinds += _of_the_posterior(result.posterior)
    figure = panels([partial(draw, result) for draw in kinds], 3, (4.4, 3.7 if is_plain else 4.2))
    if titled:
        figure.suptitle(literal(result.heading), wrap=True)
    return figure


def comparison_figure(result: Any) -> Figure:
    kinds = [fit_plots.survival, *([total_time.total_time_on_test] if total_time.applies(result) else [])]
    return panels([partial(draw, result) for draw in kinds], 2, (5.5, 4.5))


def heat_map_figure(results: Results, measures: Sequence[str] | None) -> Figure:
    """A panel for each target and measure."""
    summary = results.summary
    rows = summary[summary.measure.isin(checked_measures(measures))] if measures else main_rows(summary)
    pairs = list(dict.fromkeys(zip(rows.target, rows.measure, strict=True)))
    pairs = [pair for pair in pairs if pair[0] in set(results.statuses.target)]
    if not pairs:
        raise InputError("This study has none of these measures. Choose another, such as bias or coverage.")
    draws = [partial(heat_map.heat_map, results, *pair) for pair in pairs]
    return panels(draws, 2, heat_map.size_for(results, rows))


def study_figure(results: Results, targets: Sequence[str] | None = None) -> Figure:
    rows, draws = main_rows(results.summary), list[Callable[..., Any]]()
    for target, measure in dict.fromkeys(zip(rows.target, rows.measure, strict=True)):
        if targets is None or target in targets:
            is_a_curve = measure == "rejection_rate" and study_plots.numeric_sweeps(results)
            across = partial(study_plots.study, results, target, measure)
            draws.append(partial(study_plots.power, results) if is_a_curve else across)
    figure = Figure((_STUDY_WIDTH, _STUDY_HEIGHT * len(draws)))
    for index, draw in enumerate(draws, 1):
        draw(ax=figure.add_subplot(len(draws), 1, index))
    _set_margins(figure)
    return figure


def _set_margins(figure: Figure) -> None:
    """Worked out from the labels, since a layout engine would draw the whole figure once more."""
    panels, (width, height) = figure.axes, figure.get_size_inches()
    lines = max(label.get_text().count("\n") + 1 for ax in panels for label in ax.get_xticklabels())
    longest = max(len(text) for ax in panels for text in ax.get_legend_handles_labels()[1])
    above, below, beside = 0.35, 0.4 + 0.13 * lines, min(0.7 + 0.07 * longest, width / 2)
    figure.subplots_adjust(
        left=0.7 / width,
        right=1 - beside / width,
        top=1 - above / height,
        bottom=below / height,
        hspace=(above + below) / max(_STUDY_HEIGHT - above - below, 0.5),
    )


def figure_bytes(figure: Figure, kind: str, **options: Any) -> bytes:
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(content, format=kind, dpi=110, **options)
    return content.getvalue()
