"""A posterior as a product of independent factors, one for each set of components that share no parameter."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import Vector, floating, static
from jaxcens.censoring.samples import Samples
from jaxcens.families.family import Known
from jaxcens.inference.bayes.density import LogPosterior, Mode
from jaxcens.inference.bayes.tails import Rays, Tails, capped, straight_lines
from jaxcens.inference.joint_prior import JOINT


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Product:
    """`names` has, for each factor, the names in `whole` of its coordinates."""

    whole: LogPosterior
    factors: list[LogPosterior]
    names: tuple[tuple[str, ...], ...] = static()

    def model(self, points: Sequence[Vector]) -> Any:
        """The whole model, at a point of each factor."""
        values: dict[str, Array] = {}
        for factor, names, point in zip(self.factors, self.names, points, strict=True):
            values.update(zip(names, factor.space.values(point).values(), strict=True))
        model, known = self.whole.model, self.whole.known
        return model.kind(**known, **model.in_order(values, known))

    def _split(self, point: Vector) -> list[Vector]:
        rest = iter(point)
        return [[next(rest) for _ in names] for names in self.names]

    def _log_prior(self, point: Vector) -> Array:
        return sum(map(LogPosterior.log_prior_at, self.factors, self._split(point)), floating(0))

    def tails(self, modes: Sequence[Mode], ridges: Sequence[Rays]) -> Tails:
        """Each factor's ridges with the others at their modes, and straight lines along each axis and
        diagonal of the whole: a target may grow fastest off the ridges."""
        pairs = list(zip(self.factors, modes, strict=True))
        every = []
        for index, rays in enumerate(ridges):
            still = [[u + jnp.zeros_like(rays.distance) for u in each.point] for each in modes]
            point = [u for own in (*still[:index], rays.point, *still[index + 1 :]) for u in own]
            every.append(rays._replace(point=point))
        origin = [u for mode in modes for u in mode.point]
        if len(origin) > 1:
            spread = jnp.concatenate([capped(mode.spread, factor) for factor, mode in pairs])
            point, distance = straight_lines(origin, spread)
            owns = zip(pairs, self._split(point), strict=True)
            log_height = sum((factor(own) - mode.log_height for (factor, mode), own in owns), floating(0))
            every.append(Rays(point, distance, log_height, jnp.zeros_like(distance, bool)))
        rays = jax.tree.map(lambda *parts: jnp.concatenate(parts, axis=1), *every)
        log_prior = self._log_prior(rays.point) - self._log_prior(origin)
        log_mass, log_bound = (
            x + jnp.log(rays.distance) for x in (rays.log_marginal, jnp.fmax(rays.log_marginal, log_prior))
        )
        return Tails(self.model(self._split(rays.point)), log_mass, log_bound, rays.on_ridge)


def undivided(density: LogPosterior) -> Product:
    return Product(density, [density], (tuple(density.space.domains),))


def product_of(whole: LogPosterior, samples: Samples, near: Known | None) -> Product:
    """A joint prior ties every parameter to the others."""
    parts = [] if JOINT in whole.priors else whole.model.independent_parts(samples, whole.known)
    if not parts:
        return undivided(whole)
    factors, names = [], []
    for part in parts:
        data = part.model.observe(part.samples)
        priors = {own: whole.priors[name] for own, name in part.names.items()}
        guess = {own: near[name] for own, name in part.names.items()} if near else None
        guess = guess or part.model.guess(*lax.stop_gradient((part.known, data)))
        factors.append(LogPosterior(data, part.known, priors, guess, part.model))
        names.append(tuple(part.names[own] for own in factors[-1].space.domains))
    return Product(whole, factors, tuple(names))
