"""What each method gives for five exponential failures, from closed forms and SciPy. Each constant is 0.5."""

import numpy as np
from scipy import optimize, special, stats

import jaxcens as jc

TIMES, REMOVED = np.array([0.2, 0.5, 0.7, 1.3, 2.4]), np.array([2, 0, 1, 0, 2])
SAMPLE, PRIOR, RESAMPLES = jc.Sample(TIMES, np.ones(5), REMOVED), "gamma(2, 1)", 20_000
# The last two are four standard errors of a mean and of a 2.5% quantile of those resamples.
EXACT, OF_A_MEAN, OF_A_TAIL = 1e-5, 0.03, 0.06

TOTAL, AT_RISK = TIMES @ (1 + REMOVED), np.cumsum(1 + REMOVED[::-1])[::-1]
MLE, TAILS = 5 / TOTAL, np.array([0.025, 0.975])
Z, PIVOT = stats.norm.ppf(TAILS), stats.gamma(5).ppf(TAILS)
A, B = 2 + 5, 1 + TOTAL
POSTERIOR = stats.gamma(A, scale=1 / B)


def least(function, bounds=(0.01, 5)):
    return optimize.minimize_scalar(function, bounds=bounds, options={"xatol": 1e-12}).x


def log_spacings(rate):
    return np.sum(np.log(-np.diff(np.exp(-rate * TIMES), prepend=1, append=0))) - rate * REMOVED @ TIMES


def by_median_ranks():
    ranks = [0]
    for left in AT_RISK:
        ranks.append(ranks[-1] + (11 - ranks[-1]) / (1 + left))
    return np.exp(np.mean(np.log(-np.log1p(-(np.array(ranks[1:]) - 0.3) / 10.4) / TIMES)))


def likelihood_fall(rate):
    return 10 * (np.log(MLE / rate) + rate / MLE - 1) - Z[1] ** 2


EXPECTED_SURVIVAL = np.cumprod(AT_RISK / (AT_RISK + 1))
BELOW_THE_SHORTEST = least(lambda share: np.ptp(POSTERIOR.ppf([share, share + 0.95])), (0, 0.05))
OF_THE_RATE = {
    "mle": MLE,
    "mps": least(lambda rate: -log_spacings(rate)),
    "least-squares": least(lambda rate: np.sum((np.exp(-rate * TIMES) - EXPECTED_SURVIVAL) ** 2)),
    "rank-regression": by_median_ranks(),
    "umvu": 4 / TOTAL,
    "squared": A / B,
    "absolute": POSTERIOR.median(),
    "logarithmic": np.exp(special.digamma(A)) / B,
    "linex(0.5)": 2 * A * np.log1p(0.5 / B),
    "entropy(0.5)": (special.gamma(A) / special.gamma(A - 0.5)) ** 2 / B,
    "precautionary": np.sqrt(A * (A + 1)) / B,
    "balanced(0.5)": (MLE + A / B) / 2,
    "wald": MLE * (1 + Z / 5**0.5),
    "wald-log": MLE * np.exp(Z / 5**0.5),
    "profile": [optimize.brentq(likelihood_fall, *ends) for ends in ((0.01, MLE), (MLE, 5))],
    "exact": PIVOT / TOTAL,
    "chi-square": stats.gamma([5, 6]).ppf(TAILS) / TOTAL,
    "credible": POSTERIOR.ppf(TAILS),
    "hpd": POSTERIOR.ppf([BELOW_THE_SHORTEST, BELOW_THE_SHORTEST + 0.95]),
}
FUTURE = "future(1, 2)"
# Each method's target, its numbers, and the relative tolerance.
VALUES = {name: ("rate", np.atleast_1d(value).tolist(), EXACT) for name, value in OF_THE_RATE.items()} | {
    "bootstrap": ("rate", [MLE * 5 / 4], OF_A_MEAN),
    "bias-corrected": ("rate", [MLE * 3 / 4], OF_A_MEAN),
    "percentile": ("rate", list(5 * MLE / PIVOT[::-1]), OF_A_TAIL),
    "bootstrap-t": ("rate", list(PIVOT / TOTAL), OF_A_TAIL),
    "median": (FUTURE, [np.log(2) / (2 * MLE)], EXACT),
    "plug-in": (FUTURE, list(-np.log1p(-TAILS) / (2 * MLE)), EXACT),
    # An outcome's 2.5% quantile lies so near zero that its relative error is 4%.
    "calibrated": (FUTURE, list(TOTAL / 2 * ((1 - TAILS) ** (-1 / 5) - 1)), 0.18),
}
