"""The one list of the kinds of result, and all their measures."""

from typing import Any

from jaxcens.summaries.estimates import Estimates
from jaxcens.summaries.intervals import Intervals
from jaxcens.summaries.observations import Observations
from jaxcens.summaries.p_values import PValues
from jaxcens.summaries.selections import Selections
from jaxcens.summaries.series import Series
from jaxcens.summaries.statistics import Statistics

KINDS: tuple[type[Series], ...] = (Estimates, Intervals, PValues, Selections, Statistics, Observations)
MEASURES = {name: title for kind in KINDS for name, title in kind.titles.items()}
USUAL_MEASURES = tuple(name for kind in KINDS for name in kind.usual)
MAIN_MEASURES = tuple(name for kind in KINDS for name in kind.main)
EXTRA_MEASURES = tuple(name for kind in KINDS for name in kind.extra)


def stored_series(stored: dict[str, Any]) -> Series:
    return next(kind for kind in KINDS if kind.known_by in stored["moments"]).from_json(stored)
