"""Roots of increasing functions, element by element."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import epsilon, select

_MOST_STEPS = 120
# A plain step that is shorter than this has led somewhere better than the start.
_NEAR = 1e-2


class _Bracket(NamedTuple):
    x: Array
    low: Array
    high: Array
    last_step: Array
    done: Array


def _after_plain_steps(function: Callable[[Array], Array], start: Array, most: int) -> tuple[Array, Array]:
    """Where Newton's method leads with no safeguard, or else the start; and whether that is the root."""

    def is_root(step: Array) -> Array:
        return jnp.abs(step) < epsilon() ** 0.5

    def advance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, x, last_step = state
        step = jnp.divide(*jax.jvp(function, (x,), (jnp.ones_like(x),)))
        step = jnp.where(is_root(last_step), 0, step)
        return count + 1, x - step, step

    if not most:
        return start, jnp.zeros_like(start, bool)
    _, x, step = lax.while_loop(
        lambda state: (state[0] < most) & ~jnp.all(is_root(state[2])),
        advance,
        (jnp.int32(0), start, jnp.full_like(start, jnp.inf)),
    )
    return jnp.where(jnp.abs(step) < _NEAR, x, start), is_root(step)


def increasing_root(function: Callable[[Array], Array], start: Array, reach: float, bold: int = 0) -> Array:
    """The x with function(x) = 0, or ±inf where no root lies within ±`reach`.

    Newton steps are kept inside a bracket and give way to bisection when they stall. NaN counts as
    above zero, as it does past the end of a bounded support. Derivatives with respect to what
    `function` closes over come from the implicit function theorem.

    From a start that is known to be close, try up to `bold` plain Newton steps first: they cost far less.
    """
    tolerance = epsilon() ** 0.6

    def solve(function: Callable[[Array], Array], start: Array) -> Array:
        def refine(state: tuple[Array, _Bracket]) -> tuple[Array, _Bracket]:
            count, old = state
            value, slope = jax.jvp(function, (old.x,), (jnp.ones_like(old.x),))
            below = value < 0
            low, high = jnp.where(below, old.x, old.low), jnp.where(below, old.high, old.x)
            closed = jnp.isfinite(high - low)
            newton = jnp.where(value == 0, 0, -value / slope)
            stride = 4 + 2 * jnp.abs(old.x - start)
            longest = jnp.where(closed, 0.75 * old.last_step, stride)
            inside = (old.x + newton >= low) & (old.x + newton <= high) & jnp.isfinite(slope)
            crawling = (count > 12) & (jnp.abs(newton) > 0.5 * old.last_step)
            trusted = inside & (jnp.abs(newton) <= longest) & (closed | ~crawling)
            fallback = jnp.where(closed, (low + high) / 2 - old.x, jnp.where(below, stride, -stride))
            step = jnp.where(trusted, newton, fallback)
            x = jnp.clip(old.x + step, -reach, reach)
            found = trusted & (jnp.abs(step) < tolerance) & (jnp.abs(value) < tolerance**0.5)
            cornered = jnp.abs(x - old.x) <= 2 * epsilon() * jnp.maximum(jnp.abs(x), 1)
            new = _Bracket(x, low, high, jnp.abs(step), found | cornered)
            return count + 1, select(old.done, old, new)

        x, done = _after_plain_steps(function, start, bold)
        far = jnp.full_like(start, jnp.inf)
        _, last = lax.while_loop(
            lambda state: (state[0] < _MOST_STEPS) & ~jnp.all(state[1].done),
            refine,
            (jnp.int32(0), _Bracket(x, -far, far, far, done | jnp.isnan(start))),
        )
        return last.x

    # Jitted, the function is traced once for all its uses.
    root = lax.custom_root(jax.jit(function), start, solve, lambda linear, y: y / linear(jnp.ones_like(y)))
    return jnp.where(jnp.abs(root) >= reach, jnp.where(root > 0, jnp.inf, -jnp.inf), root)


def on_the_line(x: Array, knots: Array, values: Array) -> Array:
    """`jnp.interp` as one sum, which takes far less code than its search does. Knots may repeat."""
    passed = jnp.clip((x[..., None] - knots[:-1]) / jnp.maximum(jnp.diff(knots), epsilon()), 0, 1)
    return values[0] + jnp.sum(passed * jnp.diff(values), axis=-1)
