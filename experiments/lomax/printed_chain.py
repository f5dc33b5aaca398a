"""The paper's Gibbs sampler exactly as printed. It does not sample the posterior.

Equation 22 gives α the rate b + Σ w·log(x + β). The right rate is b + Σ w·log(1 + x/β).
"""

from typing import Any

import numpy as np

BURN_IN = 1000


def summaries(samples: Any, prior: tuple[float, float], draws: int) -> dict[str, np.ndarray]:
    """One chain for each sample of a batch, under the same gamma(*prior) on both parameters.

    Each parameter gets three rows: the mean of its draws, and their 2.5% and 97.5% points.
    """
    time, failed, leaving = (
        np.asarray(x).T.copy() for x in (samples.time, samples.failed, samples.failed + samples.censored)
    )
    generator, count = np.random.default_rng(0), time.shape[1]
    units, failures = leaving.sum(axis=0), failed.sum(axis=0)

    def sums(scale: np.ndarray) -> np.ndarray:
        logs = np.log(time + scale)
        return np.stack([np.einsum("ij,ij->j", weights, logs) for weights in (leaving, failed)])

    def log_conditional(shape: np.ndarray, scale: np.ndarray, totals: np.ndarray) -> np.ndarray:
        return (
            (units * shape + prior[0] - 1) * np.log(scale) - prior[1] * scale - shape * totals[0] - totals[1]
        )

    scale, chain = np.ones(count), np.empty((BURN_IN + draws, 2, count))
    totals = sums(scale)
    for state in chain:
        shape = generator.gamma(failures + prior[0]) / (prior[1] + totals[0])
        # The paper does not give the variance of its normal proposal. Here it is 1.
        proposal = scale + generator.normal(size=count)
        proposal = np.where(proposal > 0, proposal, scale)
        proposed = sums(proposal)
        gain = log_conditional(shape, proposal, proposed) - log_conditional(shape, scale, totals)
        accepted = gain > -generator.exponential(size=count)
        scale, totals = np.where(accepted, proposal, scale), np.where(accepted, proposed, totals)
        state[:] = shape, scale
    kept = np.moveaxis(chain[BURN_IN:], 1, 0)
    return {
        name: np.vstack([x.mean(axis=0), np.quantile(x, [0.025, 0.975], axis=0)])
        for name, x in zip(("shape", "scale"), kept, strict=True)
    }
