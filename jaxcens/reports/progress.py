"""Showing what a run waits for and how far it has come: in a terminal, a notebook or a log."""

import contextlib
import datetime
import html
import logging
import math
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

from jaxcens.words import printable

Advance = Callable[[int, int], None]

_CHECKING = "Checking the study."
_SECONDS_BETWEEN_LOG_LINES, _SECONDS_BETWEEN_DRAWINGS = 30, 0.2


def _log(text: str) -> None:
    print(text, file=sys.stderr)


class _Listener(logging.Handler):
    def __init__(self, tell: Callable[[str], None]) -> None:
        super().__init__()
        self._tell = tell

    def emit(self, record: logging.LogRecord) -> None:
        self._tell(printable(record.getMessage()))


@contextlib.contextmanager
def _hearing_of_waits(tell: Callable[[str], None]) -> Iterator[None]:
    """The library logs what it is about to spend time on."""
    log, listener = logging.getLogger("jaxcens"), _Listener(tell)
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(listener)
    try:
        yield
    finally:
        log.removeHandler(listener)
        log.setLevel(level)


@contextlib.contextmanager
def waiting(text: str) -> Iterator[None]:
    """A spinner that says what is being prepared. A log gets a line for each long wait."""
    if not sys.stderr.isatty():
        with _hearing_of_waits(_log):
            yield
        return
    from rich.console import Console
    from rich.text import Text

    with (
        Console(stderr=True).status(text) as status,
        _hearing_of_waits(lambda text: status.update(Text(text))),
    ):
        yield


def _is_in_a_notebook() -> bool:
    ipython: Any = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def progress_bar() -> contextlib.AbstractContextManager[Advance]:
    """A bar with the time left, or a line now and then in a log. It yields `advance(done, total)`."""
    if _is_in_a_notebook():
        return _notebook_bar()
    return _terminal_bar() if sys.stderr.isatty() else _logged_progress()


@contextlib.contextmanager
def _terminal_bar() -> Iterator[Advance]:
    from rich import progress
    from rich.console import Console

    columns: list[Any] = [
        progress.SpinnerColumn(),
        progress.BarColumn(20),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.description}", markup=False),
    ]
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task, clock = bar.add_task(_CHECKING, total=None), _Clock()

        def advance(done: int, total: int) -> None:
            bar.update(task, total=total, completed=done, description=clock.summary(done, total))

        with _hearing_of_waits(lambda text: bar.update(task, description=text)):
            yield advance


@contextlib.contextmanager
def _notebook_bar() -> Iterator[Advance]:
    """Plain HTML, which needs no widget extension."""
    from IPython.display import display

    share, drawn, clock = 0.0, -math.inf, _Clock()

    def content(text: str) -> dict[str, str]:
        bar = f'<progress value="{share:.3f}" style="width: 16em"></progress> {html.escape(text)}'
        return {"text/html": bar, "text/plain": text}

    def advance(done: int, total: int) -> None:
        nonlocal share, drawn
        share, summary = done / total, clock.summary(done, total)
        if done == total or time.monotonic() > drawn + _SECONDS_BETWEEN_DRAWINGS:
            drawn = time.monotonic()
            shown.update(content(summary), raw=True)

    shown = display(content(_CHECKING), raw=True, display_id=True)
    with _hearing_of_waits(lambda text: shown.update(content(text), raw=True)):
        yield advance


@contextlib.contextmanager
def _logged_progress() -> Iterator[Advance]:
    clock, logged = _Clock(), time.monotonic()

    def advance(done: int, total: int) -> None:
        nonlocal logged
        summary = clock.summary(done, total)
        if time.monotonic() > logged + _SECONDS_BETWEEN_LOG_LINES:
            logged = time.monotonic()
            _log(summary)

    with _hearing_of_waits(_log):
        yield advance


class _Clock:
    """The time left, at the pace since the first new result. The wait before that was for compiling."""

    def __init__(self) -> None:
        self._stored: int | None = None
        self._first: tuple[float, int] | None = None

    def summary(self, done: int, total: int) -> str:
        now, text = time.monotonic(), f"{done:,} of {total:,} replications"
        self._stored = done if self._stored is None else self._stored
        if self._first is None and done > self._stored:
            self._first = now, done
        if self._first is None or now < self._first[0] + 1 or done in (self._first[1], total):
            return text
        seconds = (total - done) * (now - self._first[0]) / (done - self._first[1])
        return f"{text}, about {datetime.timedelta(seconds=round(seconds))} left"
