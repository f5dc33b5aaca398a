"""A paper's real-data section: a complete data set under several plans, with the fits side by side."""

import dataclasses
import inspect
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxcens import defaults
from jaxcens.analyses.complete_data import PlanLike, censored_data
from jaxcens.analyses.fit import FitResult, fit
from jaxcens.analyses.judge import Precision
from jaxcens.censoring.plan import Plan, describe
from jaxcens.digits import significant
from jaxcens.display import Grid, View, Viewed, grid_of
from jaxcens.errors import InputError, at_place, unknown
from jaxcens.families.catalogue import family_name
from jaxcens.files.layout import Layout
from jaxcens.inference.target_words import TargetLike
from jaxcens.lifetimes.identity import example
from jaxcens.requests.data_check import REPLAYED
from jaxcens.requests.models import find_families
from jaxcens.requests.request import Measure
from jaxcens.words import plain

COMPLETE = "complete"
_SLOTS_IN_A_LINE, _MOST_SLOTS_SHOWN = 8, 200
_DIGITS = 4
_OF_A_FIT = [
    name
    for name in inspect.signature(fit).parameters
    if name in ("known", "priors", "plain", *Measure._fields)
]
_OWN_PLAN = "The resamples of each sample replay its own plan."
_OF_THE_COVARIANCE = {"d": "determinant", "a": "trace"}
_RANKING_LEGEND = (
    "determinant and trace are those of the inverse of the observed information, and lower is better. "
    "information is its own trace, and higher is better. These describe one random draw of the removals."
)


def _sample_rows(name: str, sample: Any, group_size: Any) -> Iterator[list[str]]:
    leaving = (sample.failed + sample.censored) / group_size
    lines = {"time": sample.time, "failed": sample.failed, "removed": leaving - sample.failed}
    if np.all(sample.failed == 1):
        del lines["failed"]
    for start in range(0, min(len(sample.time), _MOST_SLOTS_SHOWN), _SLOTS_IN_A_LINE):
        for what, values in lines.items():
            texts = [significant(float(x), 6) for x in values[start : start + _SLOTS_IN_A_LINE]]
            yield [name if (start, what) == (0, "time") else "", what, *texts]


def _in_one_cell(row: dict[str, Any]) -> str:
    estimate, error, lower, upper, p_value = (
        significant(row.get(name, math.nan), _DIGITS)
        for name in ("estimate", "std_error", "lower", "upper", "p_value")
    )
    if row["status"] != "ok":
        return row["status"]
    return p_value or (f"({lower}, {upper})" if lower else f"{estimate} ({error})" if error else estimate)


@dataclasses.dataclass(frozen=True, repr=False)
class PlanComparison(Viewed):
    """`plans`, `samples` and `fits` are in the order given. `complete` is the fit of all the data."""

    maker = "compare_plans"

    plans: list[Plan]
    samples: list[Any]
    fits: list[FitResult]
    complete: FitResult | None
    ranking: pd.DataFrame
    criterion: str
    heading: str
    notes: list[str]

    @property
    def rows(self) -> list[dict[str, Any]]:
        named = [(COMPLETE, self.complete), *((str(i), each) for i, each in enumerate(self.fits, 1))]
        return [{"plan": name} | row for name, each in named if each is not None for row in each.rows]

    @property
    def summary(self) -> pd.DataFrame:
        return pd.DataFrame(self.rows)

    @property
    def status(self) -> str:
        return next((row["status"] for row in self.rows if row["status"] != "ok"), "ok")

    def _samples_grid(self) -> Grid:
        rows = [
            row
            for number, (plan, sample) in enumerate(zip(self.plans, self.samples, strict=True), 1)
            for row in _sample_rows(str(number), sample, plan.group_size)
        ]
        width, is_cut = max(map(len, rows)), any(len(x.time) > _MOST_SLOTS_SHOWN for x in self.samples)
        return Grid(
            ["plan", *[""] * (width - 1)],
            [row + [""] * (width - len(row)) for row in rows],
            2,
            "The censored samples",
            f"Only the first {_MOST_SLOTS_SHOWN} times of a sample are shown." if is_cut else "",
        )

    def _results_grid(self) -> Grid:
        cells: dict[tuple[str, str], dict[str, str]] = {}
        for row in self.rows:
            level = f" {100 * row['level']:g}%" if row.get("level", 0) > 0 else ""
            cells.setdefault((row["target"], row["plan"]), {})[row["method"] + level] = _in_one_cell(row)
        methods = list(dict.fromkeys(itertools.chain(*cells.values())))
        rows = [
            [target, plan, *(own.get(method, "") for method in methods)]
            for wanted in dict.fromkeys(target for target, _ in cells)
            for (target, plan), own in cells.items()
            if target == wanted
        ]
        footnote = f"An estimate has its standard error in brackets. {self.fits[0].level_note}".strip()
        return Grid(["target", "plan", *methods], rows, 2, "Estimates and intervals", footnote)

    def view(self) -> View:
        plans = [f"Plan {number}: {describe(plan)}." for number, plan in enumerate(self.plans, 1)]
        title = f"The plans, ranked by {self.criterion}"
        ranking = grid_of(self.ranking.to_dict("records"), title=title, footnote=_RANKING_LEGEND)
        return View([self.heading, *plans], [self._samples_grid(), self._results_grid(), ranking], self.notes)


def _observed(sample: Any, result: FitResult, criterion: TargetLike, column: str) -> dict[str, float]:
    """What the observed information at this sample's own MLE says."""
    seen = {"failures": float(np.sum(sample.failed)), "duration": float(np.max(sample.time))}
    covariance = np.asarray(result.mle.covariance)
    if not np.isfinite(covariance).all():
        return seen
    information = np.linalg.inv(covariance)
    seen |= {"determinant": float(np.linalg.det(covariance)), "trace": float(np.trace(covariance))}
    seen["information"] = float(np.trace(information))
    if column not in seen:
        try:
            precision = Precision(result.lifetime, result.mle.free, criterion)
            seen[column] = precision.variance(information[None]).item()
        except InputError:
            # The target is infinite at this fit.
            seen[column] = math.nan
    return seen


def _ranking(
    samples: Sequence[Any], fits: Sequence[FitResult], criterion: TargetLike, column: str
) -> pd.DataFrame:
    columns = dict.fromkeys(["plan", "failures", "duration", "determinant", "trace", "information", column])
    rows = [
        {"plan": str(i)} | _observed(*pair, criterion, column)
        for i, pair in enumerate(zip(samples, fits, strict=True), 1)
    ]
    ranking = pd.DataFrame(rows, columns=list(columns))
    ranking.insert(1, "rank", ranking[column].rank(method="min"))
    return ranking.sort_values("rank", kind="stable", ignore_index=True)


def _notes(named: dict[str, FitResult]) -> Iterator[str]:
    """A note that several fits have is given once."""
    holders: dict[str, list[str]] = {}
    for name, each in named.items():
        for note in (note for note in each.notes if note != each.reading):
            note = _OWN_PLAN if note.startswith(REPLAYED) else note
            holders.setdefault(note, []).append(name)
    for note, names in holders.items():
        yield note if len(names) == len(named) else f"{', '.join(names).capitalize()}: {note}"


def compare_plans(
    data: Any,
    family: Any,
    plans: Sequence[PlanLike],
    *,
    criterion: TargetLike = "D",
    seed: int = defaults.SEED,
    layout: Layout | None = None,
    threshold: bool = False,
    cure: bool = False,
    **options: Any,
) -> PlanComparison:
    """Run each plan on a complete data set, fit each censored sample, and rank the plans.

    A plan is a `Plan`, or a dict of its settings without n. Its sample is that of `censor` with the key of
    `seed`. `options` are those of `fit`, such as `targets`, `estimators`, `intervals` and `priors`.

    With V the inverse of a sample's observed information, the `criterion` is "D" for det V, "A" for its
    trace, or a target g for ∇gᵀ V ∇g. `.ranking` has a row for each plan, best first. `.summary` has the
    rows of each fit, and of the complete data's. `.samples` and `.fits` follow the plans.

    >>> import jaxcens as jc
    >>> times = [0.4, 0.9, 1.3, 1.8, 2.2, 2.9, 3.7, 4.4]
    >>> found = jc.compare_plans(times, "exponential", [{"m": 3}, {"m": 6}])
    >>> found.ranking.plan.tolist(), found.samples[0].time.tolist()
    (['2', '1'], [0.4, 0.9, 1.3])
    """
    for name in options.keys() - _OF_A_FIT:
        raise unknown("argument", name, _OF_A_FIT)
    with jax.enable_x64(True):
        family = find_families(family, False, threshold, cure)
        word = plain(criterion).removesuffix("-optimal") if isinstance(criterion, str) else ""
        column = _OF_THE_COVARIANCE.get(word, "variance")
        made = censored_data(data, plans, seed, layout, family)
        named, notes = dict[str, FitResult](), list[str]()
        for number, (plan, sample) in enumerate(zip(made.plans, made.samples, strict=True), 1):
            with at_place(f"plan {number}"):
                named[f"plan {number}"] = fit(sample, family, plan=plan, seed=seed, **options)
        fits = list(named.values())
        name = column if column != "variance" else _criterion_name(fits, criterion)
        try:
            named["the complete data"] = fit(made.times.tolist(), family, seed=seed, **options)
        except InputError as error:
            notes.append(f"The complete data are not fitted: {error}")
        ranking = _ranking(made.samples, fits, criterion, column)
    if unranked := ranking.plan[ranking["rank"].isna()].tolist():
        notes.append(f"No rank for plan {', '.join(unranked)}: its fit gives no finite variance.")
    return PlanComparison(
        made.plans,
        made.samples,
        fits,
        named.get("the complete data"),
        ranking,
        f"the {name}",
        f"{family_name(family)}: {len(made.times)} lifetimes under each plan; seed {seed}",
        [*notes, *_notes(named), *made.notes],
    )


def _criterion_name(fits: Sequence[FitResult], criterion: TargetLike) -> str:
    """It refuses a target that has no variance at any fit."""
    lifetimes = [each.lifetime for each in fits if each.mle.status == 0] or [example(type(fits[0].mle.model))]
    for lifetime in lifetimes:
        try:
            return Precision(lifetime, fits[0].mle.free, criterion).name
        except InputError as error:
            refusal = error
    raise InputError(f"criterion: {refusal}")
