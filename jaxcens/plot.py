"""Plots. Each takes a result and optionally Matplotlib axes, and returns the axes.

>>> import jaxcens as jc
>>> from matplotlib.figure import Figure
>>> jc.plot.survival(jc.fit([1.0, 3.0, 4.0], "exponential"), Figure().subplots()).get_title()
'Survival'
"""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec

from jaxcens.display import check_maker
from jaxcens.reports import (
    family_plots,
    fit_plots,
    heat_map as heat_maps,
    likelihood_plot,
    model_plots,
    posterior_plots,
    prediction_plots,
    probability_plots,
    study_plots,
    total_time,
)
from jaxcens.reports.axes import Axes

_Arguments = ParamSpec("_Arguments")


def _taking(draw: Callable[_Arguments, Axes], *makers: str) -> Callable[_Arguments, Axes]:
    """`draw`, refusing all but the results of `makers` before it opens a figure."""

    @functools.wraps(draw)
    def checked(*arguments: _Arguments.args, **named: _Arguments.kwargs) -> Axes:
        result, *_ = inspect.signature(draw).bind(*arguments, **named).arguments.values()
        check_maker(result, f"plot.{draw.__name__}", makers)
        return draw(*arguments, **named)

    # Pickle finds a function by its module and name.
    checked.__module__ = __name__
    return checked


contours = _taking(likelihood_plot.contours, "fit")
curves = family_plots.curves
design = _taking(study_plots.design, "best_plans")
failures_by_period = _taking(prediction_plots.failures_by_period, "fit")
further_failures = _taking(prediction_plots.further_failures, "fit")
hazard = _taking(fit_plots.hazard, "fit")
heat_map = _taking(heat_maps.heat_map, "run")
incidence = _taking(model_plots.incidence, "fit")
life_stress = _taking(model_plots.life_stress, "fit")
posterior = _taking(posterior_plots.posterior, "fit")
power = _taking(study_plots.power, "run")
probability = _taking(probability_plots.probability, "fit")
probability_paper = _taking(probability_plots.probability_paper, "fit")
study = _taking(study_plots.study, "run")
survival = _taking(fit_plots.survival, "fit", "compare")
timeline = _taking(prediction_plots.timeline, "fit", "compare")
total_time_on_test = _taking(total_time.total_time_on_test, "fit", "compare")
trace = _taking(posterior_plots.trace, "fit")

__all__ = [
    "contours",
    "curves",
    "design",
    "failures_by_period",
    "further_failures",
    "hazard",
    "heat_map",
    "incidence",
    "life_stress",
    "posterior",
    "power",
    "probability",
    "probability_paper",
    "study",
    "survival",
    "timeline",
    "total_time_on_test",
    "trace",
]
