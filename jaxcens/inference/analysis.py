"""Every requested estimate and interval for one sample. One data set and a whole study share this."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxcens.censoring.plan import Plan
from jaxcens.censoring.sample import Sample
from jaxcens.families.family import Family, Known
from jaxcens.inference.bootstrap import Resamples, resample
from jaxcens.inference.exact import exact_interval, umvu
from jaxcens.inference.likelihood import total
from jaxcens.inference.methods import RESAMPLING, Method, is_bayes, method_name
from jaxcens.inference.mle import log_spacings, maximum, removal_mle
from jaxcens.inference.problem import Criterion
from jaxcens.inference.profile import profile_interval
from jaxcens.inference.results import Fit
from jaxcens.inference.search import Effort
from jaxcens.inference.status import Status, first_cause
from jaxcens.inference.targets import Target
from jaxcens.inference.wald import estimate, wald_interval, wald_log_interval
from jaxcens.numerics.random import fold_in

# Each use of randomness has its own key, so no result depends on what else was asked for.
BOOTSTRAP_KEY, SAMPLER_KEY, TRUTH_KEY = 1, 2, 3
_MOST_NODES = 512


class Figure(NamedTuple):
    """One result that is asked for. `prior` names a prior set, and is empty for a classical method."""

    target: Target
    method: Method
    prior: str

    @property
    def names(self) -> tuple[str, str, str]:
        return self.target.name, method_name(self.method), self.prior


@dataclasses.dataclass(frozen=True)
class Analysis:
    """What to compute. It is hashable, and compiled code is kept under it.

    `one_peak` trusts the first peak of each likelihood, once a pilot has met no others.
    """

    family: type[Family]
    free: tuple[str, ...]
    figures: tuple[Figure, ...]
    priors: tuple[tuple[str, tuple[tuple[str, Any], ...]], ...]
    estimates_p: bool
    level: float
    resamples: int
    engine: str
    draws: int | None
    warmup: int | None
    nodes: int
    one_peak: bool = False

    @property
    def resampling(self) -> bool:
        return any(figure.method in RESAMPLING for figure in self.figures)

    @property
    def criteria(self) -> Sequence[Criterion]:
        """What is maximised for the figures of the lifetime. The likelihood comes first."""
        methods = {f.method for f in self.figures if not (is_bayes(f.method) or self.is_removal(f.target))}
        return [total] * (bool(methods - {"mps"}) or self.resampling) + [log_spacings] * ("mps" in methods)

    @property
    def surveys(self) -> bool:
        """Whether any fit looks beyond its first peak. The MLE of a lone multiplier has a closed form."""
        closed = [total] * (self.free == (self.family.multiplier,))
        return not (self.one_peak or self.family.one_peak) and self.criteria not in ([], closed)

    @property
    def efforts(self) -> list[Effort]:
        """What to try, in order. Some resample usually needs a restart, and a survey makes its own."""
        restarted = self.resampling or (self.surveys and not any(is_bayes(f.method) for f in self.figures))
        return [Effort.NEWTON, Effort.RESTARTS, Effort.LBFGS][restarted:]

    def is_removal(self, target: Target) -> bool:
        return target.is_parameter("p") and "p" not in self.family.domains


class Analyst:
    """Computes each shared piece (a fit, a bootstrap, a posterior) when it is first needed."""

    def __init__(
        self, analysis: Analysis, effort: Effort, key: Array, sample: Sample, plan: Plan | None, known: Known
    ) -> None:
        self._analysis, self._effort, self._key = analysis, effort, key
        self._sample, self._plan, self._known = sample, plan, known
        self._fits: dict[Criterion, Fit] = {}
        self.posteriors: dict[tuple[str, bool], Any] = {}

    def maximum(self, criterion: Criterion) -> Fit:
        if criterion not in self._fits:
            asked = self._analysis
            self._fits[criterion] = maximum(
                asked.family, self._sample, self._known, self._effort, criterion, asked.one_peak
            )
        return self._fits[criterion]

    @property
    def fit(self) -> Fit:
        return self.maximum(total)

    @cached_property
    def _removal_fit(self) -> Fit | None:
        return removal_mle(self._sample) if self._analysis.estimates_p else None

    @cached_property
    def resampled(self) -> tuple[Resamples, Any]:
        key = fold_in(self._key, jnp.uint32(BOOTSTRAP_KEY))
        settings = self._analysis.resamples, self._effort, self._analysis.one_peak
        return resample(key, self.fit, self._removal_fit, self._plan, *settings)

    def _posterior(self, name: str, removal: bool) -> Any:
        from jaxcens.inference.bayes.posterior import posterior, removal_posterior

        if (name, removal) not in self.posteriors:
            asked, priors = self._analysis, dict(dict(self._analysis.priors)[name])
            # A grid that proves too coarse is tried again with more effort, as a hard MLE is.
            nodes = min(asked.nodes * (1, 3, 6)[asked.efforts.index(self._effort)], _MOST_NODES)
            if removal:
                self.posteriors[name, removal] = removal_posterior(self._sample, priors["p"], nodes=nodes)
            else:
                self.posteriors[name, removal] = posterior(
                    fold_in(self._key, jnp.uint32(SAMPLER_KEY)),
                    asked.family,
                    self._sample,
                    {parameter: priors[parameter] for parameter in asked.free},
                    self._known,
                    engine=asked.engine,
                    draws=asked.draws,
                    warmup=asked.warmup,
                    nodes=nodes,
                )
        return self.posteriors[name, removal]

    def _bayes(self, figure: Figure, removal: bool) -> Any:
        from jaxcens.inference.bayes.credible import credible_interval, hpd_interval
        from jaxcens.inference.bayes.losses import bayes_estimate

        posterior = self._posterior(figure.prior, removal)
        if figure.method in ("credible", "hpd"):
            interval = credible_interval if figure.method == "credible" else hpd_interval
            return interval(posterior, figure.target, self._analysis.level)
        return bayes_estimate(posterior, figure.target, figure.method)

    def _bootstrap(self, figure: Figure, removal: bool) -> Any:
        resamples, level = self.resampled[removal], self._analysis.level
        if figure.method == "bootstrap":
            result = resamples.mean(figure.target)
        else:
            interval = (
                resamples.percentile_interval if figure.method == "percentile" else resamples.t_interval
            )
            result = interval(figure.target, level)
        unsettled = self._effort < Effort.LBFGS and jnp.any(resamples.refits.status == Status.NOT_CONVERGED)
        return result._replace(status=first_cause(result.status, (unsettled, Status.NOT_CONVERGED)))

    def result(self, figure: Figure) -> Any:
        """An `Estimate`, a `BayesEstimate` or an `Interval`."""
        target, level, removal = figure.target, self._analysis.level, self._analysis.is_removal(figure.target)
        if is_bayes(figure.method):
            return self._bayes(figure, removal)
        if figure.method in RESAMPLING:
            return self._bootstrap(figure, removal)
        if figure.method == "mps":
            return estimate(self.maximum(log_spacings), target)
        fit = self._removal_fit if removal else self.fit
        assert fit is not None
        match figure.method:
            case "mle":
                return estimate(fit, target)
            case "umvu":
                return umvu(fit, self._sample, target)
            case "wald":
                return wald_interval(fit, target, level)
            case "wald-log":
                return wald_log_interval(fit, target, level)
            case "profile":
                return profile_interval(fit, self._sample, target, level)
        return exact_interval(fit, self._sample, target, level)
