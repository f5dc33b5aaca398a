"""Calling a jitted function without compiling it, where the backend allows."""

from typing import Any

import jax
import numpy as np

from jaxcens.backend.interpreter.user_functions import compare_waiting
from jaxcens.backend.plain import loading_backend, with_fallback

with loading_backend():
    from jaxcens.backend.interpreter.interpreter import run_with_numpy
    from jaxcens.backend.interpreter.self_test import check_interpreter


def by_jax(jitted: Any, *arguments: Any) -> Any:
    """`jitted(*arguments)` as NumPy arrays, even while an outer function is being traced."""

    def on_the_host(x: Any) -> Any:
        return x if jax.dtypes.issubdtype(x.dtype, jax.dtypes.prng_key) else np.asarray(x)

    return jax.tree.map(on_the_host, jitted.lower(*arguments).compile()(*arguments))


def interpret(jitted: Any, *arguments: Any, compiler: Any = None) -> Any:
    """`jitted(*arguments)` as NumPy arrays, equal to within rounding. No argument may be static or traced.

    A `compiler` takes the program's hot spots.
    """

    def interpreted() -> Any:
        check_interpreter()
        compare_waiting(run_with_numpy)
        return run_with_numpy(jitted, *arguments, compiler=compiler)

    return with_fallback(interpreted, lambda: by_jax(jitted, *arguments))
