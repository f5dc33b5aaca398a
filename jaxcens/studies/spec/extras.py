"""The measures that a study must ask for: `extra`, and the efficiency against a `baseline`."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxcens.errors import InputError, unknown
from jaxcens.requests.methods import find_method
from jaxcens.stages.analysis import Analysis
from jaxcens.studies.sums import Moments
from jaxcens.words import plain

# Each is the mean of a function of the error and the truth.
EXTRA: dict[str, Callable[[np.ndarray, Any], np.ndarray]] = {
    "mean_abs_error": lambda error, truth: np.abs(error),
    "relative_bias": lambda error, truth: np.where(truth == 0, np.nan, error / truth),
}
EFFICIENCY = "efficiency"
# The method's squared error, the baseline's, and the second less the first, where both have a result.
PAIRED = ("own_square", "baseline_square", "square_gain")


class Extras(NamedTuple):
    """`baseline` is an estimator's name."""

    measures: tuple[str, ...] = ()
    baseline: str | None = None

    def rival(self, analysis: Analysis, place: int) -> int | None:
        """The baseline's figure for the same target: under the same priors, or else its first."""
        own = analysis.entries[place]
        rivals = [
            (entry.prior != own.prior, number)
            for number, entry in enumerate(analysis.entries)
            if entry.target == own.target and entry.method.name == self.baseline
        ]
        return min(rivals)[1] if rivals else None


def checked_extras(extra: Sequence[str], baseline: Any, analysis: Analysis) -> Extras:
    measures = tuple(dict.fromkeys(plain(name).replace("-", "_") for name in extra))
    for name in set(measures) - EXTRA.keys():
        if name == EFFICIENCY:
            raise InputError('efficiency needs a method to compare with. Write baseline = "mle" instead.')
        raise unknown("extra measure", name, EXTRA)
    if baseline is None:
        return Extras(measures)
    names = list(dict.fromkeys(method.name for method in analysis.methods if not method.is_interval))
    try:
        name = baseline if baseline in names else find_method(baseline, "estimator").name
    except InputError:
        raise unknown("baseline", baseline, names) from None
    if name not in names:
        raise InputError(f"The baseline {name} is not among the estimators. Add it there.")
    return Extras(measures, name)


def paired_sums(errors: np.ndarray, baseline_errors: np.ndarray) -> dict[str, Moments]:
    """An error is NaN where there is no estimate."""
    both = ~(np.isnan(errors) | np.isnan(baseline_errors))
    own, baseline = np.square(errors[both]), np.square(baseline_errors[both])
    return dict(zip(PAIRED, map(Moments.of, (own, baseline, baseline - own)), strict=True))


def efficiency(own: Moments, baseline: Moments, gain: Moments) -> tuple[float, float]:
    """R = mean(a)/mean(b), for the baseline's squares a and the method's b, and its error sd(a − R·b)/(√n·b̄).

    Working from the gain a − b keeps the digits when the two methods nearly agree.
    """
    if not own.n:
        return np.nan, np.nan
    excess = np.float64(gain.mean) / own.mean
    products = (baseline.second - gain.second - own.second) / 2
    squares = gain.second - 2 * excess * products + excess**2 * own.second
    error = np.sqrt(max(squares, 0) / (own.n - 1) / own.n) / own.mean if own.n > 1 else np.nan
    return float(np.float64(baseline.mean) / own.mean), float(error)
