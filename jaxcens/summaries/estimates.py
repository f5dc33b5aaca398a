"""Estimates and predictions, summed as their errors."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from jaxcens.numerics.status import Status
from jaxcens.summaries.series import Context, Measures, Replicated, Series, Stream, Summands
from jaxcens.summaries.sums import Moments, square_root


def _relative(error: Any, truth: Any, xp: Any) -> Any:
    return xp.where(truth == 0, np.nan, error / truth)


# Each is the mean of a function of the error and the truth. `xp` is their array library.
_OF_ERRORS: dict[str, Callable[[Any, Any, Any], Any]] = {
    "mean_abs_error": lambda error, truth, xp: abs(error),
    "relative_bias": _relative,
    "relative_mse": lambda error, truth, xp: xp.square(_relative(error, truth, xp)),
    "relative_abs_error": lambda error, truth, xp: abs(_relative(error, truth, xp)),
}
# Each is the mean of a field that some estimators give beside their value.
OF_FIELDS = {"mean_std_error": "std_error", "mean_risk": "risk"}
EFFICIENCY = "efficiency"
# The method's squared error, the baseline's, and the second less the first, where both have a result.
PAIRED = ("own_square", "baseline_square", "square_gain")


class Estimates(Series):
    """For a fixed truth the estimates are `truth` plus the errors. Otherwise they have their own sums."""

    role, known_by = "estimator", "error"
    columns: ClassVar = {"estimate": "value"}
    titles: ClassVar = {
        "mean": "Mean",
        "bias": "Bias",
        "sd": "Standard deviation",
        "mse": "Mean squared error",
        "rmse": "Root mean squared error",
        "median": "Median",
        "median_abs_error": "Median absolute error",
        "mean_abs_error": "Mean absolute error",
        "relative_bias": "Relative bias",
        "relative_mse": "Relative mean squared error",
        "relative_abs_error": "Relative absolute error",
        "mean_std_error": "Mean standard error",
        "mean_risk": "Mean posterior risk",
        EFFICIENCY: "Efficiency",
    }
    extra = (*_OF_ERRORS, *OF_FIELDS)
    usual = ("bias", "mse", "median_abs_error", *extra, EFFICIENCY)
    main = ("bias", "rmse", *extra, EFFICIENCY)

    @classmethod
    def summands(cls, result: Replicated, context: Context) -> Summands:
        (values,), xp, varies = result.numbers, context.xp, context.truth_varies
        true = (context.truth if varies else context.truth[0]).astype(float)
        errors = values - true
        streams = {"error": Stream(errors, higher=True, is_binned=True)}
        if varies:
            streams["estimate"] = Stream(values, higher=True, is_binned=True)
        for name in context.measures:
            if name in _OF_ERRORS:
                streams[name] = Stream(_OF_ERRORS[name](errors, true, xp))
            elif (field := result.further.get(OF_FIELDS.get(name, ""))) is not None:
                streams[name] = Stream(field, counted=(result.status == Status.OK) & ~xp.isnan(field))
        centre = 0.0 if varies else true
        unit = xp.where(centre == 0, 1.0, abs(centre))
        return Summands(streams | _paired(result, context), errors, truth=centre, unit=unit)

    def measures(self) -> Measures:
        errors, own = self.moments["error"], "estimate" if "estimate" in self.moments else "error"
        mean, mean_error = self.moments[own].average()
        median, median_error = self.histograms[own].median()
        typical, typical_error = self.histograms["error"].absolute().median()
        return {
            "mean": (self.truth + mean, mean_error),
            "bias": errors.average(),
            "sd": self.moments[own].deviation(),
            "mse": errors.mean_square(),
            "rmse": square_root(*errors.mean_square()),
            "median": (self.truth + self.unit * median, self.unit * median_error),
            "median_abs_error": (self.unit * typical, self.unit * typical_error),
        } | self._extra_measures()

    def _extra_measures(self) -> Measures:
        measures = {name: self.moments[name].average() for name in _OF_ERRORS if name in self.moments}
        given = [name for name in OF_FIELDS if name in self.moments and self.moments[name].n]
        measures |= {name: self.moments[name].average() for name in given}
        if PAIRED[0] in self.moments:
            measures[EFFICIENCY] = _efficiency(*(self.moments[name] for name in PAIRED))
        return measures

    def used(self, measure: str) -> int:
        return self.moments.get(PAIRED[0] if measure == EFFICIENCY else measure, self.moments["error"]).n

    def is_precise(self, wanted: float) -> bool:
        """Whether the RMSE is known to this share of itself."""
        value, error = square_root(*self.moments["error"].mean_square())
        return error <= wanted * value

    def typical_error(self) -> float:
        return float(np.nan_to_num(self.unit * self.histograms["error"].absolute().median()[0]))

    def extreme_share(self) -> float:
        total, squares = self.moments["error"].about(0)[0], np.square([error for _, error in self.extreme])
        return float(np.nan_to_num(squares.sum() / total, nan=np.isinf(total)))


def _paired(result: Replicated, context: Context) -> dict[str, Stream]:
    """Against the baseline's result for the same target and fit: under the same priors, or else its first."""
    wanted = context.names._replace(method=context.baseline or "")
    rivals = (
        [x for x in context.others if x._replace(prior=wanted.prior) == wanted] if context.baseline else []
    )
    if not rivals:
        return {}
    rival = context.others[wanted if wanted in rivals else rivals[0]]
    both = (result.status == Status.OK) & (rival.status == Status.OK)
    own, baseline = (context.xp.square(x.numbers[0] - context.truth.astype(float)) for x in (result, rival))
    squares = own, baseline, baseline - own
    return {name: Stream(values, counted=both) for name, values in zip(PAIRED, squares, strict=True)}


def _efficiency(own: Moments, baseline: Moments, gain: Moments) -> tuple[float, float]:
    """R = mean(a)/mean(b), for the baseline's squares a and the method's b, and its error sd(a −
    R·b)/(√n·b̄).

    Working from the gain a − b keeps the digits when the two methods nearly agree.
    """
    if not own.n:
        return np.nan, np.nan
    excess = np.float64(gain.mean) / own.mean
    products = (baseline.second - gain.second - own.second) / 2
    squares = gain.second - 2 * excess * products + excess**2 * own.second
    error = np.sqrt(max(squares, 0) / (own.n - 1) / own.n) / own.mean if own.n > 1 else np.nan
    return float(np.float64(baseline.mean) / own.mean), float(error)
