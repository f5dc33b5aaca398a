"""Words for what is missing or doubtful in a fit."""

from collections.abc import Iterator

import jax
import numpy as np

from jaxcens.analyses.explain_model import why_no_estimate
from jaxcens.analyses.explain_prediction import prediction_notes, why_undefined
from jaxcens.analyses.findings import Findings
from jaxcens.backend.interpreter.entry import interpret
from jaxcens.censoring.samples import Samples
from jaxcens.families.family import Family
from jaxcens.families.mixture import CURED
from jaxcens.families.parameters import ends_of
from jaxcens.families.support import ROUNDING_HAZARD, rounding_advice, traits
from jaxcens.inference.bootstrap import Resamples
from jaxcens.inference.criterion import LIKELIHOOD
from jaxcens.inference.joint_prior import JOINT
from jaxcens.inference.results import Fit, Interval
from jaxcens.lifetimes.model import families_in
from jaxcens.methods.chi_square import ChiSquare
from jaxcens.models.catalogue import model_of
from jaxcens.numerics.status import Status
from jaxcens.stages.analysis import Analysis, Query
from jaxcens.stages.intermediates import Stage

_BARELY_IDENTIFIED = 0.9999
_FEW_IN_A_PART = 4


@jax.jit
def _may_spike(lifetime: Family, sample: Samples) -> jax.Array:
    model = model_of(type(lifetime))
    return model.may_spike(model.observe(sample))


@jax.jit
def _least_explained(fit: Fit, sample: Samples) -> jax.Array:
    model = model_of(type(fit.model))
    return model.least_explained(fit.model, fit.free, model.observe(sample))


def why_no_maximum(fit: Fit, sample: Samples) -> str:
    family = type(fit.model)
    if fit.limit >= 0:
        limit = family.limits[int(fit.limit)]
        return (
            f"the likelihood is highest at the edge where {' and '.join(limit.moving)} run off together, "
            f"and there the family becomes the {limit.name} distribution. "
            "Fit a simpler family, or hold a parameter known"
        )
    with jax.enable_x64(True):
        piles_up = len(fit.free) > 1 and interpret(_may_spike, fit.model, sample)
    if piles_up and sample.lower is not None:
        return (
            "every unit may have failed at one time, so the data say nothing of the spread. "
            "Hold a parameter known, or inspect more often"
        )
    for end in (end for name, end in ends_of(family).items() if name in fit.free and not piles_up):
        return (
            f"the likelihood has no peak {'above' if end.side > 0 else 'below'} the {end.nearest}, and is "
            "unbounded there or rises as a parameter runs off. "
            f"Use the estimator mps, or hold the {end.noun} known"
        )
    if len(family._parts) > 1 and not piles_up:
        return (
            "every climb ends where a part collapses on one point, vanishes or equals another. "
            "Fit fewer parts, hold a parameter known, or use a Bayes estimator with proper priors"
        )
    if family._parts and CURED in fit.free and not piles_up:
        return (
            "the likelihood is highest where no unit is cured, or cannot tell a cure from a long life. "
            "Fit the family without cure, or use a Bayes estimator with proper priors"
        )
    if piles_up:
        return (
            "every failure is at one time and no unit outlives it, so the data say nothing of the spread. "
            "Hold a parameter known, or fit the exponential"
        )
    return (
        "the likelihood keeps rising, or stays flat, as a parameter runs to the edge of its range or "
        "of what a "
        "float can hold. Hold a parameter known, or use a Bayes estimator with proper priors"
    )


def _why_missing(
    query: Query, status: Status, analysis: Analysis, findings: Findings, sample: Samples
) -> str:
    method = query.method
    label = f"{method.name} for {query.target.name}"
    if status == Status.NO_FAILURES and any(isinstance(each, ChiSquare) for each in analysis.methods):
        return "There are no failures, so there is no MLE. The chi-square bound needs none."
    if status == Status.NO_FAILURES:
        return (
            "There are no failures, so there is no MLE. With the shape known, --interval chi-square "
            "--side lower bounds the life (Weibayes). A Bayes estimator with proper priors works too."
        )
    if status == Status.IMPROPER_POSTERIOR:
        return (
            "The posterior is improper: under these priors it does not decay in some direction. "
            "Give proper priors, such as gamma(1, 0.01), or log-uniform(low, high) with bounds that "
            "you can defend."
        )
    if status == Status.NO_FINITE_MLE and status in (findings.fit.statuses or {}).values():
        return why_no_estimate(findings.fit, sample)
    if status == Status.NO_FINITE_MLE and findings.fit.status == status:
        return f"There is no finite MLE: {why_no_maximum(findings.fit, sample)}."
    if status == Status.NO_FINITE_MLE:
        where = "in almost every resample" if method.reads(Stage.RESAMPLES) else "for these data"
        return f"{method.name} has no finite maximum {where}. Hold a parameter known."
    if status == Status.NOT_CONVERGED:
        cure = "Hold a parameter known."
        if any(traits(each).bounded for each in families_in(analysis.family)):
            cure += " If the support ends at a parameter, annotate that as jc.UpperEnd."
        if method.reads(Stage.POSTERIOR):
            engine = "gibbs" if JOINT in analysis.prior_set(query.prior) else "nuts"
            cure = f"Try the engine {engine}, or tighter priors."
        return f"{label} did not converge. {cure}"
    return why_undefined(query.target, method, sample)


def _posterior_notes(analysis: Analysis, findings: Findings) -> Iterator[str]:
    for address, posterior in findings.of_stage(Stage.POSTERIOR).items():
        from jaxcens.inference.bayes.priors import Empirical

        if posterior.status != Status.OK:
            continue
        for name, prior in analysis.prior_set(address.prior).items():
            if isinstance(prior, Empirical) and name in posterior.priors:
                yield f"The empirical prior of {name} has rate {float(posterior.priors[name].rate):.6g}."
        if factors := getattr(posterior, "factors", None):
            size = min(1 / np.sum(np.exp(2 * log_weight)) for log_weight in factors.values())
            parts = f" in each of {len(factors)} independent parts" if len(factors) > 1 else ""
            yield (
                f"Importance sampling: {posterior.log_weight.size:,} points{parts}, "
                f"effective sample size at least {size:,.0f}."
            )
        if (checks := posterior.diagnostics) is not None:
            if address.intermediate.engine_in(analysis, address.model) == "importance":  # type: ignore[attr-defined]
                yield "Importance sampling failed its check, so NUTS was used."
            engine = getattr(address.intermediate, "engine", None)
            yield (
                f"Sampler{f' ({engine})' if engine else ''}: R-hat at most {max(checks.r_hat.values()):.3f}, "
                f"effective sample size at least {min(checks.effective_size.values()):,.0f}, "
                f"{checks.divergences} divergences."
            )
            if checks.poor:
                yield (
                    "Warning: the chains mixed poorly or diverged. "
                    "Raise draws and warmup, or try another engine."
                )


@jax.jit
def _hazard(lifetime: Family, t: float) -> jax.Array:
    return lifetime.hazard_reached_by(t)


def _precision_notes(analysis: Analysis, findings: Findings, sample: Samples) -> Iterator[str]:
    """A family whose CDF rounds to 1 is as good as any other until a result needs its far tail."""
    family = next((each for each in families_in(analysis.family) if traits(each).rounds), None)
    if family is None:
        return
    targets = [query.target for query in analysis.queries]
    needed = [*np.asarray(sample.time)[np.asarray(sample.censored) > 0]]
    needed += [target.at for target in targets if target.kind in ("reliability", "hazard")]
    depths = [-np.log1p(-target.at) for target in targets if target.kind == "quantile"]
    if needed and findings.fit.status == Status.OK and family is analysis.family:
        depths.append(interpret(_hazard, findings.fit.model, max(needed)))
    if max(depths, default=0) > ROUNDING_HAZARD:
        yield f"Warning: these results have lost precision. {rounding_advice(family)}"
    elif any(result.status in (Status.NOT_CONVERGED, Status.UNDEFINED) for result in findings.results):
        yield f"Lost precision may be why a result is missing. {rounding_advice(family)}"


def _result_notes(analysis: Analysis, findings: Findings, sample: Samples) -> Iterator[str]:
    for query, result in zip(analysis.queries, findings.results, strict=True):
        if result.status != Status.OK:
            yield _why_missing(query, Status(int(result.status)), analysis, findings, sample)
        elif isinstance(result, Interval):
            ends = [getattr(result, end) for end in ("lower", "upper") if analysis.side in (end, "both")]
            if np.isinf(ends).any():
                yield f"The {query.method.name} interval for {query.target.name} is unbounded on one side."


def _fit_notes(analysis: Analysis, findings: Findings, sample: Samples) -> Iterator[str]:
    if findings.fit.status != Status.OK:
        return
    is_missing = np.isnan(np.asarray(findings.fit.covariance))
    ends = [end for name, end in ends_of(analysis.family).items() if name in findings.fit.free]
    if len({end.side for end in ends}) > 1 and is_missing.any():
        yield "The MLE of an end is at a failure, so there are no standard errors. Use a credible interval."
    elif ends and is_missing.any():
        noun, way = ends[0].noun, "lower" if ends[0].side > 0 else "higher"
        yield (
            f"The {noun}'s MLE is the {ends[0].nearest}, so there are no standard errors. A resample's is "
            f"always {way}, so for the {noun} itself trust a credible interval and not a percentile one."
        )
    elif is_missing.all() and any(traits(x).bounded for x in families_in(analysis.family)):
        yield (
            "The fitted support ends at the last failure, so there are no standard errors. "
            "Use a credible interval."
        )
    if findings.is_unresolved:
        yield (
            "Warning: these results are imprecise, because an integral in the likelihood did not settle. "
            "State the family's cdf beside its density, or give shorter intervals for the failures."
        )
    if findings.fit.several_peaks:
        yield (
            "The likelihood has several peaks. The MLE is the highest, and its standard errors and "
            "Wald and profile intervals describe that peak alone."
        )
    if analysis.models[0].has_mixtures and interpret(_least_explained, findings.fit, sample) < _FEW_IN_A_PART:
        yield (
            "Warning: a part of the mixture explains only a few failures, which may lie close by chance. "
            "Compare with fewer parts, or use a Bayes estimator with proper priors."
        )
    for address, resamples in findings.of_stage(Stage.RESAMPLES).items():
        missing = np.sum(resamples.refits.status != Status.OK) if isinstance(resamples, Resamples) else 0
        if missing and address.model == analysis.models[0]:
            fit = "MLE" if resamples.fit.criterion == LIKELIHOOD else f"{resamples.fit.criterion.name} fit"
            yield f"{missing} of {analysis.resamples} resamples had no {fit} and are left out."
    with np.errstate(all="ignore"):
        spread = np.sqrt(np.diagonal(findings.fit.covariance))
        correlation = np.abs(np.triu(findings.fit.covariance / np.outer(spread, spread), 1))
    if np.any(correlation > _BARELY_IDENTIFIED) and any(m.name.startswith("wald") for m in analysis.methods):
        yield "The estimates lie on a narrow ridge (correlation above 0.9999). Prefer profile intervals."


def explain(analysis: Analysis, findings: Findings, sample: Samples, has_a_plan: bool) -> list[str]:
    notes = [
        *_result_notes(analysis, findings, sample),
        *_fit_notes(analysis, findings, sample),
        *prediction_notes(analysis, has_a_plan),
        *_precision_notes(analysis, findings, sample),
        *_posterior_notes(analysis, findings),
    ]
    return list(dict.fromkeys(notes))
