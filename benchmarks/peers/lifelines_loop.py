"""lifelines' Weibull fit in a loop."""

import numpy as np
from lifelines import WeibullFitter

from benchmarks.peers import samples


def _fit(*sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    time, failed, count = samples.units(*sample)
    model = WeibullFitter().fit(time, failed, weights=count)
    return np.array([model.rho_, model.lambda_]), np.sqrt(np.diag(model.variance_matrix_))[::-1]


def estimate(workload: str, *sample: np.ndarray) -> np.ndarray:
    return _fit(*sample)[0]


def run(workload: str, replications: int) -> np.ndarray:
    return samples.weibull_study(_fit, replications)
