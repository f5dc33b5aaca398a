"""The switch between our backend and the plain route.

The backend is what makes jaxcens fast: the interpreter, the vectoriser, our own primitives and kept code.
It reads JAX's internals, which any release of JAX may change. The plain route is `jit(vmap)`, and needs
only JAX's public API. It is taken on request, and by the whole process once the backend has failed.
"""

import contextlib
import contextvars
import functools
import logging
from collections.abc import Callable, Iterator
from typing import TypeVar

import jax

from jaxcens.errors import InputError

Result = TypeVar("Result")

# JAX keeps a function's traces apart by this value, so the two routes never share one.
_IS_ASKED_FOR = jax.make_user_context(False)
# True inside `unless_broken`, which catches a failure to lower by itself. A first fit is spared the trial.
_IS_WATCHED = contextvars.ContextVar("is_watched", default=False)
_faults: list[str] = []


def is_plain() -> bool:
    return bool(_faults) or _IS_ASKED_FOR.value


@contextlib.contextmanager
def plainly(wanted: bool = True) -> Iterator[None]:
    """Take the plain route in this thread, if `wanted`."""
    if not wanted:
        yield
        return
    # JAX's own keys then give the same streams as ours, whatever the user has set.
    with _IS_ASKED_FOR(True), jax.threefry_partitionable(True):
        yield


def fallback_notes() -> list[str]:
    """What to tell the reader of a result, if the backend has failed."""
    return [
        f"The fast backend does not work here ({fault}), so the plain route was taken. "
        f"That gives the same results, more slowly. Please report this for JAX {jax.__version__}."
        for fault in _faults[:1]
    ]


def abandon_backend(fault: str) -> None:
    if not _faults:
        _faults.append(fault)
        jax.clear_caches()
        logging.getLogger("jaxcens").warning("The fast backend does not work here. Taking the plain route.")


def _described(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"


@contextlib.contextmanager
def loading_backend() -> Iterator[None]:
    """For code that imports JAX's internals, or registers with them."""
    try:
        yield
    except Exception as error:
        abandon_backend(_described(error))


@functools.cache
def _test_lowering(bind: Callable[[jax.Array], object]) -> None:
    with loading_backend(), jax.disable_jit(False):
        jax.jit(bind).lower(jax.ShapeDtypeStruct((8, 2), "float32"))


def may_bind(bind: Callable[[jax.Array], object]) -> bool:
    """Whether to use the primitive of ours that `bind` applies to a matrix.

    Under a user's own `jit`, a failure to lower it would come too late to fall back, so that is tried first.
    `bind` is a function of its own, since the primitive does not exist if the backend failed to load.
    """
    if not is_plain() and not _IS_WATCHED.get():
        _test_lowering(bind)
    return not is_plain()


def unless_broken(ours: Callable[[], Result], plain: Callable[[], Result]) -> Result:
    """`ours()`, or `plain()` if the backend fails. An error that both raise is no fault of the backend."""
    fault = None
    if not _faults:
        watching = _IS_WATCHED.set(True)
        try:
            return ours()
        except (InputError, MemoryError):
            raise
        except Exception as error:
            fault = _described(error)
        finally:
            _IS_WATCHED.reset(watching)
    with plainly():
        result = plain()
    if fault is not None:
        abandon_backend(fault)
    return result


def with_fallback(fast: Callable[[], Result], plain: Callable[[], Result]) -> Result:
    """`unless_broken`, for work that the plain route also does when it is asked for."""
    return plain() if _IS_ASKED_FOR.value else unless_broken(fast, plain)
