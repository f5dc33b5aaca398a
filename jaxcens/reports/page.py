"""A document as one self-contained HTML page, with its plots."""

import base64
import html
from collections.abc import Sequence
from typing import Any

import jinja2
import matplotlib

import jaxcens
from jaxcens.reports.figures import comparison_figure, figure_bytes, fit_figure, study_figure
from jaxcens.reports.formulas import as_mathml, spelled
from jaxcens.reports.study_rows import Results, checked_measures, statistics_in
from jaxcens.reports.study_tables import study_tables
from jaxcens.reports.style import Style
from jaxcens.reports.tables import Document
from jaxcens.summaries.catalogue import MEASURES
from jaxcens.words import printable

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


def _rendered(template: str, document: Document, **parts: Any) -> bytes:
    def spell(text: str) -> str:
        return spelled(text, document.formulas, lambda part: html.escape(printable(part)), as_mathml)

    return _TEMPLATES.get_template(template).render(document=document, spell=spell, **parts).encode()


def page(document: Document, result: Any) -> bytes:
    """That of one data set, or any fragment."""
    if document.fragment:
        return _rendered("fragment.html", document)
    figure = None
    if result.maker == "fit":
        figure = fit_figure(result, titled=False)
    elif result.maker == "compare":
        figure = comparison_figure(result)
    return _rendered(
        "data.html",
        document,
        reading=getattr(result, "reading", ""),
        panels=[ax.get_title() for ax in figure.axes] if figure else [],
        picture=_picture(figure) if figure else "",
        version=jaxcens.__version__,
    )


def study_page(document: Document, results: Results, measures: Sequence[str], style: Style) -> bytes:
    """The tables of `measures` are open. The others are there too, folded, but for a journal."""
    tables = study_tables(results, measures if style.journal else list(MEASURES), style)
    opened, always_open = set(checked_measures(measures)), {"", *statistics_in(results.summary).target}
    sections = [
        {
            "name": style.symbol(target) or "the test",
            "picture": _study_picture(results, target) if target and len(results.cells) > 1 else "",
            "tables": [
                (each.table, target in always_open or not opened.isdisjoint(each.measures))
                for each in tables
                if each.target == target
            ],
        }
        for target in [*dict.fromkeys(results.statuses.target), ""]
    ]
    return _rendered("study.html", document, sections=sections, manifest=results.manifest)
