"""Whether an integral over the posterior is finite, judged from how its integrand behaves far out.

A ray follows the posterior's ridge: one coordinate steps away from the mode, and the others move to
their best values. Laplace's method then gives that coordinate's marginal density along the ray.
"""

import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcens.backend.arrays import Vector, epsilon, floating, in_front, largest_log, select
from jaxcens.inference.bayes.density import LogPosterior, Mode
from jaxcens.numerics.derivatives import expand
from jaxcens.numerics.newton import Outcome, maximise
from jaxcens.numerics.small_algebra import factorise, negated

_STEPS = 14
_WIDEST_SPREAD = 2.0
_EVERY_DIAGONAL = 4
# A fall of the log mass by less than this in a step counts as none.
_LEVEL = 0.05


class Rays(NamedTuple):
    """Arrays of shape (steps, 2k). Rays 2j and 2j + 1 lower and raise coordinate j.

    `log_marginal` is relative to the mode. Off the ridge it is a lower bound.
    """

    point: Vector
    distance: Array
    log_marginal: Array
    on_ridge: Array


class Tails(NamedTuple):
    """What a posterior keeps of its rays. `log_mass` is the mass for each doubling of the distance.

    `log_bound` is the same with the likelihood raised to its height at the mode, wherever it is lower.
    """

    model: Any
    log_mass: Array
    log_bound: Array
    on_ridge: Array

    def diverges(self, log_integrand: Array | float) -> Array:
        """Whether the integrand's mass has stopped falling, at the end of a ridge or of a whole ray.

        A likelihood that climbs back from a depth can do so only up to its peak, so the bound must hold too.
        """
        log_mass, log_bound = self.log_mass + log_integrand, self.log_bound + log_integrand
        step = jnp.arange(1, len(log_mass))[:, None]
        holds = (jnp.diff(log_mass, axis=0) > -_LEVEL) & ~(jnp.diff(log_bound, axis=0) < -_LEVEL)

        def at_the_end(usable: Array) -> Array:
            pairs = usable[1:] & usable[:-1]
            return jnp.any(holds & (step == jnp.max(jnp.where(pairs, step, 0), axis=0)))

        finite = jnp.isfinite(log_mass)
        return at_the_end(finite) | at_the_end(finite & self.on_ridge)


def is_linear(density: LogPosterior) -> np.ndarray:
    """For each coordinate, whether it is its parameter, and not on a log or logit scale."""
    domains = density.space.domains.values()
    return np.array([d.low is None and d.high is None and not d.per_time for d in domains])


def capped(spread: Array, density: LogPosterior) -> Array:
    """A flat peak suggests a spread that means nothing on a log or logit scale."""
    return jnp.where(is_linear(density), spread, jnp.minimum(spread, _WIDEST_SPREAD))


def distances(spread: Array, steps: int = _STEPS) -> Array:
    """From two spreads out to where a fourth power of the parameter still fits a float."""
    farthest = jnp.maximum(largest_log() / 5, 20 * spread)
    shares = in_front(floating(np.linspace(0, 1, steps)), spread.ndim)
    return 2 * spread * jnp.exp(shares * jnp.log(farthest / (2 * spread)))


@jax.jit
def follow_rays(density: LogPosterior, mode: Mode) -> Rays:
    size = len(mode.point)
    axis, side = np.repeat(np.arange(size), 2), floating(np.tile([-1, 1], size))
    spread = capped(mode.spread, density)[axis]
    distance = distances(spread)
    origin = jnp.stack(mode.point)
    if size == 1:
        point = [origin[0] + side * distance]
        log_marginal = density(point) - mode.log_height
        return Rays(point, distance, log_marginal, jnp.ones_like(distance, bool))

    # others[i, ray] is the coordinate that the i-th unknown of that ray stands for.
    others = np.array([[j for j in range(size) if j != stepped] for stepped in axis]).T

    def assemble(stepped: Array, rest: Vector) -> list[Array]:
        # Coordinate j is unknown j of the rays that step a later one, and unknown j − 1 of the others.
        below, above = [*rest, stepped], [stepped, *rest]
        return [jnp.where(axis == j, stepped, jnp.where(j < axis, below[j], above[j])) for j in range(size)]

    def step_out(state: Any, reach: Array) -> Any:
        last_reach, last, heading, alive = state

        @jax.jit
        def across(rest: Vector) -> Array:
            return density(assemble(origin[axis] + side * reach, rest))

        ahead = last + heading * (reach - last_reach)
        start = jnp.where(alive & (across(list(ahead)) >= across(list(last))), ahead, last)
        ascent = maximise(across, list(jnp.where(alive, start, jnp.nan)), 25)
        on_ridge = ascent.outcome == Outcome.PEAK
        rest = jnp.where(on_ridge, jnp.stack(ascent.point), last)
        height, _, hessian = expand(across, list(rest))
        log_width = -sum(map(jnp.log, factorise(negated(hessian)).pivots)) / 2
        log_marginal = height - mode.log_height + jnp.where(on_ridge, log_width - log_width_at_mode, 0)
        # Far below the peak, rounding hides the ridge, and its exact course no longer matters.
        alive = on_ridge & (log_marginal > -(epsilon() ** -0.3))
        state = (reach, rest, (rest - last) / (reach - last_reach), alive)
        return state, (assemble(origin[axis] + side * reach, list(rest)), log_marginal, on_ridge)

    log_width_at_mode = jnp.linalg.slogdet(mode.covariance)[1] / 2 - jnp.log(mode.spread)[axis]
    heading = side * mode.covariance[others, axis] / mode.covariance[axis, axis]
    first = (jnp.zeros_like(side), origin[others], heading, jnp.broadcast_to(mode.found, side.shape))
    point, log_marginal, on_ridge = lax.scan(step_out, first, distance)[1]
    return Rays(point, distance, log_marginal, on_ridge)


def _directions(size: int) -> list[tuple[int, ...]]:
    """Every axis and diagonal. Of many coordinates, only one, two or all of them move together."""
    if size <= _EVERY_DIAGONAL:
        return [signs for signs in itertools.product((-1, 0, 1), repeat=size) if any(signs)]
    axes = [*np.eye(size, dtype=int), *-np.eye(size, dtype=int)]
    pairs = [first + second for first, second in itertools.combinations(axes, 2) if any(first + second)]
    return [*map(tuple, axes + pairs), (1,) * size, (-1,) * size]


def straight_lines(origin: Vector, spread: Array) -> tuple[list[Array], Array]:
    """Points along the axes and diagonals, and their distances. All have shape (steps, lines)."""
    signs = floating(np.array(_directions(len(origin))))
    offsets = distances(spread)[:, None, :] * signs
    return list(jnp.moveaxis(jnp.stack(origin) + offsets, -1, 0)), jnp.max(jnp.abs(offsets), axis=-1)


def far_ends(density: LogPosterior, mode: Mode) -> Tails:
    """For one parameter: the last two usable steps of each ray, which are all that `diverges` compares."""
    distance = distances(capped(mode.spread, density)[0])
    widest, log_ratio = distance[-1], jnp.log(distance[-1] / distance[-2])

    def is_usable(log_mass: Array) -> Array:
        return jnp.isfinite(log_mass).all(axis=0)

    def step_inward(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        back, points, log_mass = state
        log_reach = jnp.log(widest) - back * log_ratio
        point = mode.point[0] + floating([-1, 1]) * jnp.exp(log_reach)
        new = jnp.stack([point, points[0]]), jnp.stack([density([point]) + log_reach, log_mass[0]])
        points, log_mass = select(is_usable(log_mass), (points, log_mass), new)
        return back + 1, points, log_mass

    def goes_on(state: tuple[Array, Array, Array]) -> Array:
        return (state[0] < _STEPS) & ~is_usable(state[2]).all()

    unseen = floating(np.full((2, 2), np.nan))
    _, points, log_mass = lax.while_loop(goes_on, step_inward, (floating(0), unseen, unseen))
    return Tails(density.space.model([points]), log_mass, log_mass, jnp.ones((2, 2), bool))
