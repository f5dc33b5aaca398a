"""Any function of a key, many times over."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxcens.backend.arrays import PyTree
from jaxcens.backend.execution.blocks import Kernel
from jaxcens.backend.execution.devices import block_size, default_workers, find_devices, power_of_two_within
from jaxcens.backend.execution.threads import on_threads
from jaxcens.backend.plain import plainly
from jaxcens.backend.programs import widest_array
from jaxcens.errors import InputError, check_limit

_BLOCKS_PER_CALL = 32


def replicate(
    key: Array,
    function: Callable[[Array], PyTree],
    count: int,
    *,
    workers: int | None = None,
    block: int | None = None,
    plain: bool = False,
) -> PyTree:
    """`function(jax.random.fold_in(key, i))` for each i below `count`, on every core and local device.

    The result is the function's pytree, holding NumPy arrays with a new first axis of length `count`.
    It follows the caller's precision. `block` overrides how many keys are vectorised together.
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
    with plainly(plain):
        block = block or block_size(widest_array(jax.make_jaxpr(function)(key)), devices[0])
    block = min(block, 2 * power_of_two_within(count))
    capacity = block * int(np.clip(count // (block * 4 * workers), 1, _BLOCKS_PER_CALL))
    kernel = Kernel(function, block, capacity, "the function")

    def work(first: int, device: Any) -> PyTree:
        with jax.enable_x64(precise), plainly(plain):
            return kernel(key, np.arange(first, min(first + capacity, count)), (), device)

    firsts, results = range(0, count, capacity), None
    for first, part in zip(firsts, on_threads(work, firsts, devices, workers), strict=True):
        if results is None:
            results = jax.tree.map(lambda x: np.empty((count, *x.shape[1:]), x.dtype), part)
        for whole, piece in zip(jax.tree.leaves(results), jax.tree.leaves(part), strict=True):
            whole[first : first + len(piece)] = piece
    return results
