"""Authors' symbols, such as `$\\hat\\alpha$`, in the formats that do not read TeX."""

import html
import re
from collections.abc import Callable, Collection
from xml.etree import ElementTree

from jaxcens.errors import InputError

FORMULA = re.compile(r"\$[^$]+\$")
# The marks that stand over a letter, as the characters that combine with it.
_ACCENTS = {"^": "\u0302", "~": "\u0303", "¯": "\u0304", "―": "\u0304", "˙": "\u0307", "ˇ": "\u030c"}
_JOINS = {"msub": "_", "msup": "^", "msubsup": "_^", "mfrac": "/"}


def _tree(formula: str, display: str = "inline") -> ElementTree.Element:
    from latex2mathml.converter import convert_to_element

    tree = convert_to_element(formula.strip("$"), display=display)
    for element in tree.iter():
        element.text = element.text and html.unescape(element.text)
        element.attrib.pop("href", None)
        if element.tag == "mi" and len(element.text or "") > 1:
            # A name such as log would otherwise touch its argument.
            element.tag, element.attrib = "mo", {"lspace": "0.1em", "rspace": "0.17em"}
    return tree


def check_formula(formula: str) -> None:
    bare = re.sub(r"\\.", "", formula)
    try:
        if bare.count("{") != bare.count("}") or re.search(r"[%#&]", bare):
            raise ValueError
        _tree(formula)
    # The converter's errors have no common base.
    except Exception:
        raise InputError(
            f"Cannot read the formula {formula}. Close each brace, and put a backslash before %, # and &."
        ) from None


def as_mathml(formula: str, display: str = "inline") -> str:
    return ElementTree.tostring(_tree(formula, display), encoding="unicode")


def _flattened(element: ElementTree.Element) -> str:
    parts = list(map(_flattened, element))
    if element.tag == "mover":
        return parts[0] + _ACCENTS.get(parts[1], parts[1])
    if element.tag in _JOINS:
        return parts[0] + "".join(map(str.__add__, _JOINS[element.tag], parts[1:]))
    return (element.text or "") + "".join(parts)


def as_unicode(formula: str) -> str:
    return _flattened(_tree(formula))


def spelled(
    text: str, formulas: Collection[str], as_text: Callable[[str], str], as_formula: Callable[[str], str]
) -> str:
    """Only the listed formulas are mathematics, so a dollar sign in any other text stays what it is."""
    parts = re.split(f"({'|'.join(map(re.escape, formulas))})", text) if formulas else [text]
    return "".join(as_formula(part) if index % 2 else as_text(part) for index, part in enumerate(parts))
