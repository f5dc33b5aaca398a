"""Line-search ascent with optax, for the problems that Newton's method does not finish."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import PyTree, epsilon

_STEPS = 100


def climb(function: Callable[[Array], Array], start: Array) -> Array:
    """The best point, of shape (size,), that L-BFGS reaches from `start`."""
    import optax

    solver = optax.lbfgs(memory_size=6, linesearch=optax.scale_by_backtracking_linesearch(30))

    @jax.jit
    def loss(point: Array) -> Array:
        value = function(point)
        return jnp.where(jnp.isfinite(value), -value, jnp.inf)

    def step(state: PyTree) -> PyTree:
        count, point, memory, _ = state
        gradient, value = jax.jacfwd(lambda x: (loss(x),) * 2, has_aux=True)(point)
        update, memory = solver.update(gradient, memory, point, value=value, grad=gradient, value_fn=loss)
        improved = loss(point + update) < value - epsilon() * jnp.abs(value)
        return count + 1, jnp.where(improved, point + update, point), memory, improved

    first = (jnp.int32(0), start, solver.init(start), jnp.bool_(True))
    return lax.while_loop(lambda state: (state[0] < _STEPS) & state[3], step, first)[1]
