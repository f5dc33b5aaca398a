"""The statistic `failures[label]`."""

import dataclasses

import jax.numpy as jnp

from jaxcens.censoring.samples import failures_from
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
        sample = next((label for label in self.labels if label in test.sample.labels), "")
        cause = next((label for label in self.labels if label != sample), "")
        return checked_estimate(failures_from(test.sample, sample, cause).sum(), jnp.nan)
