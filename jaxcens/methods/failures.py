"""The statistic `failures[label]`."""

import dataclasses

import jax.numpy as jnp

from jaxcens.inference.headings import Heading
from jaxcens.inference.results import Estimate, checked_estimate
from jaxcens.inference.targets import Target
from jaxcens.stages.analysed import AnalysedTest
from jaxcens.stages.method import Method
from jaxcens.summaries.observations import OBSERVED
from jaxcens.summaries.statistics import Statistics


@dataclasses.dataclass(frozen=True)
class Failures(Method):
    """Those of one sample, of one cause, or of one cause in one sample. A masked failure has no cause."""

    labels: tuple[str, ...]
    word = OBSERVED
    needs = frozenset()
    covers, result_type, takes_base = (Heading,), Statistics, False

    def _spelled(self) -> str:
        return self.word

    def result(self, test: AnalysedTest, target: Target) -> Estimate:
        samples = test.sample
        part = samples.part(next((label for label in self.labels if label in samples.labels), ""))
        failed = part.sample.failed
        for cause in set(self.labels) - set(samples.labels):
            failed = failed * (cause in samples.causes and part.cause == samples.causes.index(cause))
        return checked_estimate(failed.sum(), jnp.nan)
