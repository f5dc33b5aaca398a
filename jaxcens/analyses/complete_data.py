"""A complete data set, and the samples that plans would have made of it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcens.backend.execution.routes import call
from jaxcens.backend.random_keys import seeded_key
from jaxcens.censoring.complete import censored, check_fits
from jaxcens.censoring.plan import EVERY_SETTING, Plan, check_positive_times, whole
from jaxcens.censoring.samples import as_samples, unusual_terms, without_padding
from jaxcens.errors import InputError, at_place, check_limit, unknown
from jaxcens.files.clocks import NEARLY_ZERO
from jaxcens.files.layout import Layout
from jaxcens.requests.models import Modelling, on_the_whole_line
from jaxcens.requests.request import checked_seed

PlanLike = Plan | Mapping[str, Any]


class Censored(NamedTuple):
    """`samples` has one for each of the `plans`. `notes` say how the data were read."""

    times: np.ndarray
    plans: list[Plan]
    samples: list[Any]
    notes: list[str]


def _lifetimes(data: Any, layout: Layout | None, family: Any) -> tuple[np.ndarray, list[str]]:
    test = Modelling().read(data, None, layout, family)
    sample = test.sample
    if np.any(sample.censored) or np.any(sample.failed % 1) or unusual_terms(sample):
        raise InputError(
            "A plan can be run only on complete data, with every unit's exact lifetime. "
            "These have censored units, intervals, entries or weights. Use fit on them."
        )
    if len(sample.labels) > 1 or sample.causes or sample.stress:
        raise InputError("A plan is run on one sample, without causes or stress. Choose rows with --where.")
    check_limit("groups followed one by one", sample.failed.sum())
    times = np.where(sample.time == NEARLY_ZERO, 0.0, sample.time)
    return np.repeat(times, sample.failed.astype(int)), test.notes


def _plan_for(given: PlanLike, units: int) -> Plan:
    """The data give n."""
    if isinstance(given, Plan):
        return given
    if not isinstance(given, Mapping):
        raise InputError(f"Give a jc.Plan or its settings, such as {{'m': 10}}, not {str(given)[:60]}.")
    for name in given.keys() - EVERY_SETTING:
        raise unknown("plan setting", name, EVERY_SETTING)
    size = whole("group_size", given.get("group_size", 1), 1)
    if units % size:
        raise InputError(f"{units} units do not make groups of {size}. Choose a size that divides them.")
    if given.get("n", units // size) * size != units:
        raise InputError(f"n = {given['n']:g}, but the data give n = {units // size}. Omit n.")
    try:
        return Plan(**{**given, "n": units // size})
    except InputError as error:
        raise InputError(str(error).replace(", or omit n.", ": the data give n.")) from None


def censored_data(
    data: Any, plans: Sequence[PlanLike] | PlanLike, seed: int, layout: Layout | None, family: Any
) -> Censored:
    """All plans take the same random numbers, so those with one group size have the same groups."""
    plans = plans if isinstance(plans, list | tuple) else [plans]  # type: ignore[list-item]
    if not plans:
        raise InputError("Give a plan to run, such as --m 10 --removals first.")
    with jax.enable_x64(True):
        key, (times, notes) = seeded_key(checked_seed(seed)), _lifetimes(data, layout, family)
        found = Censored(times, [], [], notes)
        for number, given in enumerate(plans, 1):
            with at_place(f"plan {number}" if len(plans) > 1 else ""):
                check_fits(times, plan := _plan_for(given, len(times)))
                if not on_the_whole_line(family):
                    check_positive_times(plan)
            # The plan is one long loop over the units, which costs the interpreter as much as a wide array.
            sample = call(censored, (key, times, plan), len(times) ** 2, "the plan")
            found.plans.append(plan)
            found.samples.append(jax.device_get(without_padding(as_samples(sample)).as_given()))
        return found
