"""The examples in the README and the docs, run page by page in an empty folder.

A block whose first line is `# name.ext` is a file. Other `python` blocks are run, as are the commands in
`console` blocks. `sh` and `py` blocks need an install, a GPU or a cluster, and are not. Each line of output
that a `console` or `text` block shows must be one that the last example printed.
"""

import re
import shlex
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import pytest

import jaxcens as jc
from jaxcens.cli.app import app
from jaxcens.errors import LIMITS
from tests.marks import some_extended

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
SLOW_NAMES = "models gradients design prediction questions families mixtures estimators gallery tutorial"
SLOW = [ROOT / "docs" / f"{name}.md" for name in SLOW_NAMES.split()]


def words_and_numbers(line):
    parts = re.split(r"(\d+\.?\d*)", " ".join(line.split()))
    return parts[::2], list(map(float, parts[1::2]))


def assert_was_printed(shown, printed):
    """To three digits, since another JAX or processor may round the last one otherwise."""
    lines = list(map(words_and_numbers, printed.splitlines()))
    for line in (line for line in shown.splitlines() if line.strip("- ") and not line.startswith("$")):
        words, numbers = words_and_numbers(line)
        assert (words, pytest.approx(numbers, rel=2e-3)) in lines, line


@pytest.mark.parametrize("page", some_extended(PAGES, *SLOW), ids=lambda page: str(page.relative_to(ROOT)))
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch, request, capsys):
    monkeypatch.chdir(tmp_path)
    request.addfinalizer(lambda: (jax.config.update("jax_enable_x64", False), plt.close("all")))
    monkeypatch.setenv("COLUMNS", "120")
    text, names, printed = page.read_text(encoding="utf-8"), {}, ""
    for link in re.findall(r"\]\(([\w./-]+)[#)]", text):
        assert (page.parent / link).exists(), link
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if file := re.match(r"# (\w+\.\w+)\n", code):
            Path(file[1]).write_text(code)
        elif language == "python":
            exec(code, names)
        elif language == "console":
            for command in re.findall(r"^\$ jaxcens (.*)", code, re.MULTILINE):
                assert not app(shlex.split(command), standalone_mode=False), command
        printed = "".join(capsys.readouterr()) or printed
        if language in ("console", "text"):
            assert_was_printed(code, printed)


def test_the_api_page_names_everything_public():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert [name for name in [*jc.__all__, *jc.plot.__all__] if f"`{name}`" not in text] == []


def test_the_stated_limits_are_the_real_ones():
    text = (ROOT / "docs/data-files.md").read_text(encoding="utf-8")
    for what, limit in LIMITS.items():
        assert (f"{limit // 10**6} MB" if "bytes" in what else f"{limit:,}") in text, what
