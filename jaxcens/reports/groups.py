"""The parts of a test that a plot tells apart: its samples, and its levels of stress if they are few."""

from typing import NamedTuple

import jax
import numpy as np

from jaxcens.backend.interpreter.entry import interpret
from jaxcens.censoring.plans import describe_stress
from jaxcens.censoring.sample import Sample
from jaxcens.censoring.samples import AnySample, Columns, as_samples
from jaxcens.censoring.steps import Steps
from jaxcens.inference.nonparametric import turnbull

_MOST_HISTORIES = 64


class Group(NamedTuple):
    """`columns` are in order of time."""

    name: str
    label: str
    columns: Columns

    @property
    def sample(self) -> Sample:
        return self.columns.sample

    @property
    def first_entry(self) -> float:
        """The data's own estimate is of those who reached this age."""
        return 0.0 if self.columns.entry is None else float(self.columns.entry.min())

    def after_entry(self, times: np.ndarray) -> np.ndarray:
        return times[times > self.first_entry] if self.first_entry else times

    def histories(self) -> tuple[Steps, np.ndarray]:
        """Typical histories of stress, with arrays of shape (histories, 1), and each one's share of units."""
        if not self.columns.steps:
            return (), np.ones(1)
        leaves, structure = jax.tree.flatten(self.columns.steps)
        rows, indices = np.unique(np.column_stack(leaves), axis=0, return_inverse=True)
        shares = np.bincount(indices.ravel(), self.sample.failed + self.sample.censored)
        if len(rows) > _MOST_HISTORIES:
            evenly = (np.arange(_MOST_HISTORIES) + 0.5) / _MOST_HISTORIES * shares.sum()
            rows, shares = rows[np.searchsorted(np.cumsum(shares), evenly)], np.ones(_MOST_HISTORIES)
        return jax.tree.unflatten(structure, rows.T[..., None]), shares / shares.sum()


def in_order(columns: Columns, keep: np.ndarray | bool = True) -> Columns:
    """The kept slots that hold any unit, by time, with failures first."""
    time, failed, censored = columns.sample[:3]
    order = np.lexsort((failed == 0, time))
    return jax.tree.map(lambda x: x[order[(keep & (failed + censored > 0))[order]]], columns)


def _by_level(group: Group) -> list[Group]:
    leaves = jax.tree.leaves(group.columns.steps)
    indices = np.unique(np.column_stack(leaves), axis=0, return_inverse=True)[1].ravel()
    found = []
    for index in range(min(int(indices.max()) + 1, _MOST_HISTORIES)):
        part = in_order(group.columns, indices == index)
        stress = describe_stress(jax.tree.map(lambda x: float(x[0]), part.steps))
        found.append(Group(", ".join(filter(None, [group.label, stress])), group.label, part))
    return found


def groups_of(sample: AnySample, most: int) -> list[Group]:
    """Levels of stress are told apart if that makes no more than `most` groups."""
    samples = as_samples(sample)
    groups = [Group(label, label, in_order(samples.part(label))) for label in samples.labels]
    finer = [part for group in groups for part in _by_level(group)] if samples.columns.steps else groups
    return finer if len(groups) < len(finer) <= most else groups


def survival_steps(part: Columns) -> np.ndarray:
    """Kaplan-Meier's estimate just after each slot, or Turnbull's."""
    if part.lower is not None or part.entry is not None:
        with jax.enable_x64(True):
            return interpret(turnbull, part)
    sample = part.sample
    at_risk = np.cumsum((sample.failed + sample.censored)[::-1])[::-1]
    return np.cumprod(1 - sample.failed / np.where(at_risk > 0, at_risk, 1))


def estimate_name(part: Columns) -> str:
    return "Kaplan-Meier" if part.lower is None else "Turnbull"


def as_columns(sample: AnySample) -> Columns:
    """All of it, in order of time."""
    return in_order(as_samples(sample).columns)
