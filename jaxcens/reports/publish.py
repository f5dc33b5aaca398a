"""A report, in any format."""

from collections.abc import Sequence

from jaxcens.analyses.fit import FitResult
from jaxcens.display import check_maker
from jaxcens.errors import InputError, unknown
from jaxcens.reports import formats
from jaxcens.reports.tables import Results
from jaxcens.summaries.catalogue import USUAL_MEASURES
from jaxcens.words import plain

_FORMATS = ("csv", "html", "latex", "markdown", "xlsx")


def checked_format(name: str) -> str:
    if plain(name) not in _FORMATS:
        raise unknown("format", name, _FORMATS)
    return plain(name)


def report(
    results: Results | FitResult, format: str = "markdown", measures: Sequence[str] = USUAL_MEASURES
) -> bytes:
    """A study's tables as the content of an html, latex, markdown or xlsx file: cells down, methods across.
    csv has the rows of `.summary` for these measures instead, with every digit.

    The result of `fit` has an html page alone: how the data were read, the estimates, notes and plots.

    >>> import jaxcens as jc
    >>> lifetime = {"family": "exponential", "truth": {"rate": 1}}
    >>> study = jc.Study(replications=100, lifetime=lifetime, plans={"n": 5})
    >>> print(jc.report(jc.run(study), "markdown").decode().splitlines()[0])
    # Monte Carlo study: exponential
    """
    check_maker(results, "report", ("run", "fit"))
    format = checked_format(format)
    if format == "html":
        from jaxcens.reports.page import fit_page, study_page

        return fit_page(results) if isinstance(results, FitResult) else study_page(results, measures)
    if isinstance(results, FitResult):
        raise InputError(f"A fit's report is html, not {format}. For its table alone, use .summary.")
    return getattr(formats, format)(results, measures)
