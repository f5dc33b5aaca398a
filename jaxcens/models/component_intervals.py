"""The likelihood of one sample's components when some failures are known only to lie in an interval.

The chance of any failure there is exact. Where causes compete, it is shared out as ∫ h·S dt is, by the
tanh-sinh rule on each step of stress, which takes a hazard that is infinite at zero in its stride.
"""

import dataclasses
import itertools
from collections.abc import Sequence
from functools import reduce

import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import floating, in_front
from jaxcens.backend.reductions import sum_down
from jaxcens.families.axis import is_real
from jaxcens.lifetimes.unit import Cause
from jaxcens.models.terms import Observed, reached_by, total_with_intervals
from jaxcens.numerics.tanh_sinh import tanh_sinh

# An interval from −inf is cut where each cause has this share of its hazard at the upper end.
_NEGLIGIBLE = 1e-10


@dataclasses.dataclass(frozen=True)
class CompetingRisks:
    """A unit's causes. One that has `vanished` has no hazard."""

    causes: Sequence[Cause]
    vanished: Sequence[Array | None]

    @property
    def _origin(self) -> float:
        return self.causes[0]._origin

    def _unless_vanished(self, values: Sequence[Array], fill: float) -> list[Array]:
        pairs = zip(values, self.vanished, strict=True)
        return [value if is_gone is None else jnp.where(is_gone > 0, fill, value) for value, is_gone in pairs]

    def cumulative_hazard(self, t: Array) -> Array:
        hazards = [cause.cumulative_hazard(t) for cause in self.causes]
        return reduce(jnp.add, self._unless_vanished(hazards, 0))

    def log_hazards(self, t: Array) -> list[Array]:
        return self._unless_vanished([cause.log_hazard(t) for cause in self.causes], -jnp.inf)

    def log_hazard(self, t: Array) -> Array:
        return reduce(jnp.logaddexp, self.log_hazards(t))


def _integrals(
    unit: CompetingRisks, start: Array, end: Array, before: Array, size: Array | int
) -> list[Array]:
    """Each cause's ∫ h·S^size dt over one stretch, up to a common factor. `before` is H at the lower end."""
    nodes, weights = (in_front(floating(x), before.ndim) for x in tanh_sinh())
    t = start + (end - start) * nodes
    survival = size * (before - unit.cumulative_hazard(t))
    terms = [jnp.exp(log_hazard + survival) for log_hazard in unit.log_hazards(t)]
    return [(end - start) * sum_down(weights * jnp.where(term > 0, term, 0)) for term in terms]


def _log_shares(unit: CompetingRisks, data: Observed) -> list[Array]:
    """The chance of each cause, given a failure in each slot."""
    assert data.lower is not None
    before, is_wide = reached_by(unit, data.lower, data.time), data.lower < data.time
    lower = jnp.where(is_wide, data.lower, data.time / 2)
    if is_real(unit):
        fixed, time = lax.stop_gradient((unit.causes, data.time))
        hazard = _NEGLIGIBLE * jnp.minimum(lax.stop_gradient(unit.cumulative_hazard(time)), 1)
        earliest = reduce(jnp.minimum, (cause.time_at(hazard) for cause in fixed))
        lower = jnp.where(is_wide & (data.lower > earliest), data.lower, jnp.minimum(earliest, time))
    ends = [lower, *(jnp.clip(start, lower, data.time) for start in unit.causes[0].starts[1:]), data.time]
    stretches = [_integrals(unit, *pair, before, data.size) for pair in itertools.pairwise(ends)]
    own = [reduce(jnp.add, parts) for parts in zip(*stretches, strict=True)]
    log_hazards = unit.log_hazards(data.time)
    return [
        jnp.where(is_wide, jnp.log(part / reduce(jnp.add, own)), log_hazard - unit.log_hazard(data.time))
        for part, log_hazard in zip(own, log_hazards, strict=True)
    ]


def total_of_competing_risks(unit: CompetingRisks, seen: Sequence[Observed], masked: Array | None) -> Array:
    """`seen` has the sample with each cause's own failures."""
    failed = reduce(jnp.add, [each.failed for each in seen] + ([] if masked is None else [masked]))
    value = total_with_intervals(unit, seen[0]._replace(failed=failed))
    if len(seen) > 1:
        for own, log_share in zip(seen, _log_shares(unit, seen[0]), strict=True):
            value = value + sum_down(jnp.where(own.failed > 0, own.failed * log_share, 0))
    return value
