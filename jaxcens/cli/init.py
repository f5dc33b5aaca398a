"""The command that writes a study to start from: the commented starter, or one from the gallery."""

import tomllib
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxcens.cli import flags, terminal
from jaxcens.display import Grid, View
from jaxcens.errors import InputError, unknown
from jaxcens.words import plain

_STARTER, _GALLERY = Path(__file__).with_name("starter.toml"), Path(__file__).with_name("gallery")


def examples() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_GALLERY.glob("*.toml"))}


def _list_examples() -> None:
    rows = [[name, tomllib.loads(path.read_text("utf-8"))["title"]] for name, path in examples().items()]
    print(View([], [Grid(["example", "title"], rows, 2)]).text())
    terminal.note("Write one with: jaxcens init --example NAME")


def _contents(file: Path, example: str | None) -> dict[Path, bytes]:
    """The study, and beside it any Python file that it names."""
    if example is not None and plain(example) not in examples():
        raise unknown("example", example, examples())
    source = _STARTER if example is None else examples()[plain(example)]
    study = source.read_bytes()
    named = [path for path in _GALLERY.glob("*.py") if f'"{path.name}:'.encode() in study]
    if file.name in (path.name for path in named):
        raise InputError(f"This example's code goes in {file.name}. Name the study otherwise: study.toml.")
    return {file: study} | {file.parent / path.name: path.read_bytes() for path in named}


def init(
    file: Annotated[Path, Argument(help="Where to write it.")] = Path("study.toml"),
    example: Annotated[
        str | None, Option(metavar="NAME", help="Write this study from the gallery. 'list' lists them.")
    ] = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Write a commented starter study, or an example of one kind of paper."""
    if example is not None and plain(example) == "list":
        _list_examples()
        return
    from jaxcens.files.writing import check_new, write_whole

    contents = _contents(file, example)
    for path in contents:
        check_new(path, overwrite)
    for path, content in contents.items():
        write_whole(path, content)
    terminal.note(f"Wrote {' and '.join(map(str, contents))}. Edit it, then: jaxcens run {file}")
