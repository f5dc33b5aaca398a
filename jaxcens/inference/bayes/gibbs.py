"""Metropolis-Hastings within Gibbs, as a NumPyro kernel.

A multiplier θ with a gamma(a, b) prior has the conditional gamma(a + d, b + Σ leaving·H/θ). It is
integrated out of the Metropolis steps, which then mix far better, and drawn from that conditional.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtri
from numpyro.infer import MCMC
from numpyro.infer.mcmc import MCMCKernel

from jaxcens.backend.arrays import floating, select
from jaxcens.backend.random_keys import Words, key_words
from jaxcens.inference.bayes.density import LogPosterior, Mode
from jaxcens.numerics.random import log_gammas, uniforms

# The optimum for a one-dimensional random walk (Gelman, Roberts and Gilks, 1996).
_FIRST_STEP, _ACCEPTANCE = 2.4, 0.44
_PROPOSAL_STREAM, _ACCEPTANCE_STREAM = 0, 1


class GibbsState(NamedTuple):
    i: Array
    z: Array
    log_density: Array
    companion: Array
    log_steps: Array
    words: Words


class MetropolisWithinGibbs(MCMCKernel):
    """One random-walk update along each column of `directions`, with step sizes tuned during warm-up.

    `log_density(z)` returns the density and a companion value, which is recorded with each draw.
    """

    sample_field = "z"
    default_fields = ("z", "companion")

    def __init__(self, log_density: Callable[[Array], tuple[Array, Array]], directions: Array) -> None:
        self._log_density, self._directions, self._warmup = jax.jit(log_density), directions, 0

    def init(
        self, rng_key: Array, num_warmup: int, init_params: Array, model_args: Any, model_kwargs: Any
    ) -> GibbsState:
        self._warmup = num_warmup
        log_steps = jnp.full_like(init_params, jnp.log(_FIRST_STEP))
        log_density, companion = self._log_density(init_params)
        return GibbsState(jnp.int32(0), init_params, log_density, companion, log_steps, key_words(rng_key))

    def sample(self, state: GibbsState, model_args: Any, model_kwargs: Any) -> GibbsState:
        size = len(state.z)
        gain = jnp.where(state.i < self._warmup, floating(state.i + 10) ** -0.6, 0)
        for axis in range(size):
            index = state.i * size + axis
            jump = jnp.exp(state.log_steps[axis]) * ndtri(uniforms(state.words, _PROPOSAL_STREAM, index))
            z = state.z + jump * self._directions[:, axis]
            log_density, companion = self._log_density(z)
            chance = jnp.where(
                jnp.isfinite(log_density), jnp.exp(jnp.minimum(log_density - state.log_density, 0)), 0
            )
            moved = state._replace(z=z, log_density=log_density, companion=companion)
            state = select(uniforms(state.words, _ACCEPTANCE_STREAM, index) < chance, moved, state)
            state = state._replace(log_steps=state.log_steps.at[axis].add(gain * (chance - _ACCEPTANCE)))
        return state._replace(i=state.i + 1)


def gibbs_chain(
    key: Array, density: LogPosterior, mode: Mode, start: Array, warmup: int, draws: int
) -> tuple[Array, Array]:
    """Draws of shape (draws, k) in the density's coordinates, and the number of divergences: none."""
    walk_key, gamma_key = jax.random.split(key)
    prior = density.conjugate
    walked = len(start) - (prior is not None)
    failures = density.events

    def log_density(z: Array) -> tuple[Array, Array]:
        if prior is None:
            return density(list(z)), floating(0)
        point = [*z, start[-1]]
        log_hazards, exposure = density.sums_at_guess(density.space.values(point))
        rate = prior[1] + exposure / density.guess[str(density.multiplier)]
        return log_hazards + sum(density.log_priors(point)[:-1]) - (prior[0] + failures) * jnp.log(rate), rate

    if walked:
        kernel = MetropolisWithinGibbs(log_density, jnp.linalg.cholesky(mode.covariance[:walked, :walked]))
        chain = MCMC(kernel, num_warmup=warmup, num_samples=draws, progress_bar=False)
        chain.run(walk_key, init_params=start[:walked])
        points, rates = chain.get_samples(), chain.get_extra_fields()["companion"]
    else:
        points, rates = jnp.zeros((draws, 0), start.dtype), log_density(start[:0])[1]
    if prior is not None:
        # The conditional's shape is the same at every step, so all its draws are made at once.
        log_multiplier = log_gammas(key_words(gamma_key), prior[0] + failures, draws) - jnp.log(rates)
        points = jnp.column_stack([points, log_multiplier])
    return points, jnp.zeros((), int)
