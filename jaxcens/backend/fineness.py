"""How many nodes the quadratures inside a likelihood take.

These run at every step of a search, where adaptive panels would be too slow to differentiate. So their nodes
are fixed, and their error is found afterwards, by computing the same thing on more of them.
"""

import contextlib
from collections.abc import Iterator

import jax

FINER = 8
# JAX keeps a function's traces apart by this value.
_FINENESS = jax.make_user_context(1)


def fineness() -> int:
    """The multiple of its usual nodes that a quadrature is to take."""
    return _FINENESS.value


@contextlib.contextmanager
def at_fineness(multiple: int) -> Iterator[None]:
    with _FINENESS(multiple):
        yield
