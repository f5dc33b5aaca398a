"""One kind of posterior, from any engine."""

import dataclasses
from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.censoring.removals import Binomial
from jaxcens.censoring.sample import Sample
from jaxcens.errors import InputError, unknown
from jaxcens.families.family import Family, Known
from jaxcens.inference.bayes.conjugate import BetaLaw, GammaLaw
from jaxcens.inference.bayes.density import LogPosterior, Mode, find_mode
from jaxcens.inference.bayes.diagnostics import Diagnostics, mixing
from jaxcens.inference.bayes.empirical import fit_rates
from jaxcens.inference.bayes.gibbs import gibbs_chain
from jaxcens.inference.bayes.model import nuts_chain
from jaxcens.inference.bayes.priors import Empirical, Prior, as_prior, beta_constants, is_improper, priors_for
from jaxcens.inference.bayes.quadrature import log_weights, place_grid, unresolved
from jaxcens.inference.bayes.tails import Tails, follow_rays, tails_of
from jaxcens.inference.likelihood import Observed, as_arrays, observed, removal_counts
from jaxcens.inference.methods import ENGINES
from jaxcens.inference.space import checked_known, free_names
from jaxcens.inference.start import starting_values
from jaxcens.inference.status import Status, first_cause
from jaxcens.numerics.arrays import floating, static
from jaxcens.numerics.random import unrolled

CHAINS = 4
_SAMPLERS = {"nuts": nuts_chain, "gibbs": gibbs_chain}
_DEFAULT_DRAWS = {"nuts": 8_000, "gibbs": 20_000}
_DEFAULT_WARMUP = 500


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Posterior:
    """Weighted points: `model`'s free parameters broadcast to the shape of `log_weight`.

    That shape is (rows, nodes) for a grid and (chains, draws) for a sampler, which also gives
    `diagnostics`. `law` is the closed form, if there is one. `priors` has any empirical rates filled in.
    """

    model: Any
    log_weight: Array
    status: Array
    tails: Tails
    priors: dict[str, Prior]
    law: GammaLaw | BetaLaw | None
    diagnostics: Diagnostics | None
    free: tuple[str, ...] = static()

    @property
    def draws(self) -> dict[str, Array]:
        """Each free parameter's draws, of shape (chains, draws), as `arviz.from_dict` takes them."""
        if self.diagnostics is None:
            raise InputError("This posterior is a grid and has no draws. Use the engine nuts or gibbs.")
        return {name: getattr(self.model, name) for name in self.free}


def check_engine(engine: str, free: tuple[str, ...], priors: Mapping[str, Prior]) -> None:
    if engine not in ENGINES:
        raise unknown("engine", engine, ENGINES)
    if len(free) > 2 and engine == "quadrature":
        raise InputError(f"quadrature takes one or two free parameters, not {len(free)}. Use nuts or gibbs.")
    if len(free) > 2 and any(isinstance(prior, Empirical) for prior in priors.values()):
        raise InputError(
            f"An empirical prior takes one or two free parameters, not {len(free)}. Give its rate."
        )


def posterior(
    key: Array | None,
    family: type[Family],
    sample: Sample,
    priors: Mapping[str, Prior],
    known: Known | None = None,
    *,
    engine: str = "auto",
    draws: int | None = None,
    warmup: int | None = None,
    nodes: int = 96,
) -> Posterior:
    """The posterior ∝ exp(log_likelihood)·Π priors, for `bayes_estimate` and the credible intervals.

    A prior is text such as "gamma(1, 2)" or a NumPyro distribution. `auto` takes the closed form if
    the prior is conjugate, quadrature on `nodes` points an axis for up to two free parameters, and
    otherwise NUTS. Only the samplers need `key`. They share `draws` among four chains, each of which
    first takes `warmup` steps.

    >>> import jaxcens as jc
    >>> sample = jc.Sample(time=[1.0, 3.0], failed=[1, 1], censored=[1, 1])
    >>> post = jc.posterior(None, jc.Exponential, sample, {"rate": "gamma(1, 2)"})
    >>> print(post.law.shape, post.law.rate)
    3.0 10.0
    """
    known = checked_known(family, known)
    free = free_names(family, known)
    chosen = priors_for(free, priors)
    check_engine(engine, free, chosen)
    data, guess = _prepared(family, known, as_arrays(sample))
    density = LogPosterior(data, known, chosen, guess, family)
    status = first_cause((jnp.isinf(data.sketch.last), Status.UNDEFINED))
    if shapes := {
        name: prior.concentration for name, prior in chosen.items() if isinstance(prior, Empirical)
    }:
        density, fitted = fit_rates(density, shapes)
        status = first_cause(status, fitted)
    if engine == "auto" and len(free) == 1 and (constants := density.conjugate):
        exposure = density.sums_at_guess({})[1] / density.guess[free[0]]
        return _on_grid(
            density, status, nodes, GammaLaw(constants[0] + data.sketch.failures, constants[1] + exposure)
        )
    if engine == "quadrature" or (engine == "auto" and len(free) <= 2):
        return _on_grid(density, status, nodes, None)
    engine = "nuts" if engine == "auto" else engine
    if key is None:
        raise InputError(f"The engine {engine} draws at random. Give it a key, such as jax.random.key(0).")
    steps = _DEFAULT_WARMUP if warmup is None else warmup, -(-(draws or _DEFAULT_DRAWS[engine]) // CHAINS)
    return _sampled(key, density, status, engine, *steps)


def removal_posterior(sample: Sample, prior: Prior, *, nodes: int = 96) -> Posterior:
    """The posterior of the binomial removal probability p, which is independent of the lifetime's.

    Under Beta(a, b) it is Beta(a + Σ removed, b + Σ spared). Any other prior is integrated on `nodes` points.

    >>> import jaxcens as jc
    >>> sample = jc.Sample([1.0, 2.0], [1, 1], [1, 3], removed=[1, 0], removable=[4, 0])
    >>> print(f"{jc.bayes_estimate(jc.removal_posterior(sample, 'beta(1, 1)'), 'p').value:.4f}")
    0.3333
    """
    prior, (removed, spared) = as_prior(prior), removal_counts(sample)
    if isinstance(prior, Empirical):
        raise InputError("p cannot have an empirical gamma prior. Give it one such as 'beta(1, 1)'.")
    density = LogPosterior(
        (removed, spared), {}, {"p": prior}, {"p": (removed + 1) / (removed + spared + 2)}, Binomial
    )
    constants = beta_constants(prior)
    return _on_grid(
        density, first_cause(), nodes, constants and BetaLaw(constants[0] + removed, constants[1] + spared)
    )


@partial(jax.jit, static_argnums=0)
def _prepared(family: type[Family], known: Known, sample: Sample) -> tuple[Observed, Known]:
    data = observed(sample)
    return data, starting_values(family, *lax.stop_gradient((known, data)))


def _existence(density: LogPosterior, mode: Mode, tails: Tails) -> Array:
    improper = any(map(is_improper, density.priors.values())) and (~mode.found | tails.diverges(0.0))
    return first_cause((improper, Status.IMPROPER_POSTERIOR), (~mode.found, Status.NOT_CONVERGED))


@partial(jax.jit, static_argnums=2)
def _on_grid(density: LogPosterior, status: Array, nodes: int, law: GammaLaw | BetaLaw | None) -> Posterior:
    # Where the nodes stand does not change the integral, so derivatives pass through the weights alone.
    frozen = lax.stop_gradient(density)
    mode = find_mode(frozen)
    rays = follow_rays(frozen, mode)
    grid = place_grid(frozen, mode, rays, nodes)
    log_weight, tails = log_weights(density, grid), tails_of(frozen, mode, rays)
    if law is None:
        coarse = (unresolved(jnp.exp(log_weight)), Status.NOT_CONVERGED)
        status = first_cause(status, _existence(frozen, mode, tails), coarse)
    else:
        status = first_cause(status, (~law.proper, Status.IMPROPER_POSTERIOR))
    free = free_names(density.family, density.known)
    return Posterior(
        density.space.model(grid.point), log_weight, status, tails, density.priors, law, None, free
    )


@partial(jax.jit, static_argnums=(3, 4, 5))
def _sampled(
    key: Array, density: LogPosterior, status: Array, engine: str, warmup: int, draws: int
) -> Posterior:
    density = lax.stop_gradient(density)
    mode = find_mode(density)
    tails = tails_of(density, mode, follow_rays(density, mode))
    start_key, *chain_keys = jax.random.split(unrolled(key), CHAINS + 1)
    # The chains start apart, so that R-hat can show a failure to mix.
    noise = jax.random.uniform(start_key, (CHAINS, len(mode.point)), minval=-1, maxval=1)
    offsets = noise @ jnp.linalg.cholesky(mode.covariance).T
    starts = jnp.stack(mode.point) + offsets / jnp.maximum(jnp.abs(offsets).max(axis=1, keepdims=True), 1)
    points, divergences = jax.vmap(
        lambda key, start: _SAMPLERS[engine](key, density, mode, start, warmup, draws)
    )(jnp.stack(chain_keys), starts)
    point = list(jnp.moveaxis(points, -1, 0))
    r_hats, sizes = zip(*map(mixing, point), strict=True)
    names = density.space.domains
    diagnostics = Diagnostics(
        dict(zip(names, r_hats, strict=True)), dict(zip(names, sizes, strict=True)), divergences.sum()
    )
    stuck = (~jnp.isfinite(sum(r_hats)), Status.NOT_CONVERGED)
    return Posterior(
        model=density.space.model(point),
        log_weight=jnp.full((CHAINS, draws), -jnp.log(floating(CHAINS * draws))),
        status=first_cause(status, _existence(density, mode, tails), stuck),
        tails=tails,
        priors=density.priors,
        law=None,
        diagnostics=diagnostics,
        free=free_names(density.family, density.known),
    )
