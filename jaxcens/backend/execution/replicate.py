"""Any function of a key, many times over."""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxcens.backend.arrays import PyTree
from jaxcens.backend.execution.blocks import Kernel
from jaxcens.backend.execution.devices import block_size, default_workers, find_devices, power_of_two_within
from jaxcens.backend.execution.threads import on_threads
from jaxcens.backend.plain import plainly
from jaxcens.backend.programs import identity_of, widest_array
from jaxcens.errors import InputError, check_limit

_BLOCKS_PER_CALL, _KEPT_FUNCTIONS = 32, 32


@dataclasses.dataclass
class _Latest:
    """The last function that had a trace. An earlier one may compute something else by now."""

    function: Any = None

    def __call__(self, *arguments: Any) -> PyTree:
        return self.function(*arguments)


@functools.lru_cache(maxsize=_KEPT_FUNCTIONS)
def _kept(identity: Hashable, block: int, capacity: int) -> tuple[Kernel, _Latest]:
    return Kernel(latest := _Latest(), block, capacity, "the function"), latest


def _check_arguments(args: Any) -> None:
    if not isinstance(args, tuple | list):
        raise InputError(f"args must be a tuple, such as args=(2.0,), not {str(args)[:40]}.")
    for leaf in jax.tree.leaves(args):
        if not isinstance(leaf, jax.Array | np.ndarray | np.number | np.bool_ | int | float):
            raise InputError(
                f"args can hold numbers, arrays, lifetimes and plans, but not {str(leaf)[:40]!r}. "
                "Bind that with functools.partial."
            )


def replicate(
    key: Array,
    function: Callable[..., PyTree],
    count: int,
    *,
    args: Sequence[PyTree] = (),
    workers: int | None = None,
    block: int | None = None,
    plain: bool = False,
) -> PyTree:
    """`function(jax.random.fold_in(key, i), *args)` for each i below `count`, on every core and device.

    The result is the function's pytree, holding NumPy arrays with a new first axis of length `count`.
    It follows the caller's precision. `block` overrides how many keys are vectorised together.
    Its code is kept, so new values in `args` compile nothing. A new value that it closes over does.
    `plain` runs `jit(vmap)` as JAX gives it, with none of our tuning and no kept code.

    >>> import jax, jaxcens as jc
    >>> life, plan = jc.Exponential(rate=1.0), jc.Plan(n=10, m=5)
    >>> def one(key):
    ...     return jc.mle(jc.Exponential, jc.simulate(key, life, plan))
    >>> jc.replicate(jax.random.key(0), one, 10_000).lifetime.rate.shape
    (10000,)
    """
    for name, value in {"count": count, "workers": workers, "block": block}.items():
        if value is not None and not (isinstance(value, int | np.integer) and value > 0):
            raise InputError(f"{name} must be a whole number, 1 or more, not {value!r}.")
    check_limit("replications", count)
    devices, precise = find_devices(None), jax.dtypes.canonicalize_dtype(float) == np.float64
    workers = workers or default_workers(devices)
    _check_arguments(args)
    with plainly(plain):
        # A new function each time, since JAX remembers the trace of one that it has seen.
        program, shapes = jax.make_jaxpr(lambda *given: function(*given), return_shape=True)(key, *args)
    block = min(block or block_size(widest_array(program), devices[0]), 2 * power_of_two_within(count))
    capacity = block * min(power_of_two_within(count / (block * 4 * workers)), _BLOCKS_PER_CALL)
    types = tuple(program.in_avals), jax.tree.structure((args, shapes)), precise, plain
    kernel, latest = _kept((identity_of(program) or object(), types), block, capacity)
    latest.function = function

    def work(first: int, device: Any) -> PyTree:
        with jax.enable_x64(precise), plainly(plain):
            return kernel(key, np.arange(first, min(first + capacity, count)), tuple(args), device)

    firsts, results = range(0, count, capacity), None
    for first, part in zip(firsts, on_threads(work, firsts, devices, workers), strict=True):
        if results is None:
            results = jax.tree.map(lambda x: np.empty((count, *x.shape[1:]), x.dtype), part)
        for whole, piece in zip(jax.tree.leaves(results), jax.tree.leaves(part), strict=True):
            whole[first : first + len(piece)] = piece
    return results
