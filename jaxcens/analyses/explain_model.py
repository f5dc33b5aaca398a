"""Which sample, cause, level or step leaves a model without some of its estimates."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxcens.censoring.samples import Samples, failures_from
from jaxcens.inference.results import Fit
from jaxcens.lifetimes.structure import Component, Structure
from jaxcens.numerics.status import Status

_LEVELS_SHOWN = 4


def _named(component: Component) -> str:
    labels = {"cause": component.cause, "sample": component.sample}
    return " in ".join(f"the {kind} {label}" for kind, label in labels.items() if label)


def _barren_levels(structure: Structure, component: Component, samples: Samples) -> Iterator[str]:
    """The levels that units met and at which none failed, where all failed at one."""
    part, failed = (
        samples.part(component.sample),
        failures_from(samples, component.sample, component.cause) > 0,
    )
    reached = np.array([np.asarray(step.start) < part.sample.time for step in part.steps])
    for stress in (stress for stress in structure.stresses if stress.name not in part.steps[0].rates):
        levels = np.array([step.levels[stress.name] for step in part.steps])
        at_failure = np.unique(levels[np.maximum(reached.sum(0) - 1, 0), np.arange(len(failed))][failed])
        barren = np.setdiff1d(levels[reached], at_failure)
        if len(at_failure) == 1 and len(barren):
            listed = ", ".join(f"{level:g}" for level in barren[:_LEVELS_SHOWN]) + (
                ", …" if len(barren) > _LEVELS_SHOWN else ""
            )
            where = "in the step" if len(part.steps) > 1 else "at the level"
            who = _named(component) or "the test"
            yield f"{who} has no failures {where}{'s' if len(barren) > 1 else ''} {stress.name} = {listed}"


def why_no_estimate(fit: Fit, samples: Any) -> str:
    structure, statuses = fit.model.structure, fit.statuses or {}
    missing = [name for name in fit.free if statuses[name] == Status.NO_FINITE_MLE]
    reasons = []
    for component in (
        component for component in structure.components if not set(missing).isdisjoint(component.names)
    ):
        if not failures_from(samples, component.sample, component.cause).any():
            reasons.append(f"{_named(component)} has no failures")
        elif structure.stresses:
            reasons += _barren_levels(structure, component, samples)
    reason = (
        "; ".join(reasons) or "the likelihood keeps rising, or stays flat, as a parameter runs to an edge"
    )
    stands = " Results that do not depend on that still stand." if len(missing) < len(fit.free) else ""
    return (
        f"There is no finite MLE of {', '.join(missing)}: {reason}.{stands} "
        "Share a parameter or hold it known, or use a Bayes estimator with proper priors."
    )
