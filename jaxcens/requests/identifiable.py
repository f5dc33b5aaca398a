"""Whether the levels of stress that a test meets can tell each slope from the other parameters."""

import itertools
from collections.abc import Container, Mapping, Sequence
from typing import Any

import numpy as np

from jaxcens.censoring.protocol import CensoringPlan
from jaxcens.censoring.samples import Samples
from jaxcens.censoring.steps import Steps, has_ramps
from jaxcens.errors import InputError
from jaxcens.families.catalogue import family_name
from jaxcens.families.time_scale import absorbs_a_power_of_time
from jaxcens.lifetimes.structure import Component, Structure
from jaxcens.models.boundary import scale_of

_TOLERANCE = 1e-9
_ALONG_A_RAMP = (0.25, 0.5, 1.0)

# For each sample, its levels as rows, with a column for each stress.
Levels = Mapping[str, np.ndarray]
# Each sample's label, with its steps.
Histories = Sequence[tuple[str, Steps]]


def _met(structure: Structure, steps: Steps, end: Any) -> np.ndarray:
    rows = []
    # A ramp passes through every level, and a few of them stand for the rest.
    shares = _ALONG_A_RAMP if has_ramps(steps) else [1.0]
    for step, share in itertools.product(steps, shares):
        time = share * np.where(np.isfinite(end), end, 1)
        is_reached, *levels = np.broadcast_arrays(
            np.atleast_1d(step.start < end),
            *(step.level_at(stress.name, time) for stress in structure.stresses),
        )
        rows.append(np.column_stack(levels)[is_reached])
    return np.concatenate(rows)


def levels_in_data(structure: Structure, samples: Samples) -> Levels:
    parts = {label: samples.part(label) for label in samples.labels}
    return {label: _met(structure, part.steps, part.sample.time) for label, part in parts.items()}


def histories_in(samples: Samples) -> Histories:
    return [(label, samples.part(label).steps) for label in samples.labels]


def levels_in_plan(structure: Structure, plan: CensoringPlan) -> Levels:
    found: dict[str, list[np.ndarray]] = {}
    for run in plan.runs:
        end = np.inf if run.plan.min_failures else run.plan.stop_at
        for batch in run.batches:
            found.setdefault(batch.label, []).append(_met(structure, batch.steps, end))
    return {label: np.concatenate(rows) for label, rows in found.items()}


def _intercept(component: Component, known: Container[str]) -> tuple[str, ...]:
    """The free parameters that could pose as a change of its time scale."""
    scale = scale_of(component)
    return tuple(name for name in ([scale] if scale else component.own) if name not in known)


def _design(structure: Structure, known: Container[str], levels: Levels) -> dict[Any, np.ndarray]:
    """The columns of a regression in log time: intercepts under tuples, then slopes under their names."""
    blocks = []
    for component in structure.components:
        rows = levels[component.sample] if component.sample else np.concatenate(list(levels.values()))
        rows = np.unique(rows, axis=0)
        own: dict[Any, np.ndarray] = {_intercept(component, known): np.ones(len(rows))}
        for name, stress, column in zip(component.slopes, structure.stresses, rows.T, strict=True):
            own[name] = stress.excess(column, np)
        blocks.append((len(rows), own))
    keys = dict.fromkeys(key for _, own in blocks for key in own if key and key not in known)
    return {
        key: np.concatenate([own.get(key, np.zeros(size)) for size, own in blocks])
        for key in sorted(keys, key=lambda key: isinstance(key, str))
    }


def unidentified(structure: Structure, known: Container[str], levels: Levels) -> str | None:
    """The first slope that the parameters before it can stand in for."""
    design = _design(structure, known, levels)
    if not design:
        return None
    matrix = np.column_stack(list(design.values()))
    left = np.zeros(len(design))
    left[: min(matrix.shape)] = np.abs(np.diagonal(np.linalg.qr(matrix, "r")))
    lost = left <= _TOLERANCE * np.linalg.norm(matrix, axis=0)
    return next(
        (key for key, is_lost in zip(design, lost, strict=True) if is_lost and isinstance(key, str)), None
    )


def check_identifiable(structure: Structure, known: Container[str], levels: Levels) -> None:
    if (slope := unidentified(structure, known, levels)) is None:
        return
    users = [component for component in structure.components if slope in component.slopes]
    axis = users[0].slopes.index(slope)
    name = structure.stresses[axis].name
    counts = {label: len(np.unique(rows[:, axis])) for label, rows in levels.items()}
    if len(np.unique(np.concatenate(list(levels.values()))[:, axis])) == 1:
        problem = f"the units meet only one level of {name}. Test at a second level, or hold {slope} known"
    elif structure.samples and all(counts[component.sample] == 1 for component in users):
        problem = (
            f"a sample with its own time scale meets only one level of {name}. "
            "Share the scale and the slope among the samples, or do not tell the samples apart"
        )
    else:
        problem = f"{name} changes in step with the other stresses. Leave one out, or hold its slope known"
    raise InputError(f"{slope} cannot be estimated: {problem}.")


def lost_on_a_ramp(structure: Structure, known: Container[str], histories: Histories) -> Component | None:
    """Under the power law, a ramp from zero only raises time to a power, as a Weibull's shape does. The slope
    then shows only where one time scale meets two rates."""
    stress, *others = structure.stresses
    if others or stress.law != "power" or any(x.slopes[0] in known for x in structure.components):
        return None
    if not all(len(x) == 1 and x[0].rates and not np.any(x[0].levels[stress.name]) for _, x in histories):
        return None
    rates: dict[tuple[str, ...], list[float]] = {}
    for component, (label, steps) in itertools.product(structure.components, histories):
        if component.sample in ("", label):
            rates.setdefault(_intercept(component, known), []).extend(np.ravel(steps[0].rates[stress.name]))
    for component in structure.components:
        intercept = _intercept(component, known)
        free = tuple(name for name in component.family.domains if component.name_for(name) not in known)
        if intercept and len(set(rates[intercept])) == 1 and absorbs_a_power_of_time(component.family, free):
            return component
    return None


def check_ramps(structure: Structure, known: Container[str], histories: Histories) -> None:
    if component := lost_on_a_ramp(structure, known, histories):
        raise InputError(
            f"{component.slopes[0]} cannot be estimated: on one ramp from zero, the parameters of "
            f"{family_name(component.family)} can stand in for it. Test at a second rate and share the "
            "scale, or hold the slope or the shape known."
        )
