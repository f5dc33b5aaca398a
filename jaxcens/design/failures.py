"""What a failure at a known time tells of the parameters."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import Number, static
from jaxcens.censoring.protocol import Batch
from jaxcens.families.ends import at_inner_times
from jaxcens.inference.space import in_free
from jaxcens.lifetimes.model import LifetimeModel
from jaxcens.lifetimes.unit import Unit
from jaxcens.numerics.derivatives import partials

# An integral stands if the highest terms of its panels' polynomials come to less than this share of it.
MOST_UNRESOLVED = 1e-4


class Integral(NamedTuple):
    """`is_resolved` is False where the nodes were too far apart, as they are at a change point."""

    value: Array
    is_resolved: Array


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class LikeUnits:
    """The units of one batch, the chance that a failure's cause is `masked`, and the `free` parameters."""

    life: LifetimeModel
    batch: Batch
    masked: Number | None
    free: tuple[str, ...] = static()

    def unit_under(self, life: LifetimeModel) -> Unit:
        return life.unit(self.batch.label, self.batch.steps)

    @property
    def unit(self) -> Unit:
        return self.unit_under(self.life)

    @at_inner_times()
    def _squared_scores(self, t: Array) -> Array:
        def log_hazards(life: LifetimeModel) -> Array:
            unit = self.unit_under(life)
            return jnp.stack([*unit.log_hazards(t), *([] if self.masked is None else [unit.log_hazard(t)])])

        scores = jnp.stack(partials(*in_free(log_hazards, self.life, self.free)), axis=-1)
        each = self.unit.log_hazards(t)
        shares = jax.nn.softmax(jnp.stack(each), axis=0) if len(each) > 1 else jnp.ones_like(t)[None]
        if self.masked is not None:
            shares = jnp.concatenate([(1 - self.masked) * shares, self.masked * jnp.ones_like(t)[None]])
        return jnp.sum(shares[..., None, None] * scores[..., :, None] * scores[..., None, :], axis=0)

    def usable(self, t: Array) -> tuple[Array, Array]:
        """Which of the times the formulas work at, and the times with the others replaced by one of those."""
        fixed, times = lax.stop_gradient((self, t))
        is_usable = jnp.isfinite(fixed._squared_scores(times)).all(axis=(-2, -1)) & (
            times > self.life._origin
        )
        return is_usable, jnp.where(is_usable, t, times.ravel()[jnp.argmax(is_usable)])

    def information_at(self, t: Array, is_usable: Array) -> Array:
        """E[∇log h·∇log hᵀ] over what is seen of a failure's cause, on two new last axes."""
        return jnp.where(is_usable[..., None, None], self._squared_scores(t), 0)
