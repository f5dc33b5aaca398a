"""What the site needs besides the pages: the files at the top, the reference, and formulas as MathML."""

import html
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

import jaxcens
from jaxcens.reports.formulas import as_mathml

_ROOT = Path(__file__).parents[1]
_AT_THE_TOP = {"README.md": "index.md", "CHANGELOG.md": "changelog.md", "CONTRIBUTING.md": "contributing.md"}
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def _reference(title: str, module: str, names: list[str]) -> str:
    return "\n\n".join([f"# {title}", *(f"::: {module}.{name}" for name in sorted(names, key=str.lower))])


def on_files(files: Any, config: Any) -> Any:
    pages = {
        page: (_ROOT / name).read_text("utf-8").replace("](docs/", "](") for name, page in _AT_THE_TOP.items()
    }
    names = [name for name in vars(jaxcens)["__all__"] if name != "plot"]
    pages["reference.md"] = _reference("Functions and classes", "jaxcens", names)
    pages["reference-plots.md"] = _reference("Plot functions", "jaxcens.plot", jaxcens.plot.__all__)
    for page, content in pages.items():
        files.append(File.generated(config, page, content=content))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    for name, page in _AT_THE_TOP.items():
        markdown = re.sub(rf"\]\((\.\./)?{name}", f"]({page}", markdown)
    return markdown


def on_page_content(content: str, **_: Any) -> str:
    """Browsers draw MathML themselves, so the site needs no script from elsewhere."""

    def drawn(match: re.Match[str]) -> str:
        mathml = as_mathml(html.unescape(match[2]), "block" if match[1] == "div" else "inline")
        if unknown := re.search(r">(\\\w+)<", mathml):
            raise ValueError(f"The formula {match[2]} has the unknown command {unknown[1]}.")
        return f"<div>{mathml}</div>" if match[1] == "div" else mathml

    return _FORMULA.sub(drawn, content)
