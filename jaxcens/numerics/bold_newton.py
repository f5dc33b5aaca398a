"""Newton's method with few safeguards, for a caller that checks the result.

A step is capped, and halved if it goes downhill. That is far less to compile than the safeguarded ascent.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import Number, Vector, floating, select
from jaxcens.backend.cpu_hints import fence
from jaxcens.numerics.derivatives import expand
from jaxcens.numerics.newton import halley
from jaxcens.numerics.small_algebra import dot, factorise, largest, negated

_LONGEST_STEP, _LONGEST_PLAIN_STEP, _SHORT_STEP = 1.5, 2.0, 0.5
# A step that gains this little is a tenth of a standard deviation long, and lands far closer than that.
_SMALL_GAIN = 0.01


class Summit(NamedTuple):
    """Where the last step led, the value that is predicted there, and the inverse curvature (k, k, ...)."""

    point: Vector
    value: Array
    covariance: Array
    found: Array


class _Climb(NamedTuple):
    """`base` is the best point so far, with its `height`. The rest is what a step from there predicts."""

    point: Vector
    base: Vector
    height: Array
    value: Array
    found: Array
    inverse: Vector


def _next(function: Callable[[Vector], Array], old: _Climb, last_gain: float) -> _Climb:
    height, gradient, hessian = jax.tree.map(fence, expand(jax.jit(function), old.point))
    factors = factorise(negated(hessian))
    newton = factors.solve(gradient)
    share, gain = jnp.minimum(_LONGEST_STEP / largest(newton), 1), dot(newton, gradient)
    forward = _Climb(
        point=[x + share * dx for x, dx in zip(old.point, newton, strict=True)],
        base=old.point,
        height=height,
        value=height + share * gain / 2,
        found=floating(factors.definite & (gain < last_gain)),
        inverse=list(factors.inverse().reshape(-1, *height.shape)),
    )
    back = old._replace(point=[(x + base) / 2 for x, base in zip(old.point, old.base, strict=True)])
    return select(jnp.isfinite(gain) & (height >= old.height - _SMALL_GAIN), forward, back)


def climb_boldly(
    function: Callable[[Vector], Array], start: Vector, steps: Number, last_gain: float = _SMALL_GAIN
) -> Summit:
    """It ends with a step whose gain is under `last_gain`."""
    size, zero = len(start), jnp.zeros_like(start[0])
    first = _Climb(list(start), list(start), zero - jnp.inf, zero - jnp.inf, zero, [zero] * size**2)
    leaves, structure = jax.tree.flatten(first)

    # The state travels as one array, since XLA compiles a kernel for each one that a loop carries.
    def unpacked(state: Array) -> _Climb:
        return jax.tree.unflatten(structure, list(state))

    def step(turn: tuple[Array, Array]) -> tuple[Array, Array]:
        return turn[0] + 1, jnp.stack(jax.tree.leaves(_next(function, unpacked(turn[1]), last_gain)))

    def goes_on(turn: tuple[Array, Array]) -> Array:
        return (turn[0] < steps) & ~jnp.all(unpacked(turn[1]).found > 0)

    last = unpacked(lax.while_loop(goes_on, step, (jnp.int32(0), jnp.stack(leaves)))[1])
    covariance = jnp.stack(last.inverse).reshape(size, size, *zero.shape)
    return Summit(last.point, last.value, covariance, last.found > 0)


class _Stride(NamedTuple):
    """`step` and `second_derivative` are the first coordinate's."""

    point: Vector
    step: Array
    second_derivative: Array
    is_closing_in: Array


def plain_steps(function: Callable[[Vector], Array], start: Vector, steps: int) -> tuple[Vector, Array]:
    """Where some capped steps lead, and whether the last was short and towards a peak."""

    def step(_: Array, last: _Stride) -> _Stride:
        _, gradient, hessian = expand(jax.jit(function), last.point)
        factors = factorise(negated(hessian))
        newton = factors.solve(gradient)
        stretch = (
            halley(hessian[0][0], newton[0], last.second_derivative, last.step)[0] if len(start) == 1 else 1
        )
        share = jnp.minimum(_LONGEST_PLAIN_STEP / largest(newton), stretch)
        point = [x + share * dx for x, dx in zip(last.point, newton, strict=True)]
        is_closing_in = factors.definite & (largest(newton) < _SHORT_STEP)
        return _Stride(point, share * newton[0], hessian[0][0], is_closing_in)

    unknown = jnp.full_like(start[0], jnp.nan)
    last = lax.fori_loop(
        0, steps, step, _Stride(list(start), unknown, unknown, jnp.zeros_like(unknown, bool))
    )
    return last.point, last.is_closing_in
