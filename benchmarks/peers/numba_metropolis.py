"""The Metropolis-Hastings within Gibbs that papers print, written by hand for the Fréchet."""

import math

import numpy as np
from numba import njit

from benchmarks.workloads import METROPOLIS_BURN_IN, METROPOLIS_DRAWS, WEIBULL_SCHEME

_SCHEME = np.array(WEIBULL_SCHEME, float)
_SHAPE, _SCALE, _LEVEL = 1.5, 2.0, 0.95
# Random-walk steps in log shape and log scale, of which a little under half are accepted.
_STEPS = (0.38, 0.33)
_compiled = njit(fastmath=True, error_model="numpy")
Array = np.ndarray


@_compiled
def _log_posterior(point: Array, logs: Array, leaving: Array) -> float:
    """Of log shape and log scale, under gamma(3, 2) priors."""
    shape = math.exp(point[0])
    height = (len(logs) + 3) * point[0] - 2 * shape + 3 * point[1] - 2 * math.exp(point[1])
    for i in range(len(logs)):
        log_x = shape * (point[1] - logs[i])
        x = math.exp(log_x)
        height += log_x - x
        if leaving[i] > 1:
            height += (leaving[i] - 1) * math.log(-math.expm1(-x))
    return height


@_compiled
def _summaries(time: Array, leaving: Array) -> Array:
    """For each parameter: the posterior mean, the linex(1) estimate, and the ends of the HPD interval."""
    logs, draws = np.log(time), np.empty((2, METROPOLIS_DRAWS))
    point = np.array([math.log(1 / logs.std()), logs.mean()])
    height = _log_posterior(point, logs, leaving)
    for sweep in range(-METROPOLIS_BURN_IN, METROPOLIS_DRAWS):
        for axis in range(2):
            old = point[axis]
            point[axis] += _STEPS[axis] * np.random.standard_normal()
            proposed = _log_posterior(point, logs, leaving)
            if math.log(np.random.random()) < proposed - height:
                height = proposed
            else:
                point[axis] = old
            draws[axis, max(sweep, 0)] = math.exp(point[axis])
    found, span = np.empty((2, 4)), int(_LEVEL * METROPOLIS_DRAWS)
    for axis in range(2):
        ordered = np.sort(draws[axis])
        first = np.argmin(ordered[span:] - ordered[:-span])
        linex = -math.log(np.exp(-ordered).mean())
        found[axis] = ordered.mean(), linex, ordered[first], ordered[first + span]
    return found


@_compiled
def _study(results: Array) -> None:
    np.random.seed(1)
    time, leaving = np.empty(len(_SCHEME)), _SCHEME + 1
    for row in range(len(results)):
        hazard, at_risk = 0.0, leaving.sum()
        for i in range(len(time)):
            hazard += np.random.exponential() / at_risk
            time[i] = _SCALE * (-math.log(-math.expm1(-hazard))) ** (-1 / _SHAPE)
            at_risk -= leaving[i]
        results[row] = _summaries(time, leaving)


def estimate(workload: str, time: Array, failed: Array, leaving: Array) -> Array:
    return _summaries(time, leaving)[:, :2].ravel()


def run(workload: str, replications: int) -> Array:
    results = np.empty((replications, 2, 4))
    _study(results)
    return np.array([results.mean(axis=0), results.std(axis=0), np.median(results, axis=0)])
