"""What all plots share."""

from typing import Any, TypeAlias

from jaxcens.words import printable

# A Matplotlib Axes. The library is slow to import, so it is loaded only to draw.
Axes: TypeAlias = Any

# Okabe and Ito's colours, which stay distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
DATA_COLOUR = "#222222"


def prepared(ax: Axes | None, title: str, x: str, y: str) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    ax.set(title=literal(title), xlabel=literal(x), ylabel=literal(y))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: str) -> str:
    """Text that Matplotlib neither reads as mathematics nor hides from a legend."""
    text = printable(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text
