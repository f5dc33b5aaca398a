"""The peak of a function that has corners along one coordinate, at which Newton's method stalls."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import Number, Vector, epsilon, floating
from jaxcens.numerics.derivatives import along, expand, partials
from jaxcens.numerics.newton import Outcome, maximise

Function = Callable[[Vector], Array]
# The peak is sought within this distance of the start.
_REACH, _HALVINGS, _STEPS = 64.0, 58, 60


def maximise_over_corners(function: Function, start: Vector, axis: int) -> tuple[Vector, Array]:
    """The point, and whether it is a peak. The profile along `axis` must rise and then fall.

    That coordinate is found by bisection on the profile's slope, and the others by Newton's method.
    Of a flat top it takes the middle, as the median of an even sample does.
    """
    start = list(jnp.broadcast_arrays(*start))

    def profile(x: Array) -> tuple[Vector, Array]:
        def whole(rest: Vector) -> Vector:
            return [*rest[:axis], x, *rest[axis:]]

        if len(start) == 1:
            return [x], jnp.isfinite(function([x]))
        ascent = maximise(lambda rest: function(whole(rest)), start[:axis] + start[axis + 1 :], _STEPS)
        return whole(ascent.point), ascent.outcome == Outcome.PEAK

    def where_the_slope_passes(level: Array) -> tuple[Vector, Array]:
        def halve(_: int, state: Any) -> Any:
            x, reach = state[:2]
            point, is_peak = profile(x)
            slope = along(function, axis)(point)[1]
            return (
                x + jnp.where(slope > level, reach, -reach) / 2,
                reach / 2,
                point,
                is_peak & jnp.isfinite(slope),
            )

        first = start[axis], jnp.full_like(start[axis], _REACH), start, jnp.zeros_like(start[axis], bool)
        x, _, point, is_peak = lax.fori_loop(0, _HALVINGS, halve, first)
        return point, is_peak & (jnp.abs(x - start[axis]) < _REACH - 1)

    ends, are_peaks = lax.map(where_the_slope_passes, epsilon() ** 0.5 * floating([1, -1]))
    return [both.mean(axis=0) for both in ends], are_peaks.all(axis=0)


def hessian_over_corners(function: Function, point: Vector, axis: int, width: Number) -> list[list[Array]]:
    """The row and the column of `axis` are the mean slopes of the gradient, within `width` on either side."""
    hessian = [list(row) for row in expand(function, point).hessian]
    above, below = (
        partials(function, [*point[:axis], point[axis] + side * width, *point[axis + 1 :]])
        for side in (1, -1)
    )
    for index, (high, low) in enumerate(zip(above, below, strict=True)):
        hessian[axis][index] = hessian[index][axis] = (high - low) / (2 * width)
    return hessian
