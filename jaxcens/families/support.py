"""What a user's formula does at late times: whether it ends, loses its digits or has a second mode.

This is found once for each family, by trying it, so that only the families which need a safeguard pay for it.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcens.backend.arrays import floating
from jaxcens.backend.interpreter.entry import interpret
from jaxcens.backend.programs import edition, widest_array
from jaxcens.families.axis import axis_of, has_plain_support, is_real
from jaxcens.families.parameters import Stop
from jaxcens.families.statements import (
    DENSITIES,
    Traits,
    available,
    density_term,
    primary,
    stated_hazard,
    times_before,
)

# Times 5% apart, of which none is exactly 1, the commonest end.
_LOG_STEP = 0.05
TIMES = np.exp(np.arange(-140, 140, _LOG_STEP) + _LOG_STEP / 2)
# Whole exponents are among these, because under them a formula goes on past its end.
_POSITIVE_TRIALS = (2.0, 0.6, 3.0, 1.3, 1.0)
_REAL_TRIALS = (0.5, -0.5, 1.0, -0.25, 0.1)
_SHARE_TRIALS = (0.5, 0.2, 0.8, 0.4, 0.6)
_TRIALS = 15
# 1 − F has seven digits left at this H, and none at 37.
ROUNDING_HAZARD = 20.0
# A formula that gets this far was not stopped by rounding, even under an outer power.
_EXACT_HAZARD = 120.0
# In the density of log time. Rounding makes smaller ones.
_LEAST_DIP = 1e-4


def interpreted_apart(function: Any, *arguments: Any) -> Any:
    """`function(*arguments)` as numbers, even while an outer function is being traced."""
    with jax.enable_x64(True), jax.disable_jit(False), jax.debug_nans(False), jax.debug_infs(False):
        return interpret(jax.jit(function), *arguments)


def trial_lifetimes(family: Any) -> Any:
    """Parameters of shape (trials, 1). Each runs through its values at its own pace."""
    trial, values = np.arange(_TRIALS), {}
    for index, (name, domain) in enumerate(family.domains.items()):
        choices = _REAL_TRIALS if domain.low is None else _SHARE_TRIALS if domain.high else _POSITIVE_TRIALS
        values[name] = np.array(choices)[(trial + index * (trial // len(choices))) % len(choices), None]
        values[name] += max(_POSITIVE_TRIALS) * isinstance(domain, Stop)
    return family(**values)


def _hazard_traits(hazard: np.ndarray) -> Traits:
    rising = np.isfinite(hazard) & (np.diff(hazard, prepend=0) >= -1e-9 * np.abs(hazard))
    under_way = rising & (hazard > 0.01)
    if not under_way.any():
        return Traits()
    start = int(np.argmax(under_way))
    end = start + int(np.argmin(np.append(rising[start:], False)))
    reached = hazard[end - 1]
    stopped = end < len(hazard) or hazard[-1] == hazard[-2]
    bounded = end < len(hazard) and reached < ROUNDING_HAZARD
    returns = bounded and bool((rising & (hazard > 0))[end:].any())
    return Traits(bounded, returns, stopped and ROUNDING_HAZARD <= reached < _EXACT_HAZARD)


class Bulk(NamedTuple):
    """The first stretch of `TIMES` on which a density is positive: the last of them, the one of most
    mass, the rough total, and whether the density stops before it has died away."""

    last: float
    peak: float
    mass: float
    cut_short: bool


def bulk_of(density: np.ndarray) -> Bulk:
    mass = density * TIMES * _LOG_STEP
    start = int(np.argmax(mass > 1e-6))
    end = start + max(int(np.argmin(np.append(mass[start:] > 0, False))), 1)
    peak = start + int(np.argmax(mass[start:end]))
    return Bulk(TIMES[end - 1], TIMES[peak], mass[start:end].sum(), end < len(mass) and mass[end - 1] > 1e-12)


@np.errstate(all="ignore")
def _dips(density: np.ndarray) -> bool:
    mass = np.nan_to_num(density * TIMES, posinf=0)
    lower_peak = np.minimum(np.maximum.accumulate(mass), np.maximum.accumulate(mass[::-1])[::-1])
    return bool(np.max(lower_peak - mass) > _LEAST_DIP)


def _density_traits(density: np.ndarray) -> Traits:
    bulk = bulk_of(density)
    bounded = bulk.cut_short or bulk.mass > 1.05
    return Traits(bounded, dips=not bounded and _dips(density))


@functools.lru_cache(maxsize=256)
def _traits(family: Any, edition: int) -> Traits:
    by_density = primary(family) in DENSITIES

    def tried(life: Any, t: Array) -> Array:
        axis, x = axis_of(life), jnp.log(t)
        time = t if has_plain_support(life) else axis.time(x)
        values = density_term(life, time).value if by_density else stated_hazard(life, time)
        if by_density and not has_plain_support(life):
            # Times t, this is the mass about each place. On the whole line that has a false dip at zero.
            values *= jnp.exp((0 if is_real(life) else axis.log_slope(x)) - x)
        return jnp.broadcast_to(values, (_TRIALS, len(TIMES)))

    try:
        rows = interpreted_apart(tried, trial_lifetimes(family), TIMES)
    except (TypeError, ValueError):
        # A faulty formula fails again where it is used, and `check_family` explains it.
        return Traits()
    with np.errstate(all="ignore"):
        found = map(_density_traits if by_density else _hazard_traits, rows)
        bounded, returns, rounds, dips = map(any, zip(*found, strict=True))
    if family._ends[1]:
        return Traits()
    if is_real(family):
        bounded, returns, dips = False, False, by_density and any(map(_dips, rows))
    return Traits(bounded, returns, rounds and primary(family) != "cumulative_hazard", dips)


def traits(family: Any) -> Traits:
    # Inside one of its own formulas a family gets no safeguards, since finding them runs that formula.
    is_running = available(family) != family._stated
    return _traits(family, edition()) if family._has_own_formula and not is_running else Traits()


@functools.lru_cache(maxsize=256)
def _inner_width(family: Any, edition: int) -> int:
    life = family(**{name: domain.middling for name, domain in family.domains.items()})
    return widest_array(jax.make_jaxpr(lambda life: life._hazard_terms(floating(1)))(life))


def inner_width(family: Any) -> int:
    """How many numbers its formulas hold for each time, as an integral does for its nodes."""
    return _inner_width(family, edition())


def past_the_end(life: Any, t: Array) -> Array:
    """Whether a bounded support has ended by t: there the formula is NaN, passes 1 or turns down."""
    life, t = lax.stop_gradient((life, t))
    if primary(type(life)) in DENSITIES:
        return jnp.isinf(stated_hazard(life, t, traits(type(life))))
    hazard, slope = jax.jvp(functools.partial(stated_hazard, life), (t,), (jnp.ones_like(t),))
    past = ~jnp.isfinite(hazard) | (slope < 0)
    if traits(type(life)).returns:
        # Inside the support, H falls at every step back.
        earlier = jnp.concatenate([hazard[None], stated_hazard(life, times_before(life, t))])
        past |= ~jnp.all(earlier[1:] <= earlier[:-1], axis=0)
    return past & (t > 0)


def rounding_advice(family: type) -> str:
    return (
        f"{family.__name__} finds its tail by subtracting from 1, which loses its digits once the survival "
        "is below about 1e-9. Add survival(self, t), written without that subtraction, or cumulative_hazard."
    )
