"""A study, or a fit, as one self-contained HTML page."""

import base64
from collections.abc import Sequence
from typing import Any

import jinja2
import matplotlib

import jaxcens
from jaxcens.analyses.fit import FitResult
from jaxcens.reports.figures import figure_bytes, fit_figure, study_figure
from jaxcens.reports.tables import (
    LEGEND,
    Results,
    checked_measures,
    preamble,
    statistics_in,
    study_tables,
    title_of,
)
from jaxcens.summaries.catalogue import MEASURES

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("jaxcens.reports"), autoescape=True, trim_blocks=True
)


# Text that is left to the browser halves the time to draw. A fixed salt gives the same bytes each time.
_VECTOR_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "jaxcens", "axes.titley": 1.0}


def _picture(figure: Any, kind: str = "png", **options: Any) -> str:
    return base64.b64encode(figure_bytes(figure, kind, **options)).decode()


def _study_picture(results: Results, target: str) -> str:
    with matplotlib.rc_context(_VECTOR_SETTINGS):  # type: ignore[arg-type]
        undated = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        return _picture(study_figure(results, [target]), "svg", metadata=undated)


def fit_page(result: FitResult) -> bytes:
    figure = fit_figure(result, titled=False)
    page = _TEMPLATES.get_template("fit.html").render(
        title=result.heading,
        reading=result.reading,
        grids=result.view().grids,
        notes=[note for note in result.notes if note != result.reading],
        panels=[ax.get_title() for ax in figure.axes],
        picture=_picture(figure),
        version=jaxcens.__version__,
    )
    return page.encode()


def study_page(results: Results, measures: Sequence[str]) -> bytes:
    """The tables of `measures` are open. The others are there too, folded."""
    opened = {MEASURES[name] for name in checked_measures(measures)}
    *tables, observed = study_tables(results, list(MEASURES))
    shown = {observed.title, *(table.title for table in tables if table.title.partition(": ")[0] in opened)}
    shown |= {f"{MEASURES[row.measure]}: {row.target}" for row in statistics_in(results.summary).itertuples()}
    sections = []
    for target in dict.fromkeys(results.statuses.target):
        picture = _study_picture(results, target) if len(results.cells) > 1 else ""
        own = [table for table in tables if table.title.partition(": ")[2] == target]
        sections.append({"name": target, "picture": picture, "tables": own})
    page = _TEMPLATES.get_template("study.html").render(
        title=title_of(results),
        preamble=[*preamble(results), LEGEND],
        notes=results.notes,
        sections=[*sections, {"name": "the test", "picture": "", "tables": [observed]}],
        shown=shown,
        manifest=results.manifest,
    )
    return page.encode()
