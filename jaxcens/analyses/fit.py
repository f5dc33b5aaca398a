"""Fitting one data set."""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxcens import defaults
from jaxcens.analyses.explain import explain
from jaxcens.analyses.findings import Findings, analyse, padded_sample, standard_errors
from jaxcens.analyses.sharing import sharing_tests
from jaxcens.backend.plain import fallback_notes, plainly
from jaxcens.backend.random_keys import seeded_key
from jaxcens.censoring.plans import AnyPlan, as_plans
from jaxcens.censoring.protocol import CensoringPlan
from jaxcens.censoring.samples import Samples
from jaxcens.censoring.schemes import check_is_as_named
from jaxcens.display import View, Viewed, grid_of
from jaxcens.families.catalogue import family_name
from jaxcens.families.family import Family
from jaxcens.files.layout import Layout
from jaxcens.files.life_test import spell_count
from jaxcens.inference.results import Fit
from jaxcens.inference.space import checked_known
from jaxcens.inference.target_words import TargetLike
from jaxcens.numerics.status import Status
from jaxcens.requests.building import build_request
from jaxcens.requests.data_check import check_within_the_support, replayable_plan
from jaxcens.requests.family_check import check_if_custom
from jaxcens.requests.models import Modelling, find_families
from jaxcens.requests.names import by_parameter
from jaxcens.requests.request import Measure, Request, Subject, check_design, checked_seed
from jaxcens.stages.intermediates import Stage
from jaxcens.summaries.p_values import PValues

if TYPE_CHECKING:
    import pandas as pd

_TESTS_TITLE = "Likelihood-ratio tests. A small p_value is evidence against sharing the parameter."
_FIELDS = {"estimate": "value", "std_error": "std_error", "lower": "lower", "upper": "upper", "risk": "risk"}
_OF_A_TEST = ("statistic", "p_value")


@dataclasses.dataclass(frozen=True, repr=False)
class FitResult(Viewed):
    """What `fit` found. `mle` is the pure fit, and `posterior` is the lifetime's if a Bayes method ran.

    `tests` has a likelihood-ratio test of each parameter that samples or causes share. `reading` is the note
    that says how the data were read.
    """

    maker = "fit"

    rows: list[dict[str, Any]]
    notes: list[str]
    mle: Fit
    posterior: Any
    sample: Any
    plan: Any
    level: float
    side: str = defaults.SIDE
    tests: list[dict[str, Any]] = dataclasses.field(default_factory=list)
    reading: str = ""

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
            spell_count(np.sum(x)) for x in (self.sample.failed, self.sample.failed + self.sample.censored)
        )
        held = "".join(
            f", {k} = {v:g} known" for k, v in self.mle.model.parameters.items() if k not in self.mle.free
        )
        value = "" if math.isnan(self.log_likelihood) else f"; log-likelihood {self.log_likelihood:.4f}"
        return f"{family_name(type(self.mle.model))}{held}: {failures} failures among {units} units{value}"

    def to_arviz(self) -> Any:
        """The posterior's draws and each slot's log-likelihood, of shape (chains, draws, slots), for ArviZ.

        A grid or weighted points give 4 × 1,000 draws. `loo` leaves out one slot at a time.

        >>> import jaxcens as jc
        >>> fit = jc.fit([1.0, 3.0], "exponential", priors={"rate": "gamma(1, 2)"}, estimators=["squared"])
        >>> fit.to_arviz().log_likelihood["time"].shape
        (4, 1000, 2)
        """
        from jaxcens.analyses.to_arviz import to_arviz

        return to_arviz(self.posterior, self.sample)

    @property
    def level_note(self) -> str:
        if all(math.isnan(row["lower"]) for row in self.rows):
            return ""
        what = "Intervals" if self.side == "both" else f"One-sided {self.side} bounds"
        levels = dict.fromkeys(x for row in self.rows if (x := row.get("level", self.level)) > 0)
        return f"{what} are at level {' and '.join(f'{level:g}' for level in levels)}."

    @property
    def parameter_rows(self) -> list[dict[str, Any]]:
        """The MLE, whatever the targets and the methods are."""
        fit = self.mle
        errors = standard_errors(fit)
        rows = []
        for name, value in fit.model.parameters.items():
            status = (
                str(Status(int((fit.statuses or {}).get(name, fit.status)))) if name in errors else "known"
            )
            numbers = {"estimate": float(value), "std_error": errors.get(name, math.nan)}
            missing = {} if status in ("ok", "known") else dict.fromkeys(numbers, math.nan)
            rows.append({"parameter": name, "status": status} | numbers | missing)
        return rows

    def view(self) -> View:
        is_a_test = [row["target"] == "test" and "p_value" in row for row in self.rows]
        tested = [
            {"test": row["method"]} | row | {"target": "", "method": ""}
            for row in itertools.compress(self.rows, is_a_test)
        ]
        estimated = [row for row, flag in zip(self.rows, is_a_test, strict=True) if not flag]
        grids = [grid_of(estimated, footnote=self.level_note)] if estimated else []
        if tested:
            grids.append(grid_of(tested, footnote="A small p_value is evidence against the hypothesis."))
        if self.tests:
            grids.append(grid_of(self.tests, {"chi_square": 3, "df": 0, "p_value": 4}, title=_TESTS_TITLE))
        return View([self.heading], grids, self.notes)


def report(
    request: Request, findings: Findings, sample: Samples, plan: CensoringPlan | None, notes: list[str]
) -> FitResult:
    analysis = request.analysis
    has_tests = any(method.result_type is PValues for method in analysis.methods)
    fields = _FIELDS | ({name: name for name in _OF_A_TEST} if has_tests else {})
    rows = [
        {"target": query.target.name, "method": query.method.name}
        | ({"prior": query.prior} if len(analysis.prior_labels) > 1 else {})
        | {"status": str(Status(int(result.status)))}
        | ({"level": query.level or math.nan} if analysis.levels else {})
        | {column: float(getattr(result, field, math.nan)) for column, field in fields.items()}
        for query, result in zip(analysis.queries, findings.results, strict=True)
    ]
    whole = (
        posterior
        for address, posterior in findings.of_stage(Stage.POSTERIOR).items()
        if address.model == analysis.models[0] and hasattr(posterior, "log_weight")
    )
    notes = [*notes, *explain(analysis, findings, sample, plan is not None), *request.notes]
    given = sample.as_given(), plan and plan.as_given()
    return FitResult(rows, notes, findings.fit, next(whole, None), *given, analysis.level, analysis.side)


def fit(
    data: Any,
    family: str | type[Family] | Mapping[str, Any],
    *,
    known: Mapping[str, float] | None = None,
    plan: AnyPlan | Mapping[str, Any] | None = None,
    priors: Mapping[str, Any] | None = None,
    targets: Sequence[TargetLike] | None = None,
    estimators: Sequence[Any] | None = None,
    intervals: Sequence[Any] | None = None,
    level: float | Sequence[float] = defaults.LEVEL,
    side: str = defaults.SIDE,
    resamples: int = defaults.RESAMPLES,
    engine: str = defaults.ENGINE,
    draws: int | None = None,
    warmup: int | None = None,
    seed: int = defaults.SEED,
    layout: Layout | None = None,
    by: str | None = None,
    cause_column: str | Sequence[str] | None = None,
    shared: Sequence[str] | None = None,
    stress: Mapping[str, str] | None = None,
    steps: Mapping[str, Any] | None = None,
    threshold: bool = False,
    plain: bool = False,
    tests: Sequence[Any] | None = None,
    cure: bool = False,
) -> FitResult:
    """Estimate each target by each method, in float64. `.summary` has a row for each pair.

    `data` is a file, a DataFrame, a `Sample` or a list of times. `plan` is a `Plan`, or a dict of the
    settings that the data do not show. `side` "lower" or "upper" makes each interval a one-sided
    bound. A list of levels gives each interval at each, and plots take the first.
    Bad input raises `InputError`. A result that does not exist gets a status and a line in `.notes`.

    `by` names the column of samples, and `cause_column` that of causes, or a 0/1 column for each cause.
    Each has its own parameters, but for those in `shared`. `stress` gives columns their laws, as
    {"volts": "power(20)"} or {"temp": "arrhenius(313 K)"}. `steps` gives a stress its history in place of
    a column, as {"volts": "30, 40 at 5"} or {"volts": "ramp(0, 4)"}. A `model` may stand as `family`.
    `threshold` shifts the family by a parameter that lies below the first failure.
    "weibull+weibull" is a `mixture`. With `cure`, a share `cured` never fails.
    `tests` such as "lr(shape=1)" or "ad" each add a row with a `statistic` and a `p_value`.
    `plain` has JAX compile all of the work, in place of our interpreter. It is slower.

    >>> import jaxcens as jc
    >>> result = jc.fit([1.0, 3.0], "exponential", plan={"removals": "1, 1"})
    >>> print(result.summary[["target", "method", "estimate", "upper"]].round(2))
      target    method  estimate  upper
    0   rate       mle      0.25    NaN
    1   rate  wald-log       NaN    1.0
    """
    with jax.enable_x64(True), plainly(plain):
        modelling = Modelling(by, cause_column, shared, stress, steps)
        families = find_families(family, modelling.has_labels(data), threshold, cure)
        test = modelling.read(data, plan, layout, families)
        family = modelling.model_for(families, test)
        held = checked_known(
            family, by_parameter(known or {}, family.domains, f"{family_name(family)} parameter")
        )
        check_if_custom(family)
        if test.plan is not None and not test.plan.runs:
            test = test._replace(plan=test.plan.prepared_for(family))
        subject = Subject(family, held, test.plan, test.sample)
        check_design(subject)
        measure = Measure(
            targets, estimators, intervals, level, side, resamples, engine, draws, warmup, tests
        )
        request = build_request(subject, {"": priors or {}}, measure)
        request.check_test(test.plan, test.sample)
        check_within_the_support(test, family, held)
        analysis, (*notes, reading) = request.analysis, test.notes
        if priors and not analysis.reads(Stage.POSTERIOR):
            notes.append(
                "The priors are not used, because no Bayes method is asked for. Add the estimator squared."
            )
        replayed = None
        if analysis.reads(Stage.RESAMPLES):
            for run in as_plans(plan).runs if isinstance(plan, AnyPlan) else ():
                check_is_as_named(run.plan.removals)
            replayed = replayable_plan(test, notes, analysis.targets).prepared_for(family).padded()
        key = seeded_key(checked_seed(seed))
        findings = analyse(analysis, key, padded_sample(test.sample), replayed, held)
        result = report(request, findings, test.sample, test.plan, notes)
        sharing = list(sharing_tests(result.mle, test.sample))
        return dataclasses.replace(
            result, notes=[*result.notes, *fallback_notes(), reading], tests=sharing, reading=reading
        )
