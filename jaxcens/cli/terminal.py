"""Printing. Results go to stdout; notes and progress go to stderr."""

import contextlib
import json
import math
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import typer

from jaxcens.digits import significant
from jaxcens.text import aligned, terminal_width, wrapped
from jaxcens.words import printable

NO_RESULT = 3
_SECONDS_BETWEEN_LOG_LINES = 30


def say(text: str = "") -> None:
    print(wrapped(text, terminal_width()))


def note(*texts: str) -> None:
    sys.stdout.flush()
    for text in texts:
        print(printable(text), file=sys.stderr)


def records(rows: list[dict[str, Any]], decimals: dict[str, int] | None = None) -> None:
    """Rows of text and numbers, without the columns that are empty or that only say "ok"."""

    def spell(name: str, value: Any) -> str:
        if isinstance(value, str):
            return value
        return (
            f"{value:.{decimals[name]}f}"
            if decimals and name in decimals and not math.isnan(value)
            else significant(value)
        )

    texts = [{name: spell(name, value) for name, value in row.items()} for row in rows]
    names = [name for name in texts[0] if any(row[name] not in ("", "ok") for row in texts)]
    stub = max((i + 1 for i, name in enumerate(names) if isinstance(rows[0][name], str)), default=0)
    print(*aligned(names, [[row[name] for name in names] for row in texts], stub), sep="\n")


def print_json(content: Any) -> None:
    def strict(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: strict(value) for key, value in item.items()}
        if isinstance(item, list):
            return list(map(strict, item))
        return None if isinstance(item, float) and not math.isfinite(item) else item

    print(json.dumps(strict(content), indent=2))


def save_plot(path: Path, figure: Any) -> None:
    from jaxcens.files.writing import write_whole
    from jaxcens.reports.figures import figure_bytes

    write_whole(path, figure_bytes(figure, path.suffix.lower()[1:]))
    note(f"Wrote {path}.")


def show_fit(result: Any, as_json: bool, plot: Path | None) -> None:
    """Print a `FitResult`, save its plot, and exit with code 3 if a result is missing."""
    if as_json:
        print_json(
            {
                "status": result.status,
                "log_likelihood": result.log_likelihood,
                "results": result.rows,
                "notes": result.notes,
            }
        )
    else:
        say(result.heading)
        say()
        records(result.rows)
        if any(not math.isnan(row["lower"]) for row in result.rows):
            what = "Intervals" if result.side == "both" else f"One-sided {result.side} bounds"
            say(f"{what} are at level {result.level:g}.")
    note(*result.notes)
    if plot is not None:
        from jaxcens.reports.figures import fit_figure

        save_plot(plot, fit_figure(result))
    if result.status != "ok":
        raise typer.Exit(NO_RESULT)


def waiting(text: str) -> contextlib.AbstractContextManager[Any]:
    from rich.console import Console

    return Console(stderr=True).status(text) if sys.stderr.isatty() else contextlib.nullcontext()


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None]]:
    """A bar with the time left on a terminal, and a line now and then in a log."""
    from rich import progress
    from rich.console import Console

    columns: list[Any] = [
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        "{task.completed:,.0f} replications,",
        progress.TimeRemainingColumn(),
        "left",
    ]
    live = sys.stderr.isatty()
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, disable=not live, refresh_per_second=4
    ) as bar:
        task, logged = bar.add_task("", total=None), time.monotonic()

        def advance(done: int, total: int) -> None:
            nonlocal logged
            if bar.tasks[0].total is None:
                bar.reset(task, total=total, completed=done)
            bar.update(task, completed=done)
            if not live and time.monotonic() > logged + _SECONDS_BETWEEN_LOG_LINES:
                logged, left = time.monotonic(), bar.tasks[0].time_remaining
                note(f"{done:,} of {total:,} replications" + (f", about {left:,.0f} s left" if left else ""))

        yield advance
