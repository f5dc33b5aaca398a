"""Ranking families on one data set, and testing how well each one fits."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxcens import defaults
from jaxcens.analyses.explain import why_no_maximum
from jaxcens.analyses.outcome import analyse, padded_sample
from jaxcens.censoring.plan import Plan, padded
from jaxcens.censoring.sample import Sample
from jaxcens.errors import InputError, check_limit
from jaxcens.families.catalogue import BUILT_IN, family_name
from jaxcens.families.family import Family
from jaxcens.files.layout import Layout
from jaxcens.files.life_test import LifeTest, read_life_test
from jaxcens.inference.goodness import distances, goodness_of_fit
from jaxcens.inference.mle import maximum
from jaxcens.models.catalogue import models_in
from jaxcens.numerics.random import seeded_key
from jaxcens.numerics.status import Status
from jaxcens.requests.data_check import check_zero_failure, replayable_plan
from jaxcens.requests.family_check import check_if_custom
from jaxcens.requests.family_source import find_family
from jaxcens.requests.names import listed
from jaxcens.requests.request import Measure, Subject, build_request, checked_seed

_COLUMNS = [
    "family",
    "status",
    "parameters",
    "log_likelihood",
    "aicc",
    "bic",
    "ks",
    "ks_p",
    "ad",
    "ad_p",
    "resamples",
]


@dataclasses.dataclass(frozen=True, repr=False)
class Comparison:
    """`summary` has a row for each family, best first. `lifetimes` holds the fits that exist."""

    summary: pd.DataFrame
    lifetimes: dict[str, Family]
    notes: list[str]
    sample: Sample

    def __repr__(self) -> str:
        return "\n".join([self.summary.to_string(index=False, na_rep=""), *self.notes])


def _assess(
    family: type[Family], test: LifeTest, plan: Plan | None, resamples: int, seed: int
) -> tuple[dict[str, Any], Any, str | None]:
    name, size = family_name(family), len(family.domains)
    row: dict[str, Any] = {"family": name, "parameters": size}
    with jax.enable_x64(True):
        try:
            check_zero_failure(test, family, {})
        except InputError as error:
            return row | {"status": str(Status.UNDEFINED)}, None, str(error)
        key, sample = seeded_key(seed), padded_sample(test.sample)
        request = build_request(Subject(family, (), None, test.sample), {}, Measure(intervals=()))
        fit = analyse(request.analysis, key, sample, None, {}).fit
        row["status"] = str(Status(int(fit.status)))
        if fit.status != Status.OK:
            unbounded = fit.status == Status.NO_FINITE_MLE
            return (
                row,
                None,
                f"{name} has no finite MLE: {why_no_maximum(fit, sample)}." if unbounded else None,
            )
        failures, deviance = float(np.sum(sample.failed)), -2 * float(fit.log_likelihood)
        row["log_likelihood"], row["bic"] = -deviance / 2, deviance + size * math.log(failures)
        if failures > size + 1:
            row["aicc"] = deviance + 2 * size * failures / (failures - size - 1)
        if plan is None:
            row["ks"], row["ad"] = np.asarray(jax.jit(distances)(fit.model, sample))
        else:
            fits = [fit, *(maximum(model, sample, {}) for model in models_in(family, plan)[1:])]
            (row["ks"], row["ad"]), (row["ks_p"], row["ad_p"]), used = jax.device_get(
                goodness_of_fit(key, fits, sample, plan, resamples)
            )
            row["resamples"] = int(used)
    short = row.get("resamples", resamples) < resamples
    return (
        row,
        jax.tree.map(float, fit.model),
        f"{name}: only {row['resamples']} of {resamples} resamples had an MLE." if short else None,
    )


def compare(
    data: Any,
    families: Sequence[str | type[Family]] | None = None,
    *,
    plan: Plan | Mapping[str, Any] | None = None,
    resamples: int = defaults.RESAMPLES_OF_A_P_VALUE,
    seed: int = defaults.SEED,
    layout: Layout | None = None,
) -> Comparison:
    """Fit each family (by default every built-in), and rank them by AICc, then BIC.

    With k parameters and d failures, AICc = −2ℓ + 2k·d/(d − k − 1) and BIC = −2ℓ + k·log d. The
    p-values of the Kolmogorov-Smirnov and Anderson-Darling distances come from replaying the plan
    and refitting; `resamples=0` skips them. `.summary` has one row for each family.

    >>> import jaxcens as jc
    >>> times = [7.0, 8.0, 9.0, 10.0, 11.0, 12.0, 14.0]
    >>> jc.compare(times, ["exponential", "rayleigh"], resamples=0).summary.family.tolist()
    ['rayleigh', 'exponential']
    """
    if not (isinstance(resamples, int) and resamples >= 0):
        raise InputError(f"resamples must be a whole number, 0 or more, not {resamples!r}.")
    check_limit("resamples", resamples)
    checked_seed(seed)
    chosen = list(dict.fromkeys(map(find_family, listed(families or BUILT_IN))))
    for family in chosen:
        check_if_custom(family)
    test = read_life_test(data, plan, layout)
    (*notes, reading), replayed = test.notes, None
    if resamples and np.any(test.sample.failed):
        replayed = padded(replayable_plan(test, notes))
    if np.any(test.sample.failed > 1) or np.any(np.diff(test.sample.time) == 0):
        notes.append(
            "The data have tied times and resamples do not, so the p-values are too small if the "
            "rounding is coarse."
        )
    # Nearly all the time goes into compiling, which runs well on a few threads.
    with ThreadPoolExecutor(4) as pool:
        rows, lifetimes, remarks = zip(
            *pool.map(lambda f: _assess(f, test, replayed, resamples, seed), chosen), strict=True
        )
    summary = pd.DataFrame(rows, columns=_COLUMNS).sort_values(["aicc", "bic"], kind="stable")
    ranked = {rows[i]["family"]: lifetimes[i] for i in summary.index if lifetimes[i] is not None}
    return Comparison(
        summary.reset_index(drop=True), ranked, [*notes, *filter(None, remarks), reading], test.sample
    )
