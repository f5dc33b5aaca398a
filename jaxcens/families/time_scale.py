"""Finding, by trying a family, the parameter that only rescales time, or only moves it."""

import functools
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxcens.backend.programs import edition
from jaxcens.families.axis import is_real
from jaxcens.families.ends import at_inner_times
from jaxcens.families.parameters import REAL
from jaxcens.families.support import interpreted_apart, trial_lifetimes
from jaxcens.numerics.derivatives import partials

_TIMES = np.geomspace(1e-3, 1e3, 25)
_FINE_TIMES = np.geomspace(1e-3, 1e3, 121)
_TRUSTED_HAZARDS = (1e-5, 8.0)
_TOLERANCE = 1e-5
# Distances from a location, and the least fall across it in the slope of the log density.
_OFFSETS, _LEAST_CORNER = np.geomspace(1e-8, 3, 24), 1e-3


@at_inner_times()
def _ratios(life: Any, t: Array) -> tuple[Array, list[Array]]:
    """H, and its slope in each parameter over its slope in log t."""
    by_time, *slopes = partials(
        lambda point: type(life)(*point[1:]).cumulative_hazard(point[0]), [t, *jax.tree.leaves(life)]
    )
    return life.cumulative_hazard(t), [slope / (t * by_time) for slope in slopes]


@functools.lru_cache(maxsize=256)
def _found(family: Any, power: int, edition: int) -> str | None:
    """The first parameter whose ratio, times this power of t, is the same at every time."""
    hazard, ratios = interpreted_apart(_ratios, trial_lifetimes(family), _TIMES)
    trusted = (hazard > _TRUSTED_HAZARDS[0]) & (hazard < _TRUSTED_HAZARDS[1])
    for name, ratio in zip(family.domains, ratios, strict=True):
        rows = [
            row[keep] for row, keep in zip(ratio * _TIMES**power, trusted & np.isfinite(ratio), strict=True)
        ]
        rows = [row for row in rows if len(row) > 1]
        if rows and all(np.ptp(row) < _TOLERANCE * np.abs(row).min() for row in rows):
            return str(name)
    return None


def time_scale(family: Any) -> str | None:
    """Such as a Weibull's scale, a gamma's rate or a lognormal's mu. A Gompertz has none."""
    return _found(family, 0, edition())


def locations(family: Any) -> list[str]:
    """The real parameters that only move a family along the whole line, such as a normal's mu."""
    if family._parts:
        return [part.names[name] for part in family._parts for name in locations(part.family)]
    name = _found(family, 1, edition()) if is_real(family) else None
    return [name] if name and family.domains[name] == REAL else []


@functools.lru_cache(maxsize=256)
def _has_a_corner(family: Any, location: str, edition: int) -> bool:
    @at_inner_times()
    def slopes(life: Any, offsets: Array) -> Array:
        return partials(lambda point: life.log_density(point[0]), [getattr(life, location) + offsets])[0]

    with np.errstate(all="ignore"):
        found = interpreted_apart(slopes, trial_lifetimes(family), np.append(-_OFFSETS[::-1], _OFFSETS))
        falls = -np.diff(found, axis=1)
        return bool(np.all(falls > -_TOLERANCE) and np.all(falls[:, len(_OFFSETS) - 1] > _LEAST_CORNER))


def corner_of(family: Any) -> str | None:
    """The location of a log-concave density that has a corner there, as Laplace's has.

    Beside it there may be only a scale. The likelihood's profile then has one peak, often at a failure.
    """
    if not (is_real(family) and family._has_own_formula and len(family.domains) <= 2):
        return None
    return next((name for name in locations(family) if _has_a_corner(family, name, edition())), None)


def absorbs_a_power_of_time(family: Any, free: tuple[str, ...]) -> bool:
    """Whether H(tᵇ) is, to first order, H(t) with other values of the `free` parameters, for any b."""
    hazard, ratios = interpreted_apart(_ratios, trial_lifetimes(family), _FINE_TIMES)
    columns = np.stack(
        [ratio for name, ratio in zip(family.domains, ratios, strict=True) if name in free] or [0 * hazard],
        -1,
    )
    trusted = (hazard > _TRUSTED_HAZARDS[0]) & (hazard < _TRUSTED_HAZARDS[1]) & np.isfinite(columns).all(-1)
    for rows, keep in zip(columns, trusted, strict=True):
        wanted = np.log(_FINE_TIMES[keep])
        if not np.allclose(rows[keep] @ np.linalg.lstsq(rows[keep], wanted)[0], wanted, atol=_TOLERANCE):
            return False
    return True
