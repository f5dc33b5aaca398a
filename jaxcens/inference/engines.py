"""The ways to compute a posterior. This page is apart from them so that naming one does not load NumPyro."""

from typing import NamedTuple

from jaxcens.inference.strategy import TailCheck
from jaxcens.models.model import Model

APPROXIMATIONS = ("lindley", "tierney-kadane")
SAMPLERS = ("nuts", "gibbs", "conjugate")
ENGINES = ("auto", "quadrature", *SAMPLERS, *APPROXIMATIONS)


class Engine(NamedTuple):
    """`draws` and `warmup` are a sampler's, or None for its default. `nodes` is for each axis of a grid."""

    name: str
    draws: int | None
    warmup: int | None
    nodes: int
    tail_check: TailCheck = TailCheck.EVERYWHERE


def engine_for(model: Model, free: tuple[str, ...], asked: str) -> str:
    """The engine that really runs. A closed form counts as quadrature, since it has a grid too."""
    if asked in APPROXIMATIONS:
        return asked
    if asked == "auto" or model.is_elementary:
        return "quadrature" if len(free) <= 2 else "nuts"
    return asked
