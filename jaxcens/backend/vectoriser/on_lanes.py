"""A function of one replication as a function of lanes, by the vectoriser where the backend allows."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxcens.backend.lanes import count_lanes
from jaxcens.backend.plain import loading_backend, with_fallback

with loading_backend():
    from jaxcens.backend.vectoriser.program import vectorised
    from jaxcens.backend.vectoriser.self_test import check_vectoriser


def on_lanes(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jax.vmap(function, -1, -1)`, where an argument that all lanes share may have length 1 on that axis."""

    def by_the_vectoriser(arguments: Any) -> Any:
        check_vectoriser()
        return vectorised(function)(*arguments)

    def by_vmap(arguments: Any) -> Any:
        lanes = count_lanes(arguments)
        spread = jax.tree.map(lambda x: jnp.broadcast_to(x, (*x.shape[:-1], lanes)), arguments)
        return jax.vmap(function, -1, -1)(*spread)

    return lambda *arguments: with_fallback(lambda: by_the_vectoriser(arguments), lambda: by_vmap(arguments))
