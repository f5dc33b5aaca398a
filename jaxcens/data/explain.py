"""Words for what is missing or doubtful in a fit."""

from collections.abc import Iterator

import jax
import numpy as np

from jaxcens.censoring.sample import Sample
from jaxcens.data.outcome import Outcome
from jaxcens.families.family import Family
from jaxcens.families.support import ROUNDING_HAZARD, traits
from jaxcens.inference.analysis import Analysis, Figure
from jaxcens.inference.methods import RESAMPLING, is_bayes
from jaxcens.inference.results import Fit, Interval
from jaxcens.inference.status import Status

_BARELY_IDENTIFIED = 0.9999


def why_no_maximum(fit: Fit, sample: Sample) -> str:
    family, times = type(fit.model), np.asarray(sample.time)
    if fit.limit >= 0:
        limit = family.limits[int(fit.limit)]
        return (
            f"the likelihood is highest at the edge where {' and '.join(limit.moving)} run off together, "
            f"and there the family becomes the {limit.name} distribution. "
            "Fit a simpler family, or hold a parameter known"
        )
    if times[np.asarray(sample.failed) > 0].min() >= sample.duration and len(fit.free) > 1:
        return (
            "every failure is at one time and no unit outlives it, so the data say nothing of the spread. "
            "Hold a parameter known, or fit the exponential"
        )
    return (
        "the likelihood keeps rising, or stays flat, as a parameter runs to the edge of its range or "
        "of what a "
        "float can hold. Hold a parameter known, or use a Bayes estimator with proper priors"
    )


def _why_missing(analysis: Analysis, figure: Figure, status: Status, outcome: Outcome, sample: Sample) -> str:
    label = f"{figure.names[1]} for {figure.target.name}"
    if status == Status.NO_FAILURES:
        return "There are no failures, so there is no MLE. A Bayes estimator with proper priors still works."
    if status == Status.IMPROPER_POSTERIOR:
        return (
            "The posterior is improper: under these priors it does not decay in some direction. "
            "Give proper priors, such as gamma(1, 0.01), or log-uniform(low, high) with bounds that "
            "you can defend."
        )
    if status == Status.NO_FINITE_MLE and outcome.fit.status == status:
        return f"There is no finite MLE: {why_no_maximum(outcome.fit, sample)}."
    if status == Status.NO_FINITE_MLE:
        where = "in almost every resample" if figure.method in RESAMPLING else "for these data"
        return f"{figure.names[1]} has no finite maximum {where}. Hold a parameter known."
    if status == Status.NOT_CONVERGED:
        cure = (
            "Try the engine nuts, or tighter priors."
            if is_bayes(figure.method)
            else "Hold a parameter known."
        )
        return f"{label} did not converge. {cure}"
    if analysis.is_removal(figure.target) and not is_bayes(figure.method):
        return (
            f"{label} is undefined: no removal was drawn, or the estimate is 0 or 1. "
            "Use a Bayes method with a beta prior."
        )
    if is_bayes(figure.method):
        return (
            f"{label} is undefined: the posterior expectation that it needs is infinite. "
            "The absolute loss needs none."
        )
    return (
        f"{label} is undefined: the target is infinite at this fit, or there are too few failures. "
        "Try a quantile."
    )


def _posterior_notes(analysis: Analysis, outcome: Outcome) -> Iterator[str]:
    for (label, _), posterior in outcome.posteriors.items():
        if posterior.status != Status.OK:
            continue
        for name, prior in dict(analysis.priors)[label]:
            if isinstance(prior, str) and "empirical" in prior.lower() and name in posterior.priors:
                yield f"The empirical prior of {name} has rate {float(posterior.priors[name].rate):.6g}."
        if (checks := posterior.diagnostics) is not None:
            yield (
                f"Sampler: R-hat at most {max(checks.r_hat.values()):.3f}, effective sample size at least "
                f"{min(checks.effective_size.values()):,.0f}, {checks.divergences} divergences."
            )
            if checks.poor:
                yield (
                    "Warning: the chains mixed poorly or diverged. "
                    "Raise draws and warmup, or try another engine."
                )


def rounding_advice(family: type[Family]) -> str:
    return (
        f"{family.__name__} finds its tail by subtracting from 1, which loses its digits once the survival "
        "is below about 1e-9. Add survival(self, t), written without that subtraction, or cumulative_hazard."
    )


def _precision_notes(analysis: Analysis, outcome: Outcome, sample: Sample) -> Iterator[str]:
    """A family whose CDF rounds to 1 is as good as any other until a result needs its far tail."""
    if not traits(analysis.family).rounds:
        return
    targets = [figure.target for figure in analysis.figures]
    needed = [*np.asarray(sample.time)[np.asarray(sample.censored) > 0]]
    needed += [target.at for target in targets if target.kind in ("reliability", "hazard")]
    depths = [-np.log1p(-target.at) for target in targets if target.kind == "quantile"]
    if needed and outcome.fit.status == Status.OK:
        depths.append(jax.jit(lambda life, t: life.cumulative_hazard(t))(outcome.fit.model, max(needed)))
    if max(depths, default=0) > ROUNDING_HAZARD:
        yield f"Warning: these results have lost precision. {rounding_advice(analysis.family)}"
    elif any(result.status in (Status.NOT_CONVERGED, Status.UNDEFINED) for result in outcome.results):
        yield f"Lost precision may be why a result is missing. {rounding_advice(analysis.family)}"


def explain(analysis: Analysis, outcome: Outcome, sample: Sample) -> list[str]:
    notes = []
    for figure, result in zip(analysis.figures, outcome.results, strict=True):
        if result.status != Status.OK:
            notes.append(_why_missing(analysis, figure, Status(int(result.status)), outcome, sample))
        elif isinstance(result, Interval) and np.isinf([result.lower, result.upper]).any():
            notes.append(f"The {figure.method} interval for {figure.target.name} is unbounded on one side.")
    if outcome.fit.status == Status.OK:
        if outcome.fit.several_peaks:
            notes.append(
                "The likelihood has several peaks. The MLE is the highest, and its standard errors and "
                "Wald and profile intervals describe that peak alone."
            )
        if outcome.missing_resamples:
            notes.append(
                f"{outcome.missing_resamples} of {analysis.resamples} resamples had no MLE and are left out."
            )
        with np.errstate(all="ignore"):
            spread = np.sqrt(np.diagonal(outcome.fit.covariance))
            correlation = np.abs(np.triu(outcome.fit.covariance / np.outer(spread, spread), 1))
        if np.any(correlation > _BARELY_IDENTIFIED) and any(
            str(f.method).startswith("wald") for f in analysis.figures
        ):
            notes.append(
                "The estimates lie on a narrow ridge (correlation above 0.9999). Prefer profile intervals."
            )
    return list(
        dict.fromkeys(
            [*notes, *_precision_notes(analysis, outcome, sample), *_posterior_notes(analysis, outcome)]
        )
    )
