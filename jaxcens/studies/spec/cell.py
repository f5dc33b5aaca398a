"""One truth under one plan, with all that is asked of its data."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcens.backend.execution.devices import stray_arrays_on_the_cpu
from jaxcens.backend.random_keys import key_from
from jaxcens.inference.strategy import Strategy
from jaxcens.requests.request import Request
from jaxcens.stages.analysis import Analysis, Query
from jaxcens.studies.spec.extras import Extras
from jaxcens.studies.spec.scenario import Scenario
from jaxcens.summaries.series import Names


@functools.lru_cache(maxsize=64)
def _key(identity: str) -> jax.Array:
    with stray_arrays_on_the_cpu():
        return key_from(np.frombuffer(bytes.fromhex(identity), ">u4").astype(np.uint32))


class Part(NamedTuple):
    """Results of a cell that one program computes."""

    identity: str
    scenario: Scenario
    analysis: Analysis
    precision: str

    @property
    def key(self) -> jax.Array:
        return _key(self.identity)

    def changed(self, **changes: Any) -> "Part":
        return self._replace(analysis=self.analysis.replace(**changes))

    def arguments(self, slots: int | None = None) -> tuple[Analysis, Scenario]:
        """What its program takes, for samples that are padded to `slots`."""

        def floats(value: Any) -> np.ndarray:
            return np.asarray(value, self.precision)

        # A prior may hold whole numbers or flags, which keep their type.
        analysis = jax.tree.map(lambda x: floats(x) if np.asarray(x).dtype.kind == "f" else x, self.analysis)
        scenario = dataclasses.replace(self.scenario, plan=self.scenario.plan.padded(slots))
        return analysis, jax.tree.map(floats, scenario)


@dataclasses.dataclass(frozen=True)
class Cell:
    """`requests` has one for each fitted family. The cell's results are those of each in turn.

    `identity` is a digest of the seed and of the scenario, and nothing else. It is the cell's random key
    and the name of its checkpoint.
    """

    number: int
    identity: str
    labels: dict[str, Any]
    scenario: Scenario
    requests: tuple[Request, ...]
    extras: Extras
    precision: str

    @property
    def analyses(self) -> list[Analysis]:
        return [request.analysis for request in self.requests]

    @cached_property
    def queries(self) -> list[Query]:
        return [query for analysis in self.analyses for query in analysis.queries]

    @cached_property
    def names(self) -> list[Names]:
        return [
            Names(target.name, method.name, prior, request.fitted, level)
            for request in self.requests
            for target, method, prior, level in request.analysis.queries
        ]

    @property
    def wholes(self) -> list[tuple[int, ...]]:
        """The indices of each analysis's results."""
        ends = [0, *itertools.accumulate(len(analysis.entries) for analysis in self.analyses)]
        return [tuple(range(*pair)) for pair in itertools.pairwise(ends)]

    @property
    def parts(self) -> list[list[tuple[int, ...]]]:
        """For each analysis, the indices of its classical results and of its Bayes ones."""
        pairs = zip(self.analyses, self.wholes, strict=True)
        return [[tuple(whole[i] for i in own) for own in analysis.parts] for analysis, whole in pairs]

    def part(self, indices: Sequence[int]) -> Part:
        """The results at these indices, which belong to one analysis."""
        analysis, whole = next(x for x in zip(self.analyses, self.wholes, strict=True) if indices[0] in x[1])
        return Part(
            self.identity, self.scenario, analysis.part(i - whole[0] for i in indices), self.precision
        )

    def changed(self, **changes: Any) -> "Cell":
        return dataclasses.replace(self, requests=tuple(each.changed(**changes) for each in self.requests))

    def without_shortcuts(self) -> "Cell":
        return self.changed(strategy=Strategy())
