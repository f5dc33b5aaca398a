"""The Bayes half of `three_parameters.toml`, by the Metropolis-Hastings within Gibbs that papers print.

The shape is drawn from its gamma conditional, and the other two take a random walk. It uses every core.
"""

import math

import numpy as np
from numba import njit, prange

_UNITS, _FAILURES, _REPLICATIONS = 80, (50, 65), 1000
_SHAPE, _POWER, _SCALE = 1.5, 2.0, 1.0
# Each prior is the gamma of this shape whose mean is the truth.
_PRIOR, _LINEX, _LEVEL = 4.0, 0.5, 0.95
# These give the slowest parameter an effective size of 550 to 750, near that of jaxcens's weights.
DRAWS, _BURN_IN = 16_000, 500
# Steps in log power and log scale, of which a little under half are accepted.
_STEPS = (0.27, 0.42)
_compiled = njit(fastmath=True, error_model="numpy")
Array = np.ndarray


@_compiled
def _sums(log_power: float, log_scale: float, logs: Array, leaving: Array) -> tuple[float, float]:
    """The log posterior without the shape's terms, and the exposure that the shape multiplies."""
    power, exposure = math.exp(log_power), 0.0
    height = (len(logs) + _PRIOR) * log_power + _PRIOR * (
        log_scale - power / _POWER - math.exp(log_scale) / _SCALE
    )
    for i in range(len(logs)):
        log_x = power * logs[i] - log_scale
        term = math.log1p(math.exp(log_x))
        height += log_x - term
        exposure += leaving[i] * term
    return height, exposure


@_compiled
def chain(logs: Array, leaving: Array) -> Array:
    """Draws of the three parameters and of the reliability at 1, in rows."""
    draws, point = np.empty((4, DRAWS)), np.array([math.log(_POWER), math.log(_SCALE)])
    height, exposure = _sums(point[0], point[1], logs, leaving)
    for sweep in range(-_BURN_IN, DRAWS):
        shape = np.random.gamma(_PRIOR + len(logs), 1 / (_PRIOR / _SHAPE + exposure))
        for axis in range(2):
            old = point[axis]
            point[axis] += _STEPS[axis] * np.random.standard_normal()
            new_height, new_exposure = _sums(point[0], point[1], logs, leaving)
            if math.log(np.random.random()) < new_height - height - shape * (new_exposure - exposure):
                height, exposure = new_height, new_exposure
            else:
                point[axis] = old
        scale = math.exp(point[1])
        draws[:, max(sweep, 0)] = shape, math.exp(point[0]), scale, (1 + 1 / scale) ** -shape
    return draws


@_compiled
def _replication(leaving: Array) -> Array:
    """For each target: the posterior mean, the LINEX estimate, and the ends of the HPD interval."""
    logs, hazard, at_risk = np.empty(len(leaving)), 0.0, leaving.sum()
    for i in range(len(logs)):
        hazard += np.random.exponential() / at_risk
        logs[i] = math.log(_SCALE * math.expm1(hazard / _SHAPE)) / _POWER
        at_risk -= leaving[i]
    found, span = np.empty((4, 4)), int(_LEVEL * DRAWS)
    for row, draws in enumerate(chain(logs, leaving)):
        ordered = np.sort(draws)
        first = np.argmin(ordered[span:] - ordered[:-span])
        linex = -math.log(np.exp(-_LINEX * ordered).mean()) / _LINEX
        found[row] = ordered.mean(), linex, ordered[first], ordered[first + span]
    return found


@njit(parallel=True)
def _cell(leaving: Array) -> Array:
    results = np.empty((_REPLICATIONS, 4, 4))
    for row in prange(_REPLICATIONS):
        results[row] = _replication(leaving)
    return results


def run() -> Array:
    """Each cell's mean results."""
    schemes = []
    for m in _FAILURES:
        removed, stages = _UNITS - m, np.arange(m + 1)
        schemes += [removed * (stages[:-1] == 0), np.diff(stages * removed // m), removed * (stages[1:] == m)]
    return np.array([_cell(scheme + 1.0).mean(axis=0) for scheme in schemes])
