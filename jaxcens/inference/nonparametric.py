"""The survival function that the data give by themselves, with intervals and late entry."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcens.backend.arrays import epsilon
from jaxcens.censoring.samples import Columns

_MOST_STEPS, _TOLERANCE = 5000, 1e-8


def median_ranks(failed: Any, at_risk: Any) -> Any:
    """The share failed at each slot's last failure, by Johnson's adjusted ranks and Benard's formula.

    The slots rise in time down the first axis. It runs on the host too.
    """
    rank = (at_risk[0] + 1) * (1 - (1 - failed / (at_risk + 1)).cumprod(axis=0))
    return (rank - 0.3) / (at_risk[0] + 0.4)


class _Risk(NamedTuple):
    """Slot i's failures lie among the slots from `first[i]` up to `stop[i]`. `others` counts, at each slot,
    the censored units at risk, less all the units that have yet to enter."""

    failed: Array
    first: Array
    stop: Array
    others: Array

    def survival(self, deaths: Array) -> Array:
        at_risk = lax.cumsum(deaths, reverse=True) + self.others
        hazard = deaths / jnp.where(deaths > 0, at_risk, 1)
        # Units that enter after the risk set has died out must still have somewhere to fail.
        return jnp.cumprod(jnp.maximum(1 - hazard, epsilon() ** 0.5))

    def deaths(self, survival: Array) -> Array:
        """Each slot's failures, spread over its interval in proportion to the mass there."""
        before = jnp.append(1, survival)
        chance = before[self.first] - before[self.stop]
        weight = jnp.where(self.failed > 0, self.failed / jnp.where(chance > 0, chance, 1), 0)
        changes = jnp.zeros_like(before).at[self.first].add(weight).at[self.stop].add(-weight)
        return -jnp.diff(before) * jnp.maximum(jnp.cumsum(changes)[:-1], 0)


def _from_here_on(times: Array, counts: Array, at: Array) -> Array:
    """The counts whose times are `at` or later."""
    order = jnp.argsort(times)
    later = jnp.append(lax.cumsum(counts[order], reverse=True), 0)
    return later[jnp.searchsorted(times[order], at, side="left")]


@jax.jit
def turnbull(part: Columns) -> Array:
    """The estimate just after each slot of a sample in order of time, given survival to the first entry.

    It is Turnbull's (1976), by an EM step whose maximiser is Kaplan and Meier's. So it is their estimate
    where every failure is exact, and takes one step where the intervals do not overlap.
    """
    if part.group_size is not None:
        return turnbull(part.by_group()) ** (1 / part.group_size)
    time, failed, censored = part.sample[:3]
    lower = time if part.lower is None else part.lower
    others = _from_here_on(time, censored, time)
    if part.entry is not None:
        others -= _from_here_on(part.entry, failed + censored, time)
    # An interval's start is often another's end, computed apart.
    after_lower = jnp.searchsorted(time, lower * (1 + 8 * epsilon()), side="right")
    first = jnp.minimum(after_lower, jnp.searchsorted(time, time, side="left"))
    risk = _Risk(failed, first, jnp.searchsorted(time, time, side="right"), others)
    survival = risk.survival(failed)
    if part.lower is not None:
        _, survival, _ = lax.while_loop(
            lambda state: (state[0] < _MOST_STEPS) & (jnp.max(jnp.abs(state[1] - state[2])) > _TOLERANCE),
            lambda state: (state[0] + 1, risk.survival(risk.deaths(state[1])), state[1]),
            (0, survival, survival + 1),
        )
    return jnp.where(survival > 2 * epsilon() ** 0.5, survival, 0)[risk.stop - 1]
