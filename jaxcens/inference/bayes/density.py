"""The log posterior in unconstrained coordinates, and its mode."""

import dataclasses
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import Number, PyTree, Vector, epsilon, floating, static
from jaxcens.families.family import Known
from jaxcens.families.multiplier import multiplier_tolerance
from jaxcens.inference.bayes.priors import Prior, gamma_constants, is_conjugate, support
from jaxcens.inference.joint_prior import JOINT
from jaxcens.inference.space import Space
from jaxcens.models.model import Model
from jaxcens.numerics.bold_newton import climb_boldly
from jaxcens.numerics.corners import hessian_over_corners, maximise_over_corners
from jaxcens.numerics.derivatives import expand
from jaxcens.numerics.newton import Outcome, maximise
from jaxcens.numerics.small_algebra import factorise, negated

_QUICK_STEPS = 40
_CHECKED_SPREADS = 3.0


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class LogPosterior:
    """`data` is what the model observes of the sample, and `guess` holds starting values.
    `priors` has each free parameter's own, and any joint one.

    A free multiplier is the last coordinate. The sums over the sample are taken at its guess and
    rescaled, so moving it costs nothing.
    """

    data: PyTree
    known: Known
    priors: dict[str, Prior]
    guess: Known
    model: Model = static()

    @property
    def free(self) -> tuple[str, ...]:
        return self.model.free(self.known)

    @property
    def events(self) -> Array:
        return self.model.events(self.data)

    @property
    def multiplier(self) -> str | None:
        return self.model.multiplier_in(self.data) if self.model.multiplier in self.priors else None

    @property
    def space(self) -> Space:
        names = sorted(self.free, key=lambda name: name == self.multiplier)
        domains = {name: support(self.priors[name], self.model.domains[name]) for name in names}
        return Space(self.model.kind, self.known, domains, lax.stop_gradient(self.model.time_unit(self.data)))

    @property
    def conjugate(self) -> tuple[Number, Number] | None:
        """The constants of the multiplier's gamma prior, if H is linear in it."""
        if (
            self.multiplier is None
            or JOINT in self.priors
            or not is_conjugate(self.model, {self.multiplier: self.priors[self.multiplier]})
        ):
            return None
        return gamma_constants(self.priors[self.multiplier])

    def sums_at_guess(self, values: Known) -> tuple[Array, Array]:
        """`multiplier_sums` with the multiplier at its guess, whatever `values` says of it."""
        assert self.multiplier is not None
        at_guess = {**self.known, **values, self.multiplier: self.guess[self.multiplier]}
        return self.model.multiplier_sums_at_each(self.model.kind(**at_guess), self.data)

    def log_likelihood(self, values: Known) -> Array:
        at: Any = self.model.kind(**self.known, **values)
        if self.multiplier is None:
            return self.model.log_likelihood_at_each(at, self.data)
        log_hazards, exposure = self.sums_at_guess(values)
        log_ratio = self.model.multiplier_power(at) * jnp.log(
            values[self.multiplier] / self.guess[self.multiplier]
        )
        return log_hazards + self.events * log_ratio - exposure * jnp.exp(log_ratio)

    def refutes_the_multiplier(self, mode: "Mode") -> Array | bool:
        """Whether rescaling misses the likelihood, on either side of the mode."""
        if self.multiplier is None or not self.model.guesses_multiplier:
            return False
        *others, last = mode.point
        values = self.space.values([*others, last + _CHECKED_SPREADS * mode.spread[-1] * floating([-1, 1])])
        direct = self.model.log_likelihood_at_each(self.model.kind(**self.known, **values), self.data)
        gap = jnp.abs(self.log_likelihood(values) - direct)
        return ~jnp.all(gap <= multiplier_tolerance() * (self.events + jnp.abs(direct)))

    def in_order(self, point: Vector) -> Any:
        """The model at a point, with the like parts of a mixture in order, so that draws can be pooled."""
        return self.model.kind(**self.known, **self.model.in_order(self.space.values(point), self.known))

    def log_prior(self, at: Any) -> Array:
        """The priors' joint density in the natural parameters."""
        own = sum(prior.log_prob(getattr(at, name)) for name, prior in self.priors.items() if name != JOINT)
        return self._with_joint(floating(own), at)

    def _with_joint(self, log_density: Array, at: Any) -> Array:
        return log_density + self.priors[JOINT].log_density(at) if JOINT in self.priors else log_density

    def log_priors(self, point: Vector) -> list[Array]:
        """Each coordinate's prior density, with the slope of its map."""
        space = self.space
        pairs = zip(space.values(point).items(), space.log_jacobians(point), strict=True)
        return [self.priors[name].log_prob(value) + log_jacobian for (name, value), log_jacobian in pairs]

    def log_prior_at(self, point: Vector) -> Array:
        """The priors' joint density in the coordinates."""
        return self._with_joint(floating(sum(self.log_priors(point))), self.space.model(point))

    def __call__(self, point: Vector) -> Array:
        return self.log_likelihood(self.space.values(point)) + self.log_prior_at(point)


class Mode(NamedTuple):
    """The peak, and the covariance of shape (k, k) of the normal that matches it."""

    point: Vector
    covariance: Array
    log_height: Array
    found: Array

    @property
    def spread(self) -> Array:
        return jnp.sqrt(jnp.diagonal(self.covariance))

    @property
    def conditional_spread(self) -> Array:
        """That of the second coordinate, with the first held."""
        return jnp.sqrt(self.covariance[1, 1] - self.covariance[0, 1] ** 2 / self.covariance[0, 0])


def find_mode(density: LogPosterior) -> Mode:
    """Climb from the data's guess and from the middle of the coordinates, and keep the higher peak."""
    guess = density.space.point(density.guess)
    starts = [jnp.stack([jnp.where(jnp.isfinite(u), u, 0), floating(0)]) for u in guess]
    # Jitted, and taken at both ends, it shares its derivatives' traces with the climb.
    log_density = jax.jit(density.__call__)
    if corner := density.model.corner(density.space.domains):
        axis = list(density.space.domains).index(corner)
        point, found = maximise_over_corners(log_density, [both[0] for both in starts], axis)
        hessian = hessian_over_corners(log_density, point, axis, 1 / jnp.sqrt(density.events + 1))
        return Mode(point, factorise(negated(hessian)).inverse(), log_density(point), found)
    ascent = maximise(log_density, starts, 100)
    height, _, hessian = expand(log_density, ascent.point)
    peak = ascent.outcome == Outcome.PEAK
    both = ascent.point, factorise(negated(hessian)).inverse(), height
    rank = jnp.where(peak, ascent.value, -jnp.inf)
    higher = jax.tree.map(lambda x: jnp.where(rank[0] >= rank[1] - 1e-3, x[..., 0], x[..., 1]), both)
    return Mode._make([*higher, peak.any()])


@partial(jax.jit, static_argnums=1)
def quick_mode(density: LogPosterior, is_precise: bool = False) -> Mode:
    """From the guess alone, so it may not be `found`. Unless it `is_precise`, it is only as close as a grid
    needs."""
    if density.model.corner(density.space.domains):
        return find_mode(density)
    start = [jnp.where(jnp.isfinite(u), u, 0) for u in density.space.point(density.guess)]
    precision = {"last_gain": epsilon() ** 0.6} if is_precise else {}
    summit = climb_boldly(density.__call__, start, _QUICK_STEPS, **precision)
    return Mode(summit.point, summit.covariance, summit.value, summit.found)
