"""Plots. Each takes a result and optionally Matplotlib axes, and returns the axes.

>>> import jaxcens as jc
>>> from matplotlib.figure import Figure
>>> jc.plot.survival(jc.fit([1.0, 3.0, 4.0], "exponential"), Figure().subplots()).get_title()
'Survival'
"""

from jaxcens.reports.fit_plots import hazard, survival
from jaxcens.reports.likelihood_plot import contours
from jaxcens.reports.model_plots import incidence, life_stress
from jaxcens.reports.posterior_plots import posterior, trace
from jaxcens.reports.prediction_plots import further_failures, timeline
from jaxcens.reports.probability_plots import probability, probability_paper
from jaxcens.reports.study_plots import design, study

__all__ = [
    "contours",
    "design",
    "further_failures",
    "hazard",
    "incidence",
    "life_stress",
    "posterior",
    "probability",
    "probability_paper",
    "study",
    "survival",
    "timeline",
    "trace",
]
