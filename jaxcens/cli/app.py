"""The `jaxcens` command. Nothing heavy is imported until a command runs."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

import jaxcens
from jaxcens.cli import data_commands, study_commands
from jaxcens.errors import InputError
from jaxcens.words import printable

BAD_INPUT = 2

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
for _command in (
    study_commands.init,
    study_commands.run,
    study_commands.report,
    study_commands.replay,
    data_commands.simulate,
    data_commands.fit,
    data_commands.compare,
    data_commands.design,
):
    app.command(no_args_is_help=_command is not study_commands.init)(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxcens {jaxcens.__version__}")
        raise typer.Exit


@app.callback()
def _jaxcens(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Inference from progressively censored life tests.

    Exit codes: 0 done, 2 bad input, 3 a result asked for does not exist.
    """


def _keep_compiled_code() -> None:
    """Turn on JAX's persistent cache, before JAX is imported. A user's own setting wins."""
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxcens"
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return
    if os.access(folder, os.W_OK):
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder))
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


def main() -> None:
    _keep_compiled_code()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        app()
    except InputError as error:
        print(f"Error: {printable(str(error))}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        cure = "Make room or choose another place, then run the same command again."
        print(f"Error: {printable(place)}{error.strerror or error}. {cure}", file=sys.stderr)
        sys.exit(BAD_INPUT)
