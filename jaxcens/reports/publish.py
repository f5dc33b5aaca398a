"""A report, in any format."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from jaxcens.display import check_maker, grid_of
from jaxcens.errors import InputError, unknown
from jaxcens.files.writing import csv_text
from jaxcens.reports.latex import latex
from jaxcens.reports.markdown import markdown
from jaxcens.reports.methods_paragraph import methods_paragraph
from jaxcens.reports.study_rows import Results, checked_measures, statistics_in
from jaxcens.reports.study_tables import study_tables
from jaxcens.reports.study_words import LEGEND, partial_notice, preamble, title_of
from jaxcens.reports.style import Style, checked_style
from jaxcens.reports.tables import Document, Table
from jaxcens.summaries.catalogue import USUAL_MEASURES
from jaxcens.words import plain

_FORMATS = ("csv", "html", "latex", "markdown", "methods", "xlsx")
_UNTITLED = {"fit": "Results by method", "compare": "Information criteria and goodness of fit"}
_OF_A_JOURNAL = tuple(name for name in USUAL_MEASURES if name != "median_abs_error")


def checked_format(name: str) -> str:
    if plain(name) not in _FORMATS:
        raise unknown("format", name, _FORMATS)
    return plain(name)


def _of_a_study(results: Results, style: Style, tables: list[Table], fragment: bool) -> Document:
    legend = [LEGEND] if style.decimals is None else []
    if fragment:
        # It has no opening, so each table says what is needed to read it.
        needed = [*partial_notice(results), *legend]
        tables = [dataclasses.replace(x, footnote=" ".join([*needed, x.footnote]).strip()) for x in tables]
    opening, methods = [*preamble(results), *legend], methods_paragraph(results)
    return Document(
        title_of(results), opening, tables, results.notes, results.summary, methods, style.formulas
    )


def _of_one_data_set(result: Any, fragment: bool) -> Document:
    view = result.view()
    title, *opening = view.opening or ["Families compared"]
    tables = [Table(**vars(grid) | {"title": grid.title or _UNTITLED[result.maker]}) for grid in view.grids]
    if fragment:
        tables[0] = dataclasses.replace(tables[0], footnote=" ".join([*opening, tables[0].footnote]).strip())
    if result.maker == "fit":
        parameters = grid_of(result.parameter_rows, title="Fitted parameters, by maximum likelihood")
        tables.insert(0, Table(**vars(parameters)))
    return Document(title, opening, tables, view.notes, result.summary)


def _csv(results: Any, measures: Sequence[str]) -> bytes:
    """A study's rows of the test itself are among the means."""
    rows = results.summary
    if results.maker == "run":
        rows = rows[
            rows.measure.isin(checked_measures(measures)) | rows.index.isin(statistics_in(rows).index)
        ]
    cells = ([str(x) if isinstance(x, dict) else x for x in row] for row in rows.itertuples(index=False))
    return csv_text(list(rows), cells).encode()


def report(
    results: Any,
    format: str = "markdown",
    measures: Sequence[str] | None = None,
    *,
    journal: bool = False,
    decimals: int | None = None,
    best: bool = False,
    symbols: Mapping[str, str] | None = None,
    fragment: bool = False,
) -> bytes:
    r"""The tables of a result, as the content of an html, latex, markdown or xlsx file.

    It takes the result of `run`, `fit`, `compare` or `compare_plans`. A `fragment` has the tables alone, to
    put in your own document. The format csv has the rows of `.summary`, with every digit. The format methods
    is a paragraph that says what a study ran.

    The other arguments are for a study. It has a table for each target and each of the `measures`, with cells
    down and methods across. With `journal`, the measures stand side by side under each method, and rows are
    grouped by n, m and scheme. `decimals` fixes the digits, and moves the Monte Carlo errors to a footnote.
    `best` sets the best value of each row in bold. `symbols` renames targets, methods, measures, settings
    and schemes. Text between dollar signs in a symbol is TeX.

    >>> import jaxcens as jc
    >>> lifetime = {"family": "exponential", "truth": {"rate": 1}}
    >>> results = jc.run(jc.Study(replications=100, lifetime=lifetime, plans={"n": 5}))
    >>> print(jc.report(results, "markdown").decode().splitlines()[0])
    # Monte Carlo study: exponential
    >>> table = jc.report(results, journal=True, symbols={"rate": r"$\lambda$"}, fragment=True)
    >>> print(table.decode().splitlines()[0])
    ## Bias and mean squared error: $\lambda$
    """
    check_maker(results, "report", ("run", "fit", "compare", "compare_plans"))
    format, style = checked_format(format), Style(journal, decimals, best, symbols or {})
    is_a_study = results.maker == "run"
    if not is_a_study and (style != Style() or format == "methods"):
        raise InputError(
            "journal, decimals, best, symbols and the format methods are for a study. Omit them."
        )
    measures = measures if measures is not None else _OF_A_JOURNAL if journal else USUAL_MEASURES
    if format == "csv":
        return _csv(results, measures)
    if format == "methods":
        return f"{methods_paragraph(results)}\n".encode()
    is_a_study_page = is_a_study and format == "html" and not fragment
    if is_a_study:
        style = checked_style(style, results)
        tables = [] if is_a_study_page else [each.table for each in study_tables(results, measures, style)]
        document = _of_a_study(results, style, tables, fragment)
    else:
        document = _of_one_data_set(results, fragment)
    document = document._replace(fragment=fragment)
    if format == "html":
        from jaxcens.reports.page import page, study_page

        return study_page(document, results, measures, style) if is_a_study_page else page(document, results)
    if format == "xlsx":
        from jaxcens.reports.workbook import xlsx

        return xlsx(document)
    return latex(document) if format == "latex" else markdown(document)
