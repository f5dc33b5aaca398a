"""The examples in the README and the docs, run page by page in an empty folder.

A block whose first line is `# name.ext` is a file. Other `python` blocks are run, as are the commands in
`console` blocks. `sh` and `py` blocks need an install, a GPU or a cluster, and are not.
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

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    request.addfinalizer(lambda: (jax.config.update("jax_enable_x64", False), plt.close("all")))
    text, names = page.read_text(encoding="utf-8"), {}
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


def test_the_api_page_names_everything_public():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert [name for name in [*jc.__all__, *jc.plot.__all__] if f"`{name}`" not in text] == []


def test_the_stated_limits_are_the_real_ones():
    text = (ROOT / "docs/data-files.md").read_text(encoding="utf-8")
    for what, limit in LIMITS.items():
        assert (f"{limit // 10**6} MB" if "bytes" in what else f"{limit:,}") in text, what
