"""Our docstrings are plain text with doctests. This makes Markdown of them for the reference pages."""

import inspect
import re
from pathlib import Path
from typing import Any

import griffe

import jaxcens

# A member of a class is public only if the manual names it.
_MANUAL = "".join(
    page.read_text("utf-8") for page in Path(__file__).parent.rglob("*.md") if page.stem != "architecture"
)
_NAMED = set(re.findall(r"`\.?(\w+)", _MANUAL))


def _as_markdown(paragraph: str) -> str:
    if paragraph.startswith(">>>"):
        return f"```pycon\n{paragraph}\n```"
    if paragraph.startswith(" "):
        return paragraph
    return re.sub(r"(`[^`]*`)|([*_\[\]$])", lambda match: match[1] or f"\\{match[2]}", paragraph)


class PlainDocstrings(griffe.Extension):
    def on_instance(self, *, obj: Any, **_: Any) -> None:
        if obj.parent and obj.parent.is_class and obj.name not in _NAMED:
            obj.docstring = None
        if obj.docstring:
            obj.docstring.value = "\n\n".join(map(_as_markdown, obj.docstring.value.split("\n\n")))

    def on_module_members(self, *, mod: Any, **_: Any) -> None:
        """The public plots wrap other functions at run time, which the source alone does not show."""
        if mod.path == jaxcens.plot.__name__:
            for name in jaxcens.plot.__all__:
                draw = inspect.unwrap(getattr(jaxcens.plot, name))
                mod.set_member(name, griffe.Alias(name, f"{draw.__module__}.{draw.__name__}", parent=mod))
