"""Finding, by trying a user's formula, a parameter to a power of which H is proportional.

That is a guess, since the formula may change at a time that was not tried. Whatever uses it checks it on
its own sample.
"""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcens.backend.arrays import Number, epsilon
from jaxcens.backend.programs import edition
from jaxcens.families.axis import has_plain_support
from jaxcens.families.ends import at_inner_times
from jaxcens.families.parameters import POSITIVE
from jaxcens.families.support import interpreted_apart, traits, trial_lifetimes

_TIMES = np.geomspace(1e-6, 1e6, 61)
_LOG_FACTORS = np.array([-14.0, -5.0, -1.0, 0.7, 4.0, 14.0])
# A hazard below the first may have lost its digits. So may one above the second, if the CDF rounds.
_LEAST_LOG_HAZARD, _ROUNDED_LOG_HAZARD = -14.0, 2.5
_TOLERANCE, _FEWEST_COMPARED = 1e-8, 200


class Multiplier(NamedTuple):
    """H is proportional to `name` to the power `factor`, times the parameter `times` if there is one."""

    name: str
    factor: float
    times: str | None = None

    def power(self, at: Any) -> Number:
        return self.factor if self.times is None else self.factor * getattr(at, self.times)


def multiplier_tolerance() -> float:
    """How far a sum over a sample may be from what a true multiplier makes it, as a share."""
    return epsilon() ** 0.4


def _log_hazards(life: Any, names: list[str]) -> np.ndarray:
    """Of shape (names, factors, trials, times), with each parameter rescaled in turn, first by 1."""
    log_factors = np.append(0, _LOG_FACTORS)[:, None, None]
    values = {
        name: value * np.exp(np.multiply.outer([name == each for each in names], log_factors))
        for name, value in life.parameters.items()
    }

    @at_inner_times()
    def tried(life: Any, t: Array) -> Array:
        return jnp.log(life.cumulative_hazard(t))

    found = interpreted_apart(tried, type(life)(**values), _TIMES)
    high = _ROUNDED_LOG_HAZARD if traits(type(life)).rounds else np.inf
    return np.where((found > _LEAST_LOG_HAZARD) & (found < high), found, np.nan)


def _explaining(name: str, powers: np.ndarray, life: Any) -> Multiplier | None:
    """The rule that gives these powers, which are NaN where they are not known."""
    known = np.isfinite(powers)
    for times in [None, *(other for other in life.domains if other != name)]:
        factors = (powers / (1 if times is None else getattr(life, times)))[known]
        factor = float(np.round(np.median(factors), 6)) if factors.size >= _FEWEST_COMPARED else 0
        if factor and np.all(np.abs(factors / factor - 1) < _TOLERANCE):
            return Multiplier(name, factor, times)
    return None


@functools.lru_cache(maxsize=256)
def _found(family: Any, edition: int) -> Multiplier | None:
    names = [name for name, domain in family.domains.items() if domain == POSITIVE]
    if not names or family._by_density() or traits(family).bounded or not has_plain_support(family):
        return None
    life = trial_lifetimes(family)
    for name, logs in zip(names, _log_hazards(life, names), strict=True):
        if found := _explaining(name, (logs[1:] - logs[0]) / _LOG_FACTORS[:, None, None], life):
            return found
    return None


def undeclared_multiplier(family: Any) -> Multiplier | None:
    return _found(family, edition()) if family._has_own_formula and family.multiplier is None else None
