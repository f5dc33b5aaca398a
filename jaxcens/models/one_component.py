"""The likelihood of one component alone: every unit's life follows one family."""

import dataclasses
from collections.abc import Container, Iterator

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import Number, epsilon, floating
from jaxcens.backend.reductions import max_down
from jaxcens.censoring.samples import Samples
from jaxcens.families.axis import has_plain_support, is_real
from jaxcens.families.ends import at_inner_times
from jaxcens.families.family import Family, Known
from jaxcens.families.mixture import in_order_of_medians
from jaxcens.families.multiplier import Multiplier, undeclared_multiplier
from jaxcens.families.parameters import ends_of
from jaxcens.families.support import traits
from jaxcens.families.time_scale import corner_of
from jaxcens.lifetimes.unit import Cause
from jaxcens.models.grid_sums import hazard_sums_at_each, total_at_each
from jaxcens.models.mixtures import least_explained, mixture_starts
from jaxcens.models.model import Edge, ModelOfTimes
from jaxcens.models.start import natural_sizes, spread_of, starting_values
from jaxcens.models.terms import Observed, hazard_sums, observe, total
from jaxcens.numerics.status import Status, first_cause

# A density that grows as a power towards its end rises by far more than this over two decades.
_LEVEL = 0.01


@dataclasses.dataclass(frozen=True)
class OneComponent(ModelOfTimes):
    """`found` is a multiplier that the family does not declare."""

    kind: type[Family]
    found: Multiplier | None = None

    def observe(self, samples: Samples) -> Observed:
        return observe(samples.columns, self.kind)

    def log_likelihood(self, at: Family, data: Observed) -> Array:
        return total(at, data)

    def log_likelihood_at_each(self, at: Family, data: Observed) -> Array:
        return total_at_each(at, data)

    def guess(self, known: Known, data: Observed) -> dict[str, Array]:
        return starting_values(self.kind, known, data)

    @property
    def has_mixtures(self) -> bool:
        return len(self.kind._parts) > 1

    def other_starts(self, known: Known, data: Observed) -> dict[str, Array]:
        is_of_use = self.has_mixtures and not self.kind._twin
        return mixture_starts(self.kind, known, data, starting_values) if is_of_use else {}

    def least_explained(self, at: Family, free: tuple[str, ...], data: Observed) -> Array:
        return least_explained(at, free, data)

    def in_order(self, values: Known, known: Container[str]) -> dict[str, Array]:
        return in_order_of_medians(self.kind, values, known)

    def corner(self, free: Container[str]) -> str | None:
        name = corner_of(self.kind)
        return name if name and name in free else None

    def hastened(self) -> "OneComponent":
        return OneComponent(self.kind, undeclared_multiplier(self.kind))

    def events(self, data: Observed) -> Array:
        return data.summary.failures

    def sequences(self, at: Family, data: Observed) -> list[tuple[Cause, Observed]]:
        return [(Cause(at), data)]

    def time_unit(self, data: Observed) -> Number:
        timed = [name for name, domain in self.domains.items() if domain.per_time]
        if ends_of(self.kind) or is_real(self.kind):
            return natural_sizes(self.kind, data) | dict.fromkeys(timed, spread_of(data))
        return data.summary.typical if timed else 1.0

    def spread(self, data: Observed) -> Array:
        return spread_of(data)

    def flaw(self, data: Observed) -> Array:
        return first_cause((jnp.isinf(data.summary.last), Status.UNDEFINED))

    def obstacle(self, data: Observed, free: tuple[str, ...]) -> Array:
        # With two free parameters a family can pile its mass on one time, or comes ever closer to doing so.
        piles_up = self.may_spike(data) & (len(free) > 1)
        no_failures = self.events(data) == 0
        return first_cause(
            (no_failures, Status.NO_FAILURES), self.flaw(data), (piles_up, Status.NO_FINITE_MLE)
        )

    def may_spike(self, data: Observed) -> Array:
        return data.first_failure >= data.last_alive

    @at_inner_times()
    def is_spoilt(self, at: Family) -> Array | None:
        """Far out, rounding can give a user's formula S(0) > 1, and the excess poses as a better fit."""
        if not self.kind._has_own_formula or not has_plain_support(self.kind):
            return None
        zero = jnp.zeros_like(floating(sum(jax.tree.leaves(at))))
        return lax.stop_gradient(at).cumulative_hazard(zero) < -(epsilon() ** 0.5)

    @at_inner_times()
    def peak_at_an_end(self, at: Family, data: Observed) -> tuple[Array, Array] | None:
        if not traits(self.kind).bounded or data.lower is not None:
            return None
        at, last = lax.stop_gradient((at, max_down(jnp.where(data.failed > 0, data.time, 0))))
        gap = epsilon() ** 0.4
        rise = at.log_density(last * (1 - gap)) - at.log_density(last * (1 - 100 * gap))
        return at.hazard_reached_by(last * (1 + gap)) == jnp.inf, jnp.abs(rise) < _LEVEL

    def edges(self, known: Known, data: Observed) -> Iterator[Edge]:
        for number, limit in enumerate(self.kind.limits):
            if set(limit.moving) <= set(self.free(known)):
                yield Edge(number, OneComponent(limit.family), limit.known(data.summary, known))

    @property
    def one_peak(self) -> bool:
        return self.kind.one_peak

    @property
    def multiplier(self) -> str | None:
        return self.found.name if self.found else self.kind.multiplier

    @property
    def guesses_multiplier(self) -> bool:
        return self.found is not None

    def multiplier_in(self, data: Observed) -> str | None:
        return self.multiplier if data.lower is None else None

    def multiplier_power(self, at: Family) -> Number:
        return self.found.power(at) if self.found else at.multiplier_power()

    def multiplier_sums(self, at: Family, data: Observed) -> tuple[Array, Array]:
        return hazard_sums(at, data)

    def multiplier_sums_at_each(self, at: Family, data: Observed) -> tuple[Array, Array]:
        return hazard_sums_at_each(at, data)

    @property
    def linear_multipliers(self) -> set[str]:
        is_linear = self.kind.multiplier_power is Family.multiplier_power
        return {self.kind.multiplier} if self.kind.multiplier and is_linear else set()

    def gamma_sums(self, at: Family, free: tuple[str, ...], data: Observed) -> dict[str, tuple[Array, Array]]:
        if data.lower is not None:
            return {}
        return {free[0]: (self.events(data), self.multiplier_sums_at_each(at, data)[1])}
