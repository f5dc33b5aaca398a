"""Ranking families on one data set, and testing how well each one fits."""

import dataclasses
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxcens import defaults
from jaxcens.analyses.explain import why_no_maximum
from jaxcens.analyses.explain_model import why_no_estimate
from jaxcens.analyses.findings import mle_of, padded_sample, standard_errors
from jaxcens.backend.execution.cores import available_cores
from jaxcens.backend.execution.routes import MULTISTART, call, is_small
from jaxcens.backend.execution.threads import on_threads
from jaxcens.backend.interpreter.entry import interpret
from jaxcens.backend.random_keys import seeded_key
from jaxcens.censoring.plans import AnyPlan
from jaxcens.censoring.protocol import CensoringPlan
from jaxcens.censoring.samples import AnySample, Samples, unusual_terms
from jaxcens.display import View, Viewed, grid_of
from jaxcens.errors import InputError, check_limit, unknown
from jaxcens.families.catalogue import FROM_ZERO
from jaxcens.families.family import Family
from jaxcens.files.layout import Layout
from jaxcens.files.life_test import LifeTest
from jaxcens.inference.goodness import cramer_von_mises, distances, goodness_of_fit
from jaxcens.inference.mle import maximum
from jaxcens.inference.results import Fit
from jaxcens.labels import covered_by
from jaxcens.lifetimes.model import families_in, structure_of
from jaxcens.lifetimes.structure import Structure
from jaxcens.methods.selection import information_criteria
from jaxcens.models.catalogue import models_in
from jaxcens.numerics.status import Status
from jaxcens.requests.data_check import NO_PLAN, check_within_the_support, replayable_plan
from jaxcens.requests.family_check import check_if_custom
from jaxcens.requests.models import Modelling, find_families, on_the_whole_line
from jaxcens.requests.names import listed
from jaxcens.requests.request import Subject, check_design, checked_seed
from jaxcens.words import plain

# Each compilation takes some hundreds of megabytes.
_MOST_THREADS = 4
_CRITERIA, _DISTANCES = ("aic", "aicc", "bic", "hqic"), ("ks", "ks_p", "ad", "ad_p", "cvm")
_DECIMALS = dict.fromkeys(("log_likelihood", *_CRITERIA), 2) | dict.fromkeys(_DISTANCES, 3)
_LEGEND = "Lower aicc and bic are better. A small ks_p or ad_p is evidence against the family."
# What may be asked for, and the columns that each adds.
_EXTRA = {"aic": ["aic"], "hqic": ["hqic"], "cvm": ["cvm"], "estimates": ["estimates", "std_errors"]}
_COLUMNS = ("family", "status", "parameters", "log_likelihood", *_CRITERIA, *_DISTANCES, "resamples")


@dataclasses.dataclass(frozen=True, repr=False)
class Comparison(Viewed):
    """`summary` has a row for each family, best first. `lifetimes` holds the fits that exist."""

    maker = "compare"

    summary: pd.DataFrame
    lifetimes: dict[str, Family]
    notes: list[str]
    sample: AnySample

    def view(self) -> View:
        shown = self.summary.drop(columns=["resamples", *_EXTRA["estimates"]], errors="ignore")
        grids = [grid_of(shown.to_dict("records"), _DECIMALS, footnote=_LEGEND)]
        if "estimates" in self.summary and self.lifetimes:
            rows = [
                {"family": row.family, "parameter": name, "estimate": x, "std_error": row.std_errors[name]}
                for row in self.summary.itertuples()
                for name, x in row.estimates.items()
            ]
            grids.append(grid_of(rows, title="Maximum likelihood estimates"))
        return View([], grids, self.notes)


class _Assessment(NamedTuple):
    """A family's row in the table. `fit` is None where there is no MLE, and then `remark` may say why."""

    row: dict[str, Any]
    fit: Fit | None = None
    remark: str | None = None


def _name_of(family: Any) -> str:
    """A model goes by its families, since the rest is the same for all that are compared."""
    return str(Structure(structure_of(family).families))


def _models(families: Sequence[Any], modelling: Modelling, test: LifeTest, notes: list[str]) -> Iterator[Any]:
    """Each family shares those of the named parameters that it has."""
    shared, used = listed(modelling.shared or ()), set()
    for family in families:
        if not shared:
            yield modelling.model_for(family, test)
            continue
        names = modelling._replace(shared=None).model_for(family, test).domains
        own = [name for name in shared if covered_by(name, names)]
        used.update(own)
        model = modelling._replace(shared=own).model_for(family, test)
        if not own:
            notes.append(f"{_name_of(model)} has none of the shared parameters.")
        yield model
    for name in shared:
        if name not in used:
            raise InputError(f"None of these families has a parameter {name} to share. Correct --shared.")


def _is_complete(test: LifeTest) -> bool:
    return not (np.any(test.sample.censored) or unusual_terms(test.sample))


def _columns(extra: Sequence[str]) -> list[str]:
    asked = [plain(str(name)) for name in listed(extra)]
    for name in set(asked) - _EXTRA.keys():
        raise unknown("extra column", name, _EXTRA)
    every = [*_COLUMNS, *_EXTRA["estimates"]]
    return [x for x in every if not any(x in own for name, own in _EXTRA.items() if name not in asked)]


def _fitted(family: type[Family], test: LifeTest, columns: list[str]) -> _Assessment:
    name, size = _name_of(family), len(family.domains)
    row: dict[str, Any] = {"family": name, "parameters": size, "estimates": {}, "std_errors": {}}
    try:
        check_within_the_support(test, family, {})
    except InputError as error:
        return _Assessment(row | {"status": str(Status.UNDEFINED)}, remark=str(error))
    sample, fit = padded_sample(test.sample), mle_of(family, test.sample, {})
    row["status"] = str(Status(int(fit.status)))
    if fit.status == Status.NO_FINITE_MLE and fit.statuses:
        return _Assessment(row, remark=f"{name}: {why_no_estimate(fit, sample)}")
    if fit.status == Status.NO_FINITE_MLE:
        return _Assessment(row, remark=f"{name} has no finite MLE: {why_no_maximum(fit, sample)}.")
    if fit.status != Status.OK:
        return _Assessment(row)
    row["log_likelihood"] = float(fit.log_likelihood)
    criteria = information_criteria(row["log_likelihood"], size, float(np.sum(sample.failed)), np)
    row |= {name: float(criteria[name]) for name in _CRITERIA if np.isfinite(criteria[name])}
    row["ks"], row["ad"] = interpret(distances, fit.model, sample)
    if "cvm" in columns and _is_complete(test):
        row["cvm"] = float(interpret(cramer_von_mises, fit.model, sample))
    row["estimates"] = {name: float(value) for name, value in fit.model.parameters.items()}
    row["std_errors"] = standard_errors(fit)
    return _Assessment(row, fit)


@functools.cache
def _p_values(resamples: int) -> Any:
    @jax.jit
    def p_values(key: jax.Array, fit: Fit, sample: Samples, plan: CensoringPlan) -> Any:
        others = [maximum(model, sample, {}) for model in models_in(type(fit.model), plan)[1:]]
        return goodness_of_fit(key, [fit, *others], sample, plan, resamples)

    return p_values


def _work(found: _Assessment, plan: CensoringPlan, resamples: int) -> int:
    uses_multistart = found.fit is not None and not all(
        x.one_peak for x in families_in(type(found.fit.model))
    )
    return resamples * plan.slots * (MULTISTART if uses_multistart else 1)


def _tested(
    found: _Assessment, test: LifeTest, plan: CensoringPlan, resamples: int, seed: int
) -> _Assessment:
    if found.fit is None:
        return found
    name, arguments = found.row["family"], (seeded_key(seed), found.fit, padded_sample(test.sample), plan)
    work = _work(found, plan, resamples)
    (ks_p, ad_p), used = call(_p_values(resamples), arguments, work, f"the p-values of {name}")
    remark = f"{name}: only {used} of {resamples} resamples had an MLE." if used < resamples else None
    return _Assessment(found.row | {"ks_p": ks_p, "ad_p": ad_p, "resamples": int(used)}, found.fit, remark)


def _for_each(step: Callable[[Any], _Assessment], items: Sequence[Any], compiles: bool) -> list[_Assessment]:
    """Compiling runs well on a few threads. Interpreting holds the interpreter's lock, and is quicker on
    one."""

    def precisely(item: Any, _: Any) -> _Assessment:
        with jax.enable_x64(True):
            return step(item)

    return list(
        on_threads(precisely, items, [None], min(available_cores(), _MOST_THREADS) if compiles else 1)
    )


def _numbered(found: list[_Assessment]) -> Iterator[_Assessment]:
    """Models of one family may differ only in what they share."""
    names = [each.row["family"] for each in found]
    for index, (name, each) in enumerate(zip(names, found, strict=True)):
        earlier = names[:index].count(name)
        yield each._replace(row=each.row | {"family": f"{name} #{earlier + 1}"}) if earlier else each


def _ranked(found: list[_Assessment], notes: list[str], test: LifeTest, columns: list[str]) -> Comparison:
    summary = pd.DataFrame([each.row for each in found], columns=columns)
    summary = summary.sort_values(["aicc", "bic"], kind="stable")
    fits = {found[index].row["family"]: found[index].fit for index in summary.index}
    lifetimes = {name: jax.tree.map(float, fit.model) for name, fit in fits.items() if fit is not None}
    *read, reading = test.notes
    remarks = [each.remark for each in found if each.remark]
    return Comparison(
        summary.reset_index(drop=True), lifetimes, [*read, *notes, *remarks, reading], test.sample.as_given()
    )


def compare(
    data: Any,
    families: Sequence[str | type[Family]] | None = None,
    *,
    plan: AnyPlan | Mapping[str, Any] | None = None,
    resamples: int = defaults.RESAMPLES_OF_A_P_VALUE,
    seed: int = defaults.SEED,
    layout: Layout | None = None,
    on_ranking: Callable[[Comparison], None] | None = None,
    by: str | None = None,
    cause_column: str | Sequence[str] | None = None,
    shared: Sequence[str] | None = None,
    stress: Mapping[str, str] | None = None,
    steps: Mapping[str, Any] | None = None,
    threshold: bool = False,
    cure: bool = False,
    extra: Sequence[str] = (),
) -> Comparison:
    """Fit each family (by default the built-ins that start at zero), and rank them by AICc, then BIC.

    With k parameters and d failures, AICc = −2ℓ + 2k·d/(d − k − 1) and BIC = −2ℓ + k·log d. The
    p-values of the Kolmogorov-Smirnov and Anderson-Darling distances come from replaying the plan
    and refitting; `resamples=0` skips them. `.summary` has one row for each family. `on_ranking` is
    called with the ranking while the p-values are still to come. `by` to `cure` are as in `fit`.

    `extra` adds columns: "aic" is −2ℓ + 2k, "hqic" is −2ℓ + 2k·log log d, and "cvm" is Cramér and von Mises's
    W² = n·∫ (F̂ − F)² dF, for complete data. "estimates" adds `estimates` and `std_errors`, each a dict.

    >>> import jaxcens as jc
    >>> times = [7.0, 8.0, 9.0, 10.0, 11.0, 12.0, 14.0]
    >>> jc.compare(times, ["exponential", "rayleigh"], resamples=0).summary.family.tolist()
    ['rayleigh', 'exponential']
    """
    if not (isinstance(resamples, int) and resamples >= 0):
        raise InputError(f"resamples must be a whole number, 0 or more, not {resamples!r}.")
    check_limit("resamples", resamples)
    checked_seed(seed)
    columns = _columns(extra or ())
    modelling, notes = Modelling(by, cause_column, shared, stress, steps), list[str]()
    asked = [
        find_families(each, modelling.has_labels(data), threshold, cure)
        for each in listed(families or FROM_ZERO)
    ]
    with jax.enable_x64(True):
        test = modelling.read(data, plan, layout, max(asked, key=on_the_whole_line))
        chosen = list(dict.fromkeys(_models(asked, modelling, test, notes)))
        for family in chosen:
            check_if_custom(family)
            check_design(Subject(family, (), None, test.sample))
    if "cvm" in columns and not _is_complete(test):
        notes.append(
            "cvm needs complete data, so it is left empty. Use ks and ad, which allow for censoring."
        )
    replayed = None
    if resamples and test.plan is None:
        notes.append(f"{NO_PLAN} So there are no p-values.")
    elif resamples and np.any(test.sample.failed):
        replayed = replayable_plan(test, notes).prepared_for(chosen[0]).padded()
    failed = test.sample.failed
    is_tied = np.any(failed > 1) or np.any(np.diff(test.sample.time[failed > 0]) == 0)
    if is_tied and test.plan is not None and not unusual_terms(test.sample):
        notes.append(
            "The data have tied times and resamples do not, so the p-values are too small if the "
            "rounding is coarse."
        )
    found = _for_each(
        functools.partial(_fitted, test=test, columns=columns),
        chosen,
        not is_small(MULTISTART * len(test.sample.time)),
    )
    found = list(_numbered(found))
    if replayed is not None:
        if on_ranking is not None:
            on_ranking(_ranked(found, notes, test, columns))
        compiles = not all(is_small(_work(each, replayed, resamples)) for each in found)
        found = _for_each(lambda each: _tested(each, test, replayed, resamples, seed), found, compiles)
    return _ranked(found, notes, test, columns)
