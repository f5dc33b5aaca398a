"""How a lifetime's own integrals, such as its mean, are taken where a target reads them."""

import contextlib
import enum
from collections.abc import Iterator
from typing import Any

import jax
from jax import Array

from jaxcens.numerics.pointwise import Rule, pointwise


class Integration(enum.IntEnum):
    """`IN_PLACE` traces the formulas anew, and so sees a global that they read change. The others share one
    trace, which is safe once a family has been refreshed. `QUICK` first tries a rule that knows when it is
    not sure."""

    IN_PLACE = 0
    SHARED = 1
    QUICK = 2


# JAX keeps traces apart by this value, so it holds inside a function that the user has jitted.
_INTEGRATION = jax.make_user_context(int(Integration.IN_PLACE))


@contextlib.contextmanager
def integrating(way: Integration) -> Iterator[None]:
    with _INTEGRATION(int(way)):
        yield


def integral_of(lives: Any, rule: Rule, quick_rule: Rule | None = None) -> Array:
    """`rule(lives)`, for a pytree of lifetimes whose parameters broadcast together."""
    way = _INTEGRATION.value
    if way == Integration.IN_PLACE:
        return rule(lives)
    with integrating(Integration.IN_PLACE):
        return pointwise((quick_rule, rule) if way == Integration.QUICK and quick_rule else (rule,), lives)
