"""The mass of a density on one side of a point, by quadrature over log time."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcens.backend.arrays import epsilon, floating, in_front, largest_log
from jaxcens.backend.fineness import fineness

# The trapezoid rule in τ, at distances exp(τ − exp(−τ)): from 1e-13 to 400 widths (Mori and Sugihara, 2001).
_STEP, _FIRST_TAU, _NODES = 0.125, -3.25, 75
_WIDEST, _NARROWEST_OVER_A_PEAK = 10.0, 0.1

LogDensity = Callable[[Array], Array]


class Slope(NamedTuple):
    """log f at a point, whether t·f(t) falls there, and over what stretch of log time it changes e-fold."""

    log_density: Array
    falling: Array
    width: Array


def local_slope(log_density: LogDensity, t: Array) -> Slope:
    """From differences that look back, since the support may end just ahead. `t` has the full shape."""
    step = epsilon() ** 0.2
    shifts = in_front(floating([0, -step, -2 * step]), t.ndim)
    here, near, far = lax.stop_gradient(log_density(t * jnp.exp(shifts)) + shifts)
    slope, bend = (here - near) / step, (here - 2 * near + far) / step**2
    width = 1 / (jnp.abs(slope) + jnp.sqrt(jnp.abs(bend)) + 1 / _WIDEST)
    return Slope(here, slope < 0, jnp.where(width > 0, width, 1))


def _rule(multiple: int) -> np.ndarray:
    """The distances and weights of `multiple` times the usual nodes, of shape (_NODES, 2, multiple)."""
    step = _STEP / multiple
    tau = _FIRST_TAU + step * np.arange(_NODES * multiple).reshape(_NODES, multiple)
    distances = np.exp(tau - np.exp(-tau))
    return np.stack([distances, step * distances * (1 + np.exp(-tau))], axis=1)


def log_mass(
    log_density: LogDensity, t: Array, slope: Slope, upward: Array, over_peaks: bool, multiple: int = 1
) -> Array:
    """The log of the mass above t where `upward` holds, and otherwise of the mass below it.

    It is most precise where the density falls away on that side. If it may not, `over_peaks` spreads
    the nodes wider. A second mode needs a `multiple` of them. NaN in `log_density` counts as no mass.
    """
    width = jnp.maximum(slope.width, _NARROWEST_OVER_A_PEAK) if over_peaks else slope.width
    # Far up the tail the mass is too small for a float, so it is summed as a multiple of f(t).
    unit = jnp.where(upward, slope.log_density, -jnp.log(lax.stop_gradient(t)))

    def add_nodes(total: Array, node: Array) -> tuple[Array, None]:
        shift = jnp.where(upward, width, -width) * node[0]
        # A node at which the formula breaks down is found first, so no derivative passes through it.
        size = lax.stop_gradient(log_density(t * jnp.exp(shift)) + shift - unit)
        usable = (size > -largest_log() / 4) & (size < jnp.inf)
        shift = jnp.where(usable, shift, 0)
        height = jnp.exp(log_density(t * jnp.exp(shift)) + shift - unit)
        return total + jnp.sum(node[1] * jnp.where(usable, height, 0), axis=0), None

    rule = _rule(multiple * fineness())
    nodes = floating(rule.reshape(*rule.shape, *[1] * width.ndim))
    total = lax.scan(add_nodes, jnp.zeros_like(width), nodes)[0]
    return unit + jnp.log(t * width) + jnp.log(total)
