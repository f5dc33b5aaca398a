"""A joint prior that is zero for some parameters, as under an order restriction.

The posterior may then be highest on the boundary of what is allowed, where it has no peak.
"""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from jaxcens.backend.arrays import Vector, select
from jaxcens.inference.bayes.density import LogPosterior, Mode, find_mode
from jaxcens.inference.bayes.tails import capped, straight_lines
from jaxcens.inference.joint_prior import JOINT

# The search for an allowed point starts from a spread that is this much narrower than the posterior's.
_NARROWING = 8
# A grid's error at a boundary is about the mass of the nodes beside it.
_MOST_MASS_AT_A_BOUNDARY = 1e-4


def _is_excluded(density: LogPosterior, point: Vector) -> Array:
    return density.priors[JOINT].log_density(density.space.model(point)) == -jnp.inf


@jax.jit
def allowed_mode(density: LogPosterior) -> Mode:
    """The peak, or else the highest allowed point on some lines through the peak without the joint prior."""
    mode = find_mode(density)
    if JOINT not in density.priors:
        return mode
    own_priors = {name: prior for name, prior in density.priors.items() if name != JOINT}
    outside = find_mode(dataclasses.replace(density, priors=own_priors))
    lines, _ = straight_lines(outside.point, capped(outside.spread, density) / _NARROWING)
    points = [coordinate.ravel() for coordinate in lines]
    heights = density(points)
    best = jnp.argmax(jnp.where(jnp.isfinite(heights), heights, -jnp.inf))
    is_found = outside.found & jnp.isfinite(heights[best]) & _is_excluded(density, points).any()
    inside = Mode([coordinate[best] for coordinate in points], outside.covariance, heights[best], is_found)
    return select(is_found & ~mode.found, inside, mode)


def allowed_starts(density: LogPosterior, mode: Mode, starts: Array) -> Array:
    """`starts` has shape (chains, k). The mode takes the place of each that is excluded."""
    if JOINT not in density.priors:
        return starts
    return jnp.where(_is_excluded(density, list(starts.T))[:, None], jnp.stack(mode.point), starts)


def cuts_the_grid(density: LogPosterior, point: Vector, mass: Array) -> Array | bool:
    """Whether a boundary passes through nodes that matter. `mass` has shape (rows, nodes)."""
    if JOINT not in density.priors:
        return False
    excluded = jnp.pad(jnp.broadcast_to(_is_excluded(density, point), mass.shape), 1)
    is_beside = excluded[:-2, 1:-1] | excluded[2:, 1:-1] | excluded[1:-1, :-2] | excluded[1:-1, 2:]
    return jnp.sum(jnp.where(is_beside, mass, 0)) > _MOST_MASS_AT_A_BOUNDARY
