"""Finding, by trying a family, the parameter that only rescales time."""

import functools
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxcens.backend.programs import edition
from jaxcens.families.ends import at_inner_times
from jaxcens.families.support import interpreted_apart, trial_lifetimes
from jaxcens.numerics.derivatives import partials

_TIMES = np.geomspace(1e-3, 1e3, 25)
_TRUSTED_HAZARDS = (1e-5, 8.0)
_TOLERANCE = 1e-5


@at_inner_times()
def _ratios(life: Any, t: Array) -> tuple[Array, list[Array]]:
    """H, and its slope in each parameter over its slope in log t."""
    by_time, *slopes = partials(
        lambda point: type(life)(*point[1:]).cumulative_hazard(point[0]), [t, *jax.tree.leaves(life)]
    )
    return life.cumulative_hazard(t), [slope / (t * by_time) for slope in slopes]


@functools.lru_cache(maxsize=256)
def _found(family: Any, edition: int) -> str | None:
    hazard, ratios = interpreted_apart(_ratios, trial_lifetimes(family), _TIMES)
    trusted = (hazard > _TRUSTED_HAZARDS[0]) & (hazard < _TRUSTED_HAZARDS[1])
    for name, ratio in zip(family.domains, ratios, strict=True):
        rows = [row[keep] for row, keep in zip(ratio, trusted & np.isfinite(ratio), strict=True)]
        rows = [row for row in rows if len(row) > 1]
        if rows and all(np.ptp(row) < _TOLERANCE * np.abs(row).min() for row in rows):
            return str(name)
    return None


def time_scale(family: Any) -> str | None:
    """Such as a Weibull's scale, a gamma's rate or a lognormal's mu. A Gompertz has none."""
    return _found(family, edition())
