"""One unit's life: the first of its independent causes of failure, under a history of stress."""

import dataclasses
from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import Number, floating, largest_log
from jaxcens.families.axis import common_axis, is_real
from jaxcens.families.ends import at_inner_times
from jaxcens.families.family import Family
from jaxcens.lifetimes.ramps import Ramp, log_pace_of, ramp_time, time_of
from jaxcens.lifetimes.stress import in_force, time_spent
from jaxcens.numerics.roots import increasing_root

_BOLD_STEPS = 5


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Cause:
    """`life` is that at the use stress. In the step that begins at each of `starts`, it is used up at the
    pace exp(log pace), times that of any `ramps`. There are no steps where there is no stress."""

    life: Family
    starts: tuple[Number, ...] = ()
    log_paces: tuple[Number, ...] = ()
    ramps: tuple[Ramp, ...] = ()

    @property
    def _origin(self) -> float:
        return self.life._origin

    @property
    def _ramp_starts(self) -> list[Number]:
        return [*self.starts[:1], *(ramp_time(self.ramps, start) for start in self.starts[1:])]

    def exposure(self, t: Array) -> Array:
        """The time at the use stress that ages a unit as much."""
        if not self.starts:
            return t
        pairs = zip(time_spent(ramp_time(self.ramps, t), self._ramp_starts), self.log_paces, strict=True)
        return reduce(jnp.add, (spent * jnp.exp(log_pace) for spent, log_pace in pairs))

    def _at_its_pace(self, log_rate: Array, t: Array) -> Array:
        if self.ramps:
            log_rate = log_rate + log_pace_of(self.ramps, t)
        return log_rate + in_force(t, self.starts, self.log_paces) if self.starts else log_rate

    @at_inner_times()
    def cumulative_hazard(self, t: Array) -> Array:
        return self.life.cumulative_hazard(self.exposure(t))

    @at_inner_times()
    def cdf(self, t: Array) -> Array:
        return self.life.cdf(self.exposure(t))

    @at_inner_times()
    def log_hazard(self, t: Array) -> Array:
        return self._at_its_pace(self.life.log_hazard(self.exposure(t)), t)

    @at_inner_times()
    def log_density(self, t: Array) -> Array:
        return self._at_its_pace(self.life.log_density(self.exposure(t)), t)

    def time_at(self, z: Array) -> Array:
        """When its cumulative hazard reaches z."""
        exposure = self.life.inverse_cumulative_hazard(z)
        time = exposure * jnp.exp(-self.log_paces[0]) if self.starts else exposure
        for start, ramp_start, log_pace in list(
            zip(self.starts, self._ramp_starts, self.log_paces, strict=True)
        )[1:]:
            beyond = exposure - self.exposure(start)
            time = jnp.where(beyond > 0, ramp_start + beyond * jnp.exp(-log_pace), time)
        return time_of(self.ramps, time)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Unit:
    """It has the methods of a family that a sampler needs."""

    causes: tuple[Cause, ...]

    @property
    def _origin(self) -> float:
        return self.causes[0]._origin

    def cumulative_hazard(self, t: Array) -> Array:
        return reduce(jnp.add, (cause.cumulative_hazard(t) for cause in self.causes))

    def hazard_reached_by(self, t: Number) -> Array:
        t = floating(t)
        return reduce(jnp.add, (cause.life.hazard_reached_by(cause.exposure(t)) for cause in self.causes))

    def log_hazards(self, t: Array) -> list[Array]:
        return [cause.log_hazard(t) for cause in self.causes]

    def log_hazard(self, t: Array) -> Array:
        return reduce(jnp.logaddexp, self.log_hazards(t))

    def inverse_cumulative_hazard(self, z: Array) -> Array:
        if len(self.causes) == 1:
            return self.causes[0].time_at(z)
        inside = (z > 0) & jnp.isfinite(z)
        wanted = jnp.where(inside, z, 1)
        # The causes together get there a little before the quickest one alone.
        fixed, goal = lax.stop_gradient((self.causes, wanted))
        axis = common_axis(self)
        latest = axis.place(reduce(jnp.minimum, (cause.time_at(goal) for cause in fixed)))
        place = increasing_root(
            lambda u: jnp.log(self.cumulative_hazard(axis.time(u)) / wanted),
            jnp.clip(latest, 1 - largest_log(), largest_log() - 1),
            largest_log(),
            _BOLD_STEPS,
        )
        return jnp.where(inside, axis.time(place), jnp.log(z) if is_real(self) else z)
