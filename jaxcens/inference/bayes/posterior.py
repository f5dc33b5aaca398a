"""One kind of posterior, from any engine."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import logsumexp

from jaxcens.backend.arrays import PyTree, floating, static
from jaxcens.backend.cpu_hints import fence
from jaxcens.backend.lanes import lanewise
from jaxcens.backend.random_keys import Words, key_words, unrolled, unrolled_from
from jaxcens.backend.vectoriser.on_lanes import on_lanes
from jaxcens.censoring.removals import Binomial
from jaxcens.censoring.samples import AnySample, Samples, as_arrays
from jaxcens.defaults import DRAWS, ENGINE, NODES, WARMUP
from jaxcens.errors import InputError, unknown
from jaxcens.families.family import Family, Known
from jaxcens.inference.bayes.conjugate import BetaLaw, GammaLaw, closed_forms, independent_draws
from jaxcens.inference.bayes.constraints import allowed_mode, allowed_starts, cuts_the_grid
from jaxcens.inference.bayes.density import LogPosterior, Mode, quick_mode
from jaxcens.inference.bayes.diagnostics import Diagnostics, is_uneven, mixing
from jaxcens.inference.bayes.empirical import fit_rates
from jaxcens.inference.bayes.factors import Product, product_of, undivided
from jaxcens.inference.bayes.gibbs import gibbs_chain
from jaxcens.inference.bayes.importance import weighted_points
from jaxcens.inference.bayes.lindley import lindley
from jaxcens.inference.bayes.nuts import nuts_chain
from jaxcens.inference.bayes.priors import Empirical, Prior, as_prior, is_improper, priors_for, support
from jaxcens.inference.bayes.quadrature import log_weights, normalised, place_grid, unresolved
from jaxcens.inference.bayes.quick_grid import interpolated, place_quick_grid
from jaxcens.inference.bayes.tails import Rays, Tails, far_ends, follow_rays, straight_lines
from jaxcens.inference.bayes.tierney_kadane import tierney_kadane
from jaxcens.inference.engines import APPROXIMATIONS, ENGINES, Engine, engine_for
from jaxcens.inference.joint_prior import JOINT
from jaxcens.inference.mle import maximum
from jaxcens.inference.results import Fit
from jaxcens.inference.space import Space, checked_known
from jaxcens.inference.strategy import TailCheck
from jaxcens.models.catalogue import model_of
from jaxcens.models.model import Model
from jaxcens.numerics.status import Status, first_cause

Laws = dict[str, GammaLaw | BetaLaw]

CHAINS, _SHORTEST_CHAIN = 4, 4
# An interpolated grid stands if its mass is this close to 1. Below the floor, a weight does not matter.
_MASS_TOLERANCE, _LOG_WEIGHT_FLOOR = 2e-5, -200.0
_SAMPLERS = {"nuts": nuts_chain, "gibbs": gibbs_chain, "conjugate": independent_draws}


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Posterior:
    """Weighted points: `model`'s free parameters broadcast to the shape of `log_weight`.

    That shape is (rows, nodes) for a grid and (chains, draws) for a sampler, which also gives
    `diagnostics`. `laws` has any closed forms. `priors` has any empirical rates filled in.
    A quick grid has the `nodes` that it stands for. Importance sampling gives the shape (1, points), and in
    `factors` the log weights of each set of parameters that is independent of the rest.
    """

    model: Any
    log_weight: Array
    status: Array
    tails: Tails | None
    priors: dict[str, Prior]
    laws: Laws
    diagnostics: Diagnostics | None
    free: tuple[str, ...] = static()
    nodes: int | None = static(default=None)
    factors: dict[tuple[str, ...], Array] | None = None

    @property
    def law(self) -> GammaLaw | BetaLaw | None:
        """The closed form of the only free parameter."""
        return self.laws.get(self.free[0]) if len(self.free) == 1 else None

    @property
    def is_a_grid(self) -> bool:
        return self.diagnostics is None and self.factors is None

    @property
    def is_a_quick_grid(self) -> bool:
        """Whether this is a study's first pass, which calls `not_converged` whatever it cannot be sure of."""
        return self.nodes is not None

    def about(self, target: Any) -> "Posterior":
        """With the weights of only the factors that a target reads. The others would only add noise."""
        if self.factors is None or len(self.factors) == 1:
            return self
        read = {names: x for names, x in self.factors.items() if not target.reads().isdisjoint(names)}
        log_weight = normalised(sum((read or self.factors).values()))
        is_too_uneven = len(read) > 1 and is_uneven(log_weight)
        return dataclasses.replace(
            self,
            log_weight=log_weight,
            status=first_cause(self.status, (is_too_uneven, Status.NOT_CONVERGED)),
            factors={self.free: log_weight},
        )

    def normalised(self) -> "Posterior":
        return dataclasses.replace(self, log_weight=self.log_weight - logsumexp(self.log_weight))

    def thinned(self, step: int) -> "Posterior":
        """A grid on every so many of its rows and nodes."""
        model, log_weight = jax.tree.map(
            lambda x: x[::step, ::step] if jnp.ndim(x) else x, (self.model, self.log_weight)
        )
        return dataclasses.replace(self, model=model, log_weight=log_weight).normalised()

    def refined(self) -> "Posterior":
        """On the full number of nodes, for quantiles and for functions that may not be smooth.

        Its weights add up to 1 only as closely as they were interpolated.
        """
        if self.nodes is None or self.nodes == self.log_weight.shape[1]:
            return self
        shrinkage = sum(
            math.log((count - 1) / (self.nodes - 1)) for count in self.log_weight.shape if count > 1
        )
        log_weight = interpolated(jnp.maximum(self.log_weight, _LOG_WEIGHT_FLOOR) + shrinkage, self.nodes)
        is_rough = ~(jnp.abs(fence(jnp.exp(log_weight)).ravel().sum() - 1) < _MASS_TOLERANCE)
        values = {
            name: domain.constrain(interpolated(domain.unconstrain(getattr(self.model, name)), self.nodes))
            for name, domain in self.model.domains.items()
            if name in self.free
        }
        return dataclasses.replace(
            self,
            model=self.model.replace(**values),
            log_weight=log_weight,
            status=first_cause(self.status, (is_rough, Status.NOT_CONVERGED)),
        )

    @property
    def draws(self) -> dict[str, Array]:
        """Each free parameter's draws, of shape (chains, draws), as `arviz.from_dict` takes them."""
        if self.diagnostics is None:
            kind = "a grid" if self.is_a_grid else "a set of weighted points"
            raise InputError(f"This posterior is {kind} and has no draws. Use the engine nuts or gibbs.")
        return {name: getattr(self.model, name) for name in self.free}


def check_engine(engine: str, free: tuple[str, ...], priors: Mapping[str, Prior]) -> None:
    if engine not in ENGINES:
        raise unknown("engine", engine, ENGINES)
    if len(free) > 2 and engine == "quadrature":
        raise InputError(
            f"quadrature takes one or two free parameters, not {len(free)}. Use importance or nuts."
        )
    if JOINT in priors and any(isinstance(prior, Empirical) for prior in priors.values()):
        raise InputError("An empirical prior does not go with a joint one. Give its rate.")
    if len(free) > 2 and any(isinstance(prior, Empirical) for prior in priors.values()):
        raise InputError(
            f"An empirical prior takes one or two free parameters, not {len(free)}. Give its rate."
        )


def posterior(
    key: Array | None,
    family: type[Family],
    sample: AnySample,
    priors: Mapping[str, Prior],
    known: Known | None = None,
    *,
    engine: str = ENGINE,
    draws: int | None = None,
    warmup: int | None = None,
    nodes: int = NODES,
) -> Any:
    """The posterior ∝ exp(log_likelihood)·Π priors, for `bayes_estimate` and the credible intervals.

    A prior is text such as "gamma(1, 2)" or a NumPyro distribution. Under the name "joint", a function of the
    lifetime gives a log density of all the parameters. `auto` takes the closed form if
    the prior is conjugate, quadrature on `nodes` points an axis for up to two free parameters, and
    otherwise NUTS. `importance` weights quasi-random points, as many as `draws` if that is given, and is
    `not_converged` if the weights stay uneven. Only the samplers need `key`. They share `draws` among four
    chains, each of which first takes `warmup` steps. `lindley` and `tierney-kadane` approximate expectations
    alone, and so serve only `bayes_estimate`.

    >>> import jaxcens as jc
    >>> sample = jc.Sample(time=[1.0, 3.0], failed=[1, 1], censored=[1, 1])
    >>> post = jc.posterior(None, jc.Exponential, sample, {"rate": "gamma(1, 2)"})
    >>> print(post.law.shape, post.law.rate)
    3.0 10.0
    """
    model, sample, known = model_of(family), as_arrays(sample), checked_known(family, known)
    chosen = priors_for(family, model.free(known), priors)
    check_engine(engine, model.free(known), chosen)
    settings = Engine(engine, draws, warmup, nodes)
    return posterior_of(key, model, sample, chosen, known, settings, lambda: maximum(model, sample, known))


def posterior_of(
    key: Array | None,
    model: Model,
    sample: Samples,
    priors: dict[str, Prior],
    known: Known,
    engine: Engine,
    mle: Callable[[], Fit],
    near: Known | None = None,
) -> Any:
    """`posterior` for checked arguments. `mle` is called only by an engine that stands on it."""
    name = engine_for(model, model.free(known), engine.name)
    is_first_pass = engine.tail_check != TailCheck.EVERYWHERE and name in ("quadrature", "importance")
    is_quick, near = is_first_pass and name == "quadrature", near if is_first_pass else None
    model = model.hastened() if is_quick else model
    data, guess = _prepared(model, known, sample, near)
    density, status = LogPosterior(data, known, priors, guess, model), model.flaw(data)
    if shapes := {
        name: prior.concentration for name, prior in priors.items() if isinstance(prior, Empirical)
    }:
        density, fitted = fit_rates(density, shapes)
        status = first_cause(status, fitted)
    if name in APPROXIMATIONS:
        status = first_cause(status, _properness(density))
        return lindley(density, mle(), status) if name == "lindley" else tierney_kadane(density, status)
    if is_quick:
        return _on_a_quick_grid(density, status, engine.nodes, engine.tail_check)
    may_be_exact = engine.name in ("auto", "conjugate", "importance") or model.is_elementary
    laws = closed_forms(density) if may_be_exact else {}
    if name == "importance":
        words, count = None if key is None else key_words(key), engine.points_for(len(density.free))
        return _weighted(words, product_of(density, sample, near), status, laws, count, engine.tail_check)
    if name == "quadrature":
        return _on_grid(density, status, engine.nodes, laws)
    if name == "conjugate" and not laws:
        raise InputError(
            "The engine conjugate needs exact failures of known cause, and a gamma prior for each free "
            "parameter, which must be a multiplier. Use auto."
        )
    name = "conjugate" if laws else name
    if key is None:
        raise InputError(f"The engine {name} draws at random. Give it a key, such as jax.random.key(0).")
    warmup = WARMUP if engine.warmup is None else engine.warmup
    length = -(-(engine.draws or DRAWS[name]) // CHAINS)
    if length < _SHORTEST_CHAIN:
        raise InputError(f"draws must be {CHAINS * _SHORTEST_CHAIN} or more, not {engine.draws}.")
    return dataclasses.replace(_sampled(key, density, status, name, warmup, length), laws=laws)


def removal_posterior(sample: AnySample, prior: Prior, *, nodes: int = NODES) -> Posterior:
    """The posterior of the binomial removal probability p, which is independent of the lifetime's.

    Under Beta(a, b) it is Beta(a + Σ removed, b + Σ spared). Any other prior is integrated on `nodes` points.

    >>> import jaxcens as jc
    >>> sample = jc.Sample([1.0, 2.0], [1, 1], [1, 3], removed=[1, 0], removable=[4, 0])
    >>> print(f"{jc.bayes_estimate(jc.removal_posterior(sample, 'beta(1, 1)'), 'p').value:.4f}")
    0.3333
    """
    if isinstance(prior := as_prior(prior), Empirical):
        raise InputError("p cannot have an empirical gamma prior. Give it one such as 'beta(1, 1)'.")
    return posterior(None, Binomial, sample, {"p": prior}, nodes=nodes)  # type: ignore[arg-type]


@partial(jax.jit, static_argnums=0)
def _prepared(model: Model, known: Known, sample: Samples, near: Known | None) -> tuple[PyTree, Known]:
    data = model.observe(sample)
    return data, near or model.guess(*lax.stop_gradient((known, data)))


@jax.jit
def _properness(density: LogPosterior) -> Array:
    """An approximation looks at one point, and would not notice that the posterior has infinite mass."""
    if not any(map(is_improper, density.priors.values())):
        return first_cause()
    density = lax.stop_gradient(density)
    mode = allowed_mode(density)
    return _existence(density, mode.found, _tails(density, mode))


def _tails(density: LogPosterior, mode: Mode, rays: Rays | None = None) -> Tails:
    return undivided(density).tails([mode], [rays or follow_rays(density, mode)])


def _existence(density: LogPosterior, has_a_mode: Array, tails: Tails | None) -> Array:
    may_be_improper = tails is not None and any(map(is_improper, density.priors.values()))
    improper = may_be_improper and (~has_a_mode | tails.diverges(0.0))  # type: ignore[union-attr]
    return first_cause((improper, Status.IMPROPER_POSTERIOR), (~has_a_mode, Status.NOT_CONVERGED))


def _exactly_proper(status: Array, laws: Laws) -> Array:
    return first_cause(status, *((~law.proper, Status.IMPROPER_POSTERIOR) for law in laws.values()))


@partial(jax.jit, static_argnums=2)
def _on_grid(density: LogPosterior, status: Array, nodes: int, laws: Laws) -> Posterior:
    # Where the nodes stand does not change the integral, so derivatives pass through the weights alone.
    frozen = lax.stop_gradient(density)
    mode = allowed_mode(frozen)
    rays = follow_rays(frozen, mode)
    grid = place_grid(frozen, mode, rays, nodes)
    log_weight, tails = log_weights(density, grid), _tails(frozen, mode, rays)
    if not laws:
        mass = jnp.exp(log_weight)
        coarse = (unresolved(mass) | cuts_the_grid(frozen, grid.point, mass), Status.NOT_CONVERGED)
        status = first_cause(status, _existence(frozen, mode.found, tails), coarse)
    else:
        status = _exactly_proper(status, laws)
    at = density.space.model(grid.point)
    return Posterior(at, log_weight, status, tails, density.priors, laws, None, density.free)


@partial(jax.jit, static_argnums=(2, 3))
def _on_a_quick_grid(density: LogPosterior, status: Array, nodes: int, tail_check: TailCheck) -> Posterior:
    mode = quick_mode(density)
    grid = place_quick_grid(density, mode, nodes)
    log_weight, tails = log_weights(density, grid), None
    doubtful = ~mode.found | density.model.may_spike(density.data) | unresolved(jnp.exp(log_weight), True)
    doubtful |= density.refutes_the_multiplier(mode)
    if tail_check == TailCheck.AT_THE_ENDS:
        # A ridge must be followed from the mode, and a line need not.
        tails = far_ends(density, mode) if len(mode.point) == 1 else _tails(density, mode)
        doubtful |= _existence(density, mode.found, tails) != Status.OK
    status = first_cause(status, (doubtful, Status.NOT_CONVERGED))
    at = density.space.model(grid.point)
    return Posterior(at, log_weight, status, tails, density.priors, {}, None, density.free, nodes)


@partial(jax.jit, static_argnums=(4, 5))
def _weighted(
    words: Words | None, product: Product, status: Array, laws: Laws, count: int, tail_check: TailCheck
) -> Posterior:
    frozen, whole, tails = lax.stop_gradient(product), product.whole, None
    # The points follow the mode. Found precisely, it gives a first pass the very results of a replay.
    is_thorough = tail_check == TailCheck.EVERYWHERE
    modes = [allowed_mode(each) if is_thorough else quick_mode(each, True) for each in frozen.factors]
    if tail_check != TailCheck.NOWHERE:
        tails = frozen.tails(modes, list(map(follow_rays, frozen.factors, modes)))
    pairs = enumerate(zip(product.factors, modes, strict=True))
    found = [weighted_points(words, factor, mode, count, order) for order, (factor, mode) in pairs]
    factors = {names: each.log_weight[None] for names, each in zip(product.names, found, strict=True)}
    exists = _existence(whole, jnp.stack([mode.found for mode in modes]).all(), tails)
    uneven = [(is_uneven(log_weight), Status.NOT_CONVERGED) for log_weight in factors.values()]
    status = first_cause(_exactly_proper(status, laws), exists, *uneven)
    at = product.model([[u[None] for u in each.point] for each in found])
    log_weight = normalised(sum(factors.values()))
    return Posterior(at, log_weight, status, tails, whole.priors, laws, None, whole.free, factors=factors)


def before_the_data(model: Model, at: Any, priors: dict[str, Prior]) -> Posterior:
    """The priors, as a posterior that can say only what diverges. Its rays start from the parameters `at`."""
    known = {name: value for name, value in at.parameters.items() if name not in priors}
    domains = {name: support(prior, model.domains[name]) for name, prior in priors.items()}
    space = Space(model.kind, known, domains)
    origin = [jnp.nan_to_num(u, nan=0, posinf=0, neginf=0) for u in space.point(at.parameters)]
    point, distance = straight_lines(origin, jnp.ones(len(origin)))
    pairs = zip(space.values(point).items(), space.log_jacobians(point), strict=True)
    log_density = sum(priors[name].log_prob(value) + log_jacobian for (name, value), log_jacobian in pairs)
    log_mass = log_density + jnp.log(distance)
    tails = Tails(space.model(point), log_mass, log_mass, jnp.zeros_like(distance, bool))
    centre = space.model([u.reshape(1, 1) for u in origin])
    return Posterior(centre, jnp.zeros((1, 1)), first_cause(), tails, priors, {}, None, tuple(priors))


@partial(jax.jit, static_argnums=(3, 4, 5))
def _sampled(
    key: Array, density: LogPosterior, status: Array, engine: str, warmup: int, draws: int
) -> Posterior:
    density = lax.stop_gradient(density)
    mode = allowed_mode(density)
    tails = _tails(density, mode)
    start_key, *chain_keys = jax.random.split(unrolled(key), CHAINS + 1)
    # The chains start apart, so that R-hat can show a failure to mix.
    noise = jax.random.uniform(start_key, (CHAINS, len(mode.point)), minval=-1, maxval=1)
    offsets = noise @ jnp.linalg.cholesky(mode.covariance).T
    starts = jnp.stack(mode.point) + offsets / jnp.maximum(jnp.abs(offsets).max(axis=1, keepdims=True), 1)
    starts = allowed_starts(density, mode, starts)

    def chain(words: Array, density: LogPosterior, mode: Mode, start: Array) -> tuple[Array, Array]:
        return _SAMPLERS[engine](unrolled_from(words), density, mode, start, warmup, draws)

    # Every chain of every replication is one lane.
    like = (
        jax.ShapeDtypeStruct((draws, len(mode.point)), starts.dtype),
        jax.ShapeDtypeStruct((), jnp.result_type(int)),
    )
    chains = jax.vmap(lanewise(on_lanes(chain), like), (0, None, None, 0))
    points, divergences = chains(jax.random.key_data(jnp.stack(chain_keys)), density, mode, starts)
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
        status=first_cause(status, _existence(density, mode.found, tails), stuck),
        tails=tails,
        priors=density.priors,
        laws={},
        diagnostics=diagnostics,
        free=density.free,
    )
