"""A study as one self-contained HTML page."""

import base64
from collections.abc import Sequence

import jinja2

from jaxcens.reports.figures import figure_bytes, study_figure
from jaxcens.reports.tables import (
    LEGEND,
    MEASURES,
    Results,
    checked_measures,
    preamble,
    study_tables,
    title_of,
)

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("jaxcens.reports", "."), autoescape=True, trim_blocks=True
)


def html(results: Results, measures: Sequence[str]) -> bytes:
    """The tables of `measures` are open. The others are there too, folded."""
    opened = {MEASURES[name] for name in checked_measures(measures)}
    *tables, observed = study_tables(results, list(MEASURES))
    shown = {observed.title, *(table.title for table in tables if table.title.partition(": ")[0] in opened)}
    sections = []
    for target in dict.fromkeys(results.statuses.target):
        picture = figure_bytes(study_figure(results, [target]), "png") if len(results.cells) > 1 else b""
        own = [table for table in tables if table.title.partition(": ")[2] == target]
        sections.append({"name": target, "picture": base64.b64encode(picture).decode(), "tables": own})
    page = _TEMPLATES.get_template("page.html").render(
        title=title_of(results),
        preamble=[*preamble(results), LEGEND],
        notes=results.notes,
        sections=[*sections, {"name": "the test", "picture": "", "tables": [observed]}],
        shown=shown,
        manifest=results.manifest,
    )
    return page.encode()
