"""One kind of posterior, from any engine."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logsumexp

from jaxcens.backend.arrays import floating, static
from jaxcens.backend.cpu_hints import fence
from jaxcens.errors import InputError
from jaxcens.inference.bayes.conjugate import BetaLaw, GammaLaw
from jaxcens.inference.bayes.diagnostics import Diagnostics, is_uneven
from jaxcens.inference.bayes.priors import Prior, support
from jaxcens.inference.bayes.quadrature import normalised
from jaxcens.inference.bayes.quick_grid import interpolated
from jaxcens.inference.bayes.tails import Tails, straight_lines
from jaxcens.inference.space import Space
from jaxcens.models.model import Model
from jaxcens.numerics.status import Status, first_cause

Laws = dict[str, GammaLaw | BetaLaw]

# An interpolated grid stands if its mass is this close to 1. Below the floor, a weight does not matter.
_MASS_TOLERANCE, _LOG_WEIGHT_FLOOR = 2e-5, -200.0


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
        log_weight = normalised(sum((read or self.factors).values(), floating(0)))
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
        """Each free parameter's draws, of shape (chains, draws)."""
        if self.diagnostics is None:
            kind = "a grid" if self.is_a_grid else "a set of weighted points"
            raise InputError(f"This posterior is {kind} and has no draws. Use the engine nuts or gibbs.")
        return {name: getattr(self.model, name) for name in self.free}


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
