"""Empirical Bayes: the rates of gamma priors that maximise the marginal likelihood."""

import dataclasses

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array, lax
from jax.scipy.special import logsumexp

from jaxcens.backend.arrays import Vector, epsilon
from jaxcens.inference.bayes.density import LogPosterior, find_mode
from jaxcens.inference.bayes.quadrature import log_weights, place_grid
from jaxcens.inference.bayes.tails import follow_rays
from jaxcens.numerics.newton import maximise
from jaxcens.numerics.status import Status, first_cause

_ROUNDS, _NODES = 8, 64
_STIFFNESS = 0.01


def with_rates(density: LogPosterior, shapes: dict[str, float], rates: Vector) -> LogPosterior:
    pairs = zip(shapes.items(), rates, strict=True)
    gammas = {name: dist.Gamma(shape, rate, validate_args=False) for (name, shape), rate in pairs}
    return dataclasses.replace(density, priors=density.priors | gammas)


def fit_rates(density: LogPosterior, shapes: dict[str, float]) -> tuple[LogPosterior, Array]:
    """The posterior under the fitted priors, and a status. At the maximum, rate = shape/E[θ | data]."""
    first = jnp.stack([shape / jnp.abs(density.guess[name]) for name, shape in shapes.items()])
    density = with_rates(density, shapes, list(first))
    no_failures = (density.events == 0, Status.NO_FAILURES)
    if len(density.priors) == 1 and density.conjugate:
        # The prior mean is then the MLE.
        ratio = density.sums_at_guess({})[1] / density.events
        return with_rates(density, shapes, [first[0] * ratio]), first_cause(no_failures)

    frozen = lax.stop_gradient(density)

    def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, rates, _ = state
        current = with_rates(frozen, shapes, list(rates))
        mode = find_mode(current)
        grid = place_grid(current, mode, follow_rays(current, mode), _NODES)
        weights, values = log_weights(current, grid), current.space.values(grid.point)

        # Reweighting the grid gives the marginal likelihood at nearby rates. The penalty keeps them nearby.
        def log_evidence(log_factors: Vector) -> Array:
            terms = zip(shapes.items(), rates, log_factors, strict=True)
            tilt = sum(shape * x - rate * jnp.expm1(x) * values[name] for (name, shape), rate, x in terms)
            return logsumexp(weights + tilt) - _STIFFNESS * sum(x**4 for x in log_factors)

        move = jnp.stack(maximise(log_evidence, list(jnp.zeros_like(rates)), 40).point)
        return count + 1, rates * jnp.exp(move), jnp.max(jnp.abs(move))

    tolerance = epsilon() ** 0.25 * 10
    _, rates, moved = lax.while_loop(
        lambda state: (state[0] < _ROUNDS) & (state[2] > tolerance),
        improve,
        (jnp.int32(0), lax.stop_gradient(first), jnp.full((), jnp.inf, first.dtype)),
    )
    return with_rates(density, shapes, list(rates)), first_cause(
        no_failures, (~(moved <= tolerance), Status.NOT_CONVERGED)
    )
