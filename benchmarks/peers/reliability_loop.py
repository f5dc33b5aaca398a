"""The `reliability` package's Weibull fit in a loop."""

import numpy as np
from reliability.Fitters import Fit_Weibull_2P

from benchmarks.peers import samples


def _fit(time: np.ndarray, failed: np.ndarray, leaving: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    withdrawn = np.repeat(time, (leaving - failed).astype(int))
    model = Fit_Weibull_2P(time, withdrawn, show_probability_plot=False, print_results=False)
    return np.array([model.beta, model.alpha]), np.array([model.beta_SE, model.alpha_SE])


def estimate(workload: str, *sample: np.ndarray) -> np.ndarray:
    return _fit(*sample)[0]


def run(workload: str, replications: int) -> np.ndarray:
    return samples.weibull_study(_fit, replications)
