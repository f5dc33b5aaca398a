"""SurPyval's Weibull fit in a loop."""

import numpy as np
import surpyval

from benchmarks.peers import samples


def _fit(*sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    time, failed, count = samples.units(*sample)
    model = surpyval.Weibull.fit(x=time, c=(1 - failed).astype(int), n=count.astype(int))
    return model.params[::-1], np.sqrt(np.diag(model.hess_inv))[::-1]


def estimate(workload: str, *sample: np.ndarray) -> np.ndarray:
    return _fit(*sample)[0]


def run(workload: str, replications: int) -> np.ndarray:
    return samples.weibull_study(_fit, replications)
