"""One hand-written kernel for each workload: analytic derivatives, profiled where possible, no statuses."""

import math

import numpy as np
from numba import njit

from benchmarks.workloads import LOMAX_SCHEME, WEIBULL_SCHEME

_LOMAX, _WEIBULL = np.array(LOMAX_SCHEME, float), np.array(WEIBULL_SCHEME, float)
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(12)
_WIDTHS = {"1": 2, "2": 4, "3": 12, "4": 3}
_compiled = njit(fastmath=True, error_model="numpy")
Array = np.ndarray


@_compiled
def _lomax(time: Array, failed: Array, leaving: Array, out: Array) -> None:
    count, log_scale, total = len(time), math.log(time[3]), 1.0
    for _ in range(30):
        inverse, total, first, second, plain_first, plain_second = (
            math.exp(-log_scale),
            0.0,
            0.0,
            0.0,
            0.0,
            0.0,
        )
        for i in range(count):
            z = time[i] * inverse
            q = z / (1 + z)
            total += leaving[i] * math.log1p(z)
            first, second = first + leaving[i] * q, second + leaving[i] * q * (1 - q)
            plain_first, plain_second = plain_first + q, plain_second + q * (1 - q)
        slope = plain_first - count + count * first / total
        curve = count * ((first / total) ** 2 - second / total) - plain_second
        step = max(-1.5, min(1.5, -slope / curve if curve < 0 else math.copysign(1, slope)))
        log_scale, total = log_scale + step, total - first * step
        if abs(step) < 1e-4:
            break
    out[0], out[1] = count / total, math.exp(log_scale)


@_compiled
def _weibull(time: Array, failed: Array, leaving: Array, out: Array) -> None:
    logs, count = np.log(time), len(time)
    shape, centre = 1.25 / logs.std(), logs.mean()
    for _ in range(30):
        total, first, second = 0.0, 0.0, 0.0
        for i in range(count):
            term = leaving[i] * math.exp(shape * logs[i])
            total, first, second = total + term, first + term * logs[i], second + term * logs[i] ** 2
        curve = 1 / shape**2 + second / total - (first / total) ** 2
        step = max((1 / shape + centre - first / total) / curve, -shape / 2)
        shape, total = shape + step, total + first * step
        if abs(step) < 1e-4:
            break
    scale = (total / count) ** (1 / shape)
    variance = 1 / (count * curve)
    out[0], out[1], out[2] = shape, scale, math.sqrt(variance)
    out[3] = scale / shape * math.sqrt(1 / count + variance * (first / total - math.log(scale)) ** 2)


@_compiled
def _log_kummer(a: float, b: float, s: float) -> float:
    total = term = 1.0
    for k in range(16):
        term *= (a + k) * s / ((b + k) * (k + 1))
        total += term
    return math.log(total)


@_compiled
def _draws(leaving: Array, size: float, spare: float) -> tuple[float, float]:
    removed = spared = 0.0
    for i in range(len(leaving) - 1):
        removed += leaving[i] / size - 1
        spared += spare - removed
    return removed, spared


@_compiled
def _burr_x(time: Array, failed: Array, leaving: Array, out: Array) -> None:
    logs, count = np.log(-np.expm1(-(time**2))), len(time)
    shape, log_sum = -count / logs.sum() * 2, logs.sum()
    for _ in range(30):
        slope, curve = count / shape + log_sum, count / shape**2
        for i in range(count):
            odds = 1 / math.expm1(-shape * logs[i])
            slope -= (leaving[i] - 1) * logs[i] * odds
            curve += (leaving[i] - 1) * logs[i] ** 2 * odds * (1 + odds)
        step = max(slope / curve, -shape / 2)
        shape += step
        if abs(step) < 1e-4:
            break
    # Gauss-Hermite quadrature on the log scale, around the MLE.
    total = mean = up = down = inverse = reference = 0.0
    for j in range(len(_NODES)):
        theta = shape * math.exp(_NODES[j] / (shape * math.sqrt(curve)))
        height = (count + 1) * math.log(theta) + theta * (log_sum - 2) + _NODES[j] ** 2 / 2
        for i in range(count):
            height += (leaving[i] - 1) * math.log(1 - math.exp(theta * logs[i]))
        reference = height if j == 0 else reference
        weight, growth = _WEIGHTS[j] * math.exp(height - reference), math.exp(theta)
        total, mean, inverse = total + weight, mean + weight * theta, inverse + weight / theta
        up, down = up + weight * growth, down + weight / growth
    removed, spared = _draws(leaving, 3, 10)
    a, both = 1 + removed, 3 + removed + spared
    out[:6] = (
        shape,
        mean / total,
        math.log(up / total),
        -math.log(down / total),
        mean / total,
        total / inverse,
    )
    out[6:] = (
        removed / (removed + spared),
        a / both,
        _log_kummer(a, both, 1),
        -_log_kummer(a, both, -1),
        a / both,
        (a - 1) / (both - 1),
    )


@_compiled
def _exp_exponential(time: Array, failed: Array, leaving: Array, out: Array) -> None:
    count, rate, shape = failed.sum(), 1.5 * failed.sum() / np.sum(leaving * time), 1.5
    for _ in range(50):
        # Derivatives in (log shape, log rate). v is log F, and u is its derivative in log rate.
        g0, g1, h00, h01, h11 = count, count, 0.0, 0.0, 0.0
        for i in range(len(time)):
            x = rate * time[i]
            base = 1 - math.exp(-x)
            ratio = x * (1 - base) / base
            v, u, bend = shape * math.log(base), shape * ratio, ratio * (1 - x - ratio)
            first, second = failed[i], 0.0
            if leaving[i] > failed[i]:
                odds = 1 / math.expm1(-v)
                first -= (leaving[i] - failed[i]) * odds
                second = -(leaving[i] - failed[i]) * odds * (1 + odds)
            g0, g1 = g0 + first * v, g1 + first * u - failed[i] * (ratio + x)
            h00, h01 = h00 + first * v + second * v * v, h01 + first * u + second * u * v
            h11 += first * shape * bend + second * u * u - failed[i] * (bend + x)
        determinant = abs(h00 * h11 - h01**2)
        step0, step1 = (h01 * g1 - h11 * g0) / determinant, (h01 * g0 - h00 * g1) / determinant
        length = max(abs(step0), abs(step1))
        shape, rate = shape * math.exp(step0 / max(length, 1)), rate * math.exp(step1 / max(length, 1))
        if length < 1e-4:
            break
    removed, spared = _draws(leaving, 1, 35)
    out[0], out[1], out[2] = shape, rate, removed / (removed + spared)


@_compiled
def _next_test(workload: int, time: Array, failed: Array, leaving: Array) -> int:
    """Fill the arrays with one sample, and return its length."""
    m, at_risk, hazard = 15 if workload == 4 else 20, 50.0 if workload == 4 else 30.0, 0.0
    size, adapt = 3 if workload == 3 else 1, 0.2 * math.log1p(10 / 1.5)
    for i in range(m):
        hazard += np.random.exponential() / (size * at_risk)
        spare = int(at_risk) - (m - i)
        if workload == 1:
            time[i], removed = 1.5 * math.expm1(hazard / 0.2), _LOMAX[i] * (hazard < adapt)
        elif workload == 2:
            time[i], removed = 2 * hazard ** (1 / 1.5), _WEIBULL[i]
        elif workload == 3:
            time[i] = math.sqrt(-math.log1p(-((-math.expm1(-hazard)) ** (1 / 0.79))))
            removed = np.random.binomial(spare, 0.4) if spare else 0
        else:
            time[i] = -math.log1p(-math.sqrt(-math.expm1(-hazard)))
            removed = np.random.binomial(spare, 0.3) if spare else 0
            if time[i] > 2:
                time[i], failed[i], leaving[i] = 2, 0, at_risk
                return i + 1
        gone = at_risk if i == m - 1 else 1 + removed
        failed[i], leaving[i], at_risk = 1, size * gone, at_risk - gone
    return m


_FITS = {"1": _lomax, "2": _weibull, "3": _burr_x, "4": _exp_exponential}


@_compiled
def _study(workload: int, fit: object, results: Array) -> None:
    np.random.seed(1)
    time, failed, leaving = np.empty(20), np.empty(20), np.empty(20)
    for row in range(len(results)):
        size = _next_test(workload, time, failed, leaving)
        fit(time[:size], failed[:size], leaving[:size], results[row])  # type: ignore[operator]


def estimate(workload: str, *sample: Array) -> Array:
    out = np.empty(_WIDTHS[workload])
    _FITS[workload](*sample, out)
    return out[:2] if workload == "2" else out


def run(workload: str, replications: int) -> Array:
    results = np.empty((replications, _WIDTHS[workload]))
    _study(int(workload), _FITS[workload], results)
    return np.array([results.mean(axis=0), results.std(axis=0), np.median(results, axis=0)])
