"""Fitting one data set."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxcens.censoring.plan import Plan, describe, padded
from jaxcens.censoring.sample import Sample
from jaxcens.data.explain import explain
from jaxcens.data.family_check import check_if_custom
from jaxcens.data.family_source import find_family
from jaxcens.data.life_test import LifeTest, read_life_test
from jaxcens.data.outcome import Outcome, analyse, padded_sample
from jaxcens.data.request import build_analysis, by_parameter, check_fixed_failures
from jaxcens.errors import InputError
from jaxcens.families.catalogue import family_name
from jaxcens.families.family import Family, Known
from jaxcens.files.layout import Layout
from jaxcens.inference.analysis import Analysis
from jaxcens.inference.methods import Method, is_bayes
from jaxcens.inference.results import Fit
from jaxcens.inference.space import checked_known
from jaxcens.inference.status import Status
from jaxcens.inference.targets import TargetLike
from jaxcens.numerics.random import seeded_key

if TYPE_CHECKING:
    import pandas as pd

_NODES = 256
_FIELDS = {"estimate": "value", "std_error": "std_error", "lower": "lower", "upper": "upper", "risk": "risk"}


@dataclasses.dataclass(frozen=True, repr=False)
class FitResult:
    """What `fit` found. `mle` is the pure fit, and `posterior` is the lifetime's if a Bayes method ran."""

    rows: list[dict[str, Any]]
    notes: list[str]
    mle: Fit
    posterior: Any
    sample: Sample
    plan: Plan | None
    level: float

    @property
    def summary(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.rows)

    @property
    def status(self) -> str:
        """The first cause of a missing result, or "ok" if there is none."""
        return next((row["status"] for row in self.rows if row["status"] != "ok"), "ok")

    @property
    def lifetime(self) -> Any:
        return jax.tree.map(float, self.mle.model)

    @property
    def log_likelihood(self) -> float:
        return float(self.mle.log_likelihood)

    @property
    def heading(self) -> str:
        failures, units = (
            int(np.sum(x)) for x in (self.sample.failed, self.sample.failed + self.sample.censored)
        )
        held = "".join(
            f", {k} = {v:g} known" for k, v in self.mle.model.parameters.items() if k not in self.mle.free
        )
        value = "" if math.isnan(self.log_likelihood) else f"; log-likelihood {self.log_likelihood:.4f}"
        return (
            f"{family_name(type(self.mle.model))}{held}: {failures:,} failures among {units:,} units{value}"
        )

    def __repr__(self) -> str:
        table = self.summary.dropna(axis=1, how="all").to_string(index=False, na_rep="")
        return "\n".join([self.heading, table, *self.notes])


def report(
    analysis: Analysis, outcome: Outcome, sample: Sample, plan: Plan | None, notes: list[str]
) -> FitResult:
    several_priors = len(analysis.priors) > 1
    rows = [
        {"target": figure.names[0], "method": figure.names[1]}
        | ({"prior": figure.prior} if several_priors else {})
        | {"status": str(Status(int(result.status)))}
        | {column: float(getattr(result, field, math.nan)) for column, field in _FIELDS.items()}
        for figure, result in zip(analysis.figures, outcome.results, strict=True)
    ]
    posterior = next((post for (_, removal), post in outcome.posteriors.items() if not removal), None)
    return FitResult(
        rows, notes + explain(analysis, outcome, sample), outcome.fit, posterior, sample, plan, analysis.level
    )


def check_zero_failure(test: LifeTest, family: type[Family], known: Known) -> None:
    """A failure at time zero needs a density there that is finite and positive for all parameters."""
    if test.zero_row is None:
        return
    tried = {name: domain.constrain(np.array([-1.3, 0.1, 1.7])) for name, domain in family.domains.items()}
    if not np.isfinite(family(**tried | dict(known)).log_density(np.zeros(3))).all():
        raise InputError(
            f"Row {test.zero_row}: a failure at time zero, where the {family_name(family)} density is "
            "zero or infinite. "
            "Enter the time that it really took (half the clock's resolution, say), or drop the unit "
            "as dead on arrival."
        )


def replayable_plan(test: LifeTest, notes: list[str]) -> Plan:
    if test.plan is None:
        raise InputError(
            "These data imply no plan that can be replayed. Use the profile or wald-log interval."
        )
    rule = "binomial removals at the estimated p" if test.estimates_p else describe(test.plan)
    notes.append(f"Resamples replay this plan: {rule}." + (f" Here {test.doubt}." if test.doubt else ""))
    return test.plan


def checked_seed(seed: int) -> int:
    if not (isinstance(seed, int | np.integer) and 0 <= seed < 2**63):
        raise InputError(f"The seed must be a whole number from 0 to 2^63 - 1, not {seed!r}.")
    return int(seed)


def _one_set_engine(analysis: Analysis) -> Analysis:
    """For one data set `auto` is the closed form if there is one, and otherwise NUTS."""
    if analysis.engine != "auto" or not any(
        is_bayes(f.method) and not analysis.is_removal(f.target) for f in analysis.figures
    ):
        return analysis
    from jaxcens.inference.bayes.priors import as_prior, is_conjugate

    prior = as_prior(dict(analysis.priors[0][1])[analysis.free[0]])
    closed = analysis.free == (analysis.family.multiplier,) and is_conjugate(analysis.family, prior)
    return analysis if closed else dataclasses.replace(analysis, engine="nuts")


def fit(
    data: Any,
    family: str | type[Family],
    *,
    known: Mapping[str, float] | None = None,
    plan: Plan | Mapping[str, Any] | None = None,
    priors: Mapping[str, Any] | None = None,
    targets: Sequence[TargetLike] | None = None,
    estimators: Sequence[Method] | None = None,
    intervals: Sequence[str] | None = None,
    level: float = 0.95,
    resamples: int = 1000,
    engine: str = "auto",
    draws: int | None = None,
    warmup: int | None = None,
    seed: int = 0,
    layout: Layout | None = None,
) -> FitResult:
    """Estimate each target by each method, in float64. `.summary` has a row for each pair.

    `data` is a file, a DataFrame, a `Sample` or a list of times. `plan` is a `Plan`, or a dict of the
    settings that the data do not show. Bad input raises `InputError`. A result that does not exist
    gets a status and a line in `.notes`.

    >>> import jaxcens as jc
    >>> result = jc.fit([1.0, 3.0], "exponential", plan={"removals": "1, 1"})
    >>> print(result.summary[["target", "method", "estimate", "upper"]].round(2))
      target    method  estimate  upper
    0   rate       mle      0.25    NaN
    1   rate  wald-log       NaN    1.0
    """
    with jax.enable_x64(True):
        family = find_family(family)
        held = checked_known(
            family, by_parameter(known or {}, family.domains, f"{family_name(family)} parameter")
        )
        test = read_life_test(data, plan, layout)
        analysis = build_analysis(
            family,
            held,
            test.estimates_p,
            {"": priors} if priors else {},
            _NODES if len(test.sample.time) < 1000 else _NODES // 4,
            targets=targets,
            estimators=estimators,
            intervals=intervals,
            level=level,
            resamples=resamples,
            engine=engine,
            draws=draws,
            warmup=warmup,
        )
        check_if_custom(family)
        check_zero_failure(test, family, held)
        *notes, reading = test.notes
        if priors and not any(is_bayes(figure.method) for figure in analysis.figures):
            notes.append(
                "The priors are not used, because no Bayes method is asked for. Add the estimator squared."
            )
        if exact := next((f.method for f in analysis.figures if f.method in ("umvu", "exact")), None):
            if test.plan is None or np.any(test.sample.failed == 0):
                raise InputError(
                    f"{exact} needs a number of failures fixed in advance, with units leaving only at "
                    "failures. "
                    "Here some leave at other times, as under a time limit. "
                    "Use mle with the profile interval."
                )
            check_fixed_failures(analysis, test.plan)
        replayed = padded(replayable_plan(test, notes)) if analysis.resampling else None
        key = seeded_key(checked_seed(seed))
        outcome = analyse(_one_set_engine(analysis), key, padded_sample(test.sample), replayed, held)
        result = report(analysis, outcome, test.sample, test.plan, notes)
        return dataclasses.replace(result, notes=[*result.notes, reading])
