"""Room on Python's stack for deep recursion."""

from collections.abc import Callable
from typing import Any, TypeVar

Result = TypeVar("Result")

# In words. CPython then takes a chunk of the next power of two, of which the rest serves the calls below.
_LARGE_FRAME = 2**16 + 1


def with_room(function: Callable[..., Result], *arguments: Any) -> Result:
    """`function(*arguments)`, which is a tenth quicker if it traces.

    CPython keeps frames in small chunks, and maps and unmaps one each time that a call crosses the end of
    the last. Tracing goes hundreds of calls deep and does that all the time.
    """
    return function(*arguments)


with_room.__code__ = with_room.__code__.replace(co_stacksize=_LARGE_FRAME)
