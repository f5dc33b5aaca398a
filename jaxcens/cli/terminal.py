"""Printing. Results go to stdout; notes go to stderr."""

import json
import math
import sys
from pathlib import Path
from typing import Any

import typer

from jaxcens.cli.flags import REPORTS
from jaxcens.display import Viewed
from jaxcens.words import printable

NO_RESULT = 3


def note(*texts: str) -> None:
    sys.stdout.flush()
    for text in texts:
        print(printable(text), file=sys.stderr)


def print_json(content: Any) -> None:
    def strict(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: strict(value) for key, value in item.items()}
        if isinstance(item, list):
            return list(map(strict, item))
        return None if isinstance(item, float) and not math.isfinite(item) else item

    print(json.dumps(strict(content), indent=2))


def save(path: Path, content: bytes) -> None:
    from jaxcens.files.writing import write_whole

    write_whole(path, content)
    note(f"Wrote {path}.")


def save_plot(path: Path, figure: Any) -> None:
    from jaxcens.reports.figures import figure_bytes

    save(path, figure_bytes(figure, path.suffix.lower()[1:]))


def save_report(path: Path | None, result: Any, fragment: bool) -> None:
    if path is not None:
        from jaxcens.reports.publish import report

        save(path, report(result, REPORTS[path.suffix.lower()], fragment=fragment))


def show(result: Viewed, content: Any, as_json: bool) -> None:
    """Print a result's tables, or `content` as JSON, and then its notes."""
    view = result.view()
    if as_json:
        print_json(content)
    else:
        print(view.text())
    note(*view.notes)


def show_fit(
    result: Any, as_json: bool, plot: Path | None, report: Path | None = None, fragment: bool = False
) -> None:
    """Print a `FitResult`, save its plot and its page, and exit with code 3 if a result is missing."""
    content = {
        "status": result.status,
        "log_likelihood": result.log_likelihood,
        "results": result.rows,
        **({"tests": result.tests} if result.tests else {}),
        "notes": result.notes,
    }
    show(result, content, as_json)
    if plot is not None:
        from jaxcens.reports.figures import fit_figure

        save_plot(plot, fit_figure(result))
    save_report(report, result, fragment)
    if result.status != "ok":
        raise typer.Exit(NO_RESULT)
